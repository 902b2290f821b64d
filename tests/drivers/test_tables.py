"""The one table reader: numbers, dates, units, code pages, workbooks and limits."""

import gzip
import io
import re
import subprocess
import sys
import tracemalloc
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from drivers.files import table as table_module
from drivers.files.dates import date_order
from drivers.files.observations import read_observations
from drivers.files.profile import read_profile
from drivers.files.series import read_series
from drivers.files.settlement import read_settlement
from drivers.files.table import Table
from drivers.gps.log import open_gps_file
from drivers.interface import InputError

MARCH_1, DAY_S = 1_772_323_200, 86_400


@pytest.fixture
def series(log):
    return lambda text: read_series(log(text.encode() if isinstance(text, str) else text))


def times_s(found):
    return (found.start_unix_s + found.elapsed_s - MARCH_1).tolist()


def dated(*cells, heading="time"):
    return f"{heading};value\n" + "".join(f"{cell};1\n" for cell in cells)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t;value\n0;999,5\n1;1.250\n2;1.250,5\n3;1.000.000", [999.5, 1250, 1250.5, 1e6]),
        ('t,value\n0,999.5\n1,"1,250"\n2,"1,250.5"', [999.5, 1250, 1250.5]),
        (
            "t;value\n0;1 250,5\n1;1\xa0250\n2;1'250\n3;−2,5\n4;−∞",
            [1250.5, 1250, 1250, -2.5, np.nan],
        ),
        ('t,value\n0,"1,31"\n1,"1,250"', [1.31, 1.25]),
        ("t;value\n0,5;625\n1;1.250", [625, 1250]),
        ("t,value\n0,625\n1,1.250", [625, 1.25]),
        ("value\n1,909\n1,583", [1.909, 1.583]),
        ("t,value (mm)\n0,1.5 mm\n1,-\n2,\uff12\uff0e\uff15", [1.5, np.nan, 2.5]),
    ],
)
def test_numbers_are_read_as_their_column_or_table_shows(series, text, values):
    np.testing.assert_array_equal(series(text).values, values)


def test_a_reading_that_rests_on_an_assumption_is_noted(series):
    assert "'1.250' was read as 1250" in series("t;value\n0,5;625\n1;1.250").notes[0]
    assert "'1,909' was read as 1.909" in series("value\n1,909\n1,583\n").notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "t;value\n0;1,31\n1;1.250\n2;1,4\n",
        "t;value\n0;1,31\n1;1.250\n",
        "t;value\n0;625\n1;1.250\n",
        't,value\n0,625\n1,"1,250"\n',
        "t;value\n0.5;\n1.5;1,909\n",
    ],
)
def test_a_number_that_can_be_read_in_two_ways_is_the_one_refused(series, text):
    with pytest.raises(InputError, match=r"line 3: '1[.,]\d+' in column 'value' may be 1\d\d\d"):
        series(text)


@pytest.mark.parametrize(
    ("text", "expected_s"),
    [
        (dated("01/03/2026", "13/03/2026"), [0, 12 * DAY_S]),
        (dated("3/1/2026 1:30 AM", "3/13/2026 12:00:01 PM"), [5400, 12.5 * DAY_S + 1]),
        (dated("01.03.2026 00:00:01,5", "02.03.26"), [1.5, DAY_S]),
        (dated("01/03/2026 23:59:59", "02/03/2026 00:00:01"), [DAY_S - 1, DAY_S + 1]),
        (dated("03/03/2026 00:00", "03/03/2026 00:01"), [2 * DAY_S, 2 * DAY_S + 60]),
        (dated("1 Mar 2026", "March 2, 2026", "03-MAR-26"), [0, DAY_S, 2 * DAY_S]),
        (dated("2026年3月1日", "2026/3/1 8:00:01 UTC+08:00", "2026.03.02"), [0, 1, DAY_S]),
        (dated("03/01/2026", heading="date (mm/dd/yyyy)"), [0]),
        (dated("2026-03-01 02:00", heading="time (UTC+2)"), [0]),
        (dated("46082", "46082,5", heading="date"), [0, DAY_S / 2]),
        (dated("20260301", heading="date"), [0]),
        (dated("2026-03-01;23:00", "2026-03-02;01:00", heading="Date;Time"), [82_800, 90_000]),
        (dated("1.3.2026 12.29.10,5", "2026-03-01 12.30"), [44_950.5, 45_000]),
        (dated("2026-03-02+02:00"), [DAY_S - 7200]),
        (dated("202603010001", "20260301000200.5", "20260302T000000Z"), [60, 120.5, DAY_S]),
        ("time value\n2026-03-01 00:00:05 1\n", [5]),
    ],
)
def test_dates_are_read_as_their_column_shows(series, text, expected_s):
    assert times_s(series(text)) == expected_s


@pytest.mark.parametrize("clock", ["08-10", "12:30.5", "12:00:00:25"])
def test_a_time_that_only_resembles_iso_8601_is_refused(series, clock):
    with pytest.raises(InputError, match=r"line 2.*not a date"):
        series(dated(f"2026-03-01 {clock}"))


def test_a_count_of_nanoseconds_may_begin_like_a_date(series):
    found = series(dated(*(20_260_301_120_000 + 500_000 * n for n in range(9))))
    assert found.start_unix_s is None


def test_a_duration_keeps_its_days(series):
    assert series(dated("0:00:00", "24:00:00", "60:00:00")).elapsed_s[-1] == 60 * 3600


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (dated("46082,25", "46082,5"), "was taken as seconds"),
        ("value,speed\n1,100\n", "taken as m/s"),
        ("time_h,value\n0,1\n", "'time_h' was not used"),
    ],
)
def test_a_series_says_what_it_assumed(series, text, words):
    assert words in series(text).notes[0]


def test_rows_above_repeated_headings_are_not_taken_for_titles(log):
    part = "segment,time,source,top6_mm,align10_mm\na,2026-03-01,trc,9,2\n"
    with pytest.raises(InputError, match="line 3"):
        read_observations([log(2 * part.encode())])


def test_a_day_far_down_the_file_settles_the_order(series):
    found = series(dated(*["01/03/2026"] * 900, "13/03/2026"))
    assert found.start_unix_s == MARCH_1
    assert "dd/mm/yyyy" in found.notes[0]


def test_day_and_month_that_nothing_settles_need_the_option_or_the_heading(series):
    text = dated("01/03/2026", "02/03/2026")
    with pytest.raises(InputError, match=r"line 2.*1 March 2026 or 3 January.* State the order"):
        series(text)
    with date_order(None), pytest.raises(InputError, match="--dates dmy or --dates mdy"):
        series(text)
    with date_order("dmy"):
        assert times_s(series(text)) == [0, DAY_S]
    with date_order("mdy"), pytest.raises(InputError, match=r"line 2.*not a date"):
        series(dated("13/03/2026"))
    with pytest.raises(InputError, match="21 March 2026 or 26 March 2021"):
        series(dated("21/03/26"))


@given(
    st.lists(st.dates(date(2001, 1, 1), date(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m-%d-%y", "%y/%m/%d"]),
)
def test_dates_are_right_or_refused(tmp_path_factory, days, form):
    path = tmp_path_factory.mktemp("dates") / "series.csv"
    path.write_text(dated(*(day.strftime(form) for day in sorted(days))))
    try:
        found = read_series(path)
    except InputError as error:
        assert "beyond doubt" in str(error)  # noqa: PT017
    else:
        unix_s = found.start_unix_s + found.elapsed_s
        assert [datetime.fromtimestamp(each, UTC).date() for each in unix_s] == sorted(days)


def test_times_of_day_run_on_past_midnight(series):
    found = series(dated("23:59:58.5", "23:59:59:250", "00:00:01"))
    assert (found.elapsed_s.tolist(), found.start_unix_s) == ([0, 0.75, 2.5], None)


@pytest.mark.parametrize(
    "head",
    [
        "time,value,speed\nms,,km/h",
        "time,value,speed\n\n[ms],[-],[km/h]",
        "time,value,speed\n# ms,-,km/h",
        "Date,1 March\n2026 survey\nTime in ms,Value,Speed / km/h",
        "时间(毫秒),value,速度\uff08km/h\uff09",
    ],
)
def test_units_are_found_wherever_they_are_stated(series, head):
    found = series(f"{head}\n0,1,36\n500,2,72\n")
    np.testing.assert_allclose([found.elapsed_s, found.speeds_mps], [[0, 0.5], [10, 20]])


def test_a_row_of_dashes_under_the_headings_is_no_row_of_data(series):
    assert series("time,value\n-,-\n0,1\n").values.tolist() == [1]


def test_a_row_of_units_may_not_contradict_the_headings(series):
    with pytest.raises(InputError, match=r"line 2: the unit 'km/h' contradicts"):
        series("value,speed_mps\n-,km/h\n1,36\n")


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("时间", "gbk"), ("時間", "big5"), ("時間", "cp932"), ("Время", "cp1251")],
)
def test_headings_choose_their_code_page(series, word, encoding):
    assert series(f"{word},value\n0,1\n7,2\n".encode(encoding)).elapsed_s.tolist() == [0, 7]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("京沪线", "gbk"), ("Köln–Düren", "cp1252"), ("Москва", "cp1251"), ("やまのて", "cp932")],
)
def test_a_name_far_down_the_file_keeps_its_code_page(log, name, encoding):
    rows = "2026-03-01,a,trc,3,2\n" * 400 + f"2026-03-01,{name},trc,3,2\n"
    text = f"time,segment,source,top6_mm,align10_mm\n{rows}"
    assert set(read_observations([log(text.encode(encoding))]).histories) == {"a", name}


def workbook(*sheets, formats=None, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        for cell, code in (formats or {}).items():
            sheet[cell].number_format = code
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
def test_observations_come_from_the_sheet_that_has_them(log, epoch):
    rows = [
        ["Survey, spring"],
        [],
        ["Date", "Time", "Segment", "Source", "Top6 (mm)", "Align10 (mm)", "Remark"],
        [date(2026, 3, 1), time(6, 30), 'Köln, "Süd"', "trc", 1.251, None, "two\nlines"],
        [date(2026, 3, 2), time(0), 17, "onboard", "3,5", 2],
    ]
    found = read_observations([log(workbook([["Read me"]], rows, epoch=epoch))]).histories
    assert {name: each.unix_s[0] - MARCH_1 for name, each in found.items()} == {
        "17": DAY_S,
        'Köln, "Süd"': 23_400,
    }
    assert found["17"].values_mm.tolist() == [[3.5, 2]]


def test_the_other_small_tables_may_be_workbooks(log, series):
    rows = [["cycles", "strain (%)"], [1000, 0.004], [4000, 0.6]]
    found, _ = read_settlement(log(workbook(rows, formats={"A2": "#,##0", "B2": "0.0%"})))
    np.testing.assert_allclose([found.when, found.values], [[1000, 4000], [0.004, 0.006]])

    start = datetime(2026, 3, 1)  # noqa: DTZ001
    rows = [["time", "value"], [start, 1.251], [start + timedelta(seconds=1.25), 2]]
    found = series(workbook(rows, rows))
    assert (times_s(found), found.values.tolist()) == ([0, 1.25], [1.251, 2])
    assert "only sheet 'Sheet' was read, not 'Sheet1'" in found.notes[0]

    rows = [
        ["distance", "left", "right"],
        ["km", "mm", "mm"],
        *([n / 2000, n, -n] for n in range(120)),
    ]
    profile = read_profile(log(workbook(rows)))
    np.testing.assert_allclose(
        [profile.distance_m[-1], *profile.height_m[-1]], [59.5, 0.119, -0.119]
    )

    (fix,) = open_gps_file(log(workbook([["time", "lat", "lon"], [start, 52.125, 4.5]]))).fixes(
        MARCH_1
    )
    assert (fix.elapsed_s, fix.lat, fix.lon) == (0, 52.125, 4.5)


def test_a_bad_cell_in_a_workbook_is_named_by_its_row(series):
    with pytest.raises(InputError, match="line 4: 'oops'"):
        series(workbook([["value"], [1], [], ["oops"], [2]]))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def with_sheet(xml):
    with zipfile.ZipFile(io.BytesIO(workbook([["value"]]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    return zipped(parts | {"xl/worksheets/sheet1.xml": xml})


def with_stated_size(archive, size):
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + size.to_bytes(4, "little") + archive[at + 4 :]


BLANK = b"value\n1\n" + b"\n" * 20_000_000
TOO_MUCH = {
    "line": (lambda: b"value\n" + b"1" * 3_000_000, "line of over 1,048,576"),
    "columns": (lambda: b"value" + b",a" * 400_000 + b"\n1\n", "over 4,096 columns"),
    "spaced columns": (lambda: b"value" + b" a" * 400_000 + b"\n1\n", "over 4,096 columns"),
    "gzip": (lambda: gzip.compress(BLANK), "over 200 times its size"),
    "zip": (lambda: zipped({"a.csv": BLANK}), "over 200 times its size"),
    "zip that lies": (lambda: with_stated_size(zipped({"a.csv": BLANK}), 99), "damaged"),
    "bzip2": (lambda: zipped({"a.csv": "value\n1"}, zipfile.ZIP_BZIP2), "unusual compression"),
    "zip in a zip": (lambda: zipped({"a.csv": zipped({"a.csv": "value\n1"})}), "packed twice"),
    "files": (lambda: zipped(dict.fromkeys(map(str, range(2001)), "")), "over 2,000 files"),
    "two files": (lambda: zipped({"a.csv": "", "b.csv": ""}), "zip of 2 files .'a.csv', 'b.csv'"),
    "sheet": (lambda: with_sheet(BLANK), "over 200 times its size"),
    "entities": (lambda: with_sheet('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "damaged"),
    "depth": (lambda: with_sheet("<a>" * 100_000), "damaged"),
    "attribute": (lambda: with_sheet('<a b="' + "c" * 3_000_000), "line of over"),
    "wide row": (lambda: with_sheet("<row>" + "<c><v>1</v></c>" * 9000), "over 4,096 columns"),
    "far row": (lambda: with_sheet('<a><row r="9999999999"/></a>'), "damaged"),
    "xls": (lambda: b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_a_file_past_a_limit_is_refused_in_little_memory(log, case):
    make, message = TOO_MUCH[case]
    path = log(make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_series(path)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()
    assert list(path.parent.iterdir()) == [path]


def test_a_table_that_is_held_whole_has_a_limit(series, monkeypatch):
    monkeypatch.setattr(table_module, "MAX_CELLS_HELD", 100)
    with pytest.raises(InputError, match="over 100 cells"):
        series("value\n" + "1\n" * 101)


BOOK = workbook([["time", "value"], [date(2026, 3, 1), 1.5]])


@given(st.data())
def test_a_mangled_workbook_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    with zipfile.ZipFile(io.BytesIO(BOOK)) as book:
        parts = {name: book.read(name) for name in book.namelist() if "theme" not in name}
    name = data.draw(st.sampled_from([each for each in parts if each.startswith("xl/")]))
    start, end = data.draw(st.sampled_from([m.span() for m in re.finditer(rb"\w+", parts[name])]))
    word = data.draw(st.sampled_from([b"", b"x", b"99999", b"-1", b"nan", b"s", b"1e999"]))
    parts[name] = parts[name][:start] + word + parts[name][end:]
    path = tmp_path_factory.mktemp("mangled") / "book.xlsx"
    path.write_bytes(zipped(parts))
    try:
        assert len(read_series(path).values) == 1
    except InputError as error:
        assert "book.xlsx" in str(error)  # noqa: PT017


def test_a_last_line_cut_within_its_last_number_is_left_out(log):
    table = Table(log(b"value\n" + b"9.8123\n" * 150 + b"9.8"), ["value"])
    assert len(table.whole(table.headings).values) == 150
    assert "its last line, 152, is incomplete" in table.notes()[0]


def test_a_long_series_and_a_position_log_are_read_without_numba(log):
    path = log(b"time,value,lat,lon\n" + b"1,2.5,50.5,4.5\n" * 50_000)
    program = f"""if 1:
        import pathlib, sys, drivers.files.series as series, drivers.gps.log as gps
        series.read_series(path := pathlib.Path({str(path)!r}))
        list(gps.open_position_log(path).fixes(0))
        sys.exit('numba' in sys.modules or 'scipy' in sys.modules)"""
    subprocess.run([sys.executable, "-c", program], check=True)
