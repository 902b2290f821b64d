import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import savgol_filter

from drivers.files import text
from drivers.files.even_stamps import evened
from drivers.files.profile import read_profile
from drivers.files.series import read_series
from drivers.interface import InputError
from drivers.replay import ReplayDriver, ReplayOptions
from tests.support.nmea import epoch

TIMES_S = np.arange(300) / 100
VALUES_MPS2 = np.round(9.81 + np.sin(7 * TIMES_S), 4)
ROWS = [f"{t:.2f},{z:.4f},20.0" for t, z in zip(TIMES_S, VALUES_MPS2, strict=True)]
CLEAN = "time,body_z,speed_mps\n" + "\n".join(ROWS) + "\n"
UNIX_S = 1_772_366_400  # 2026-03-01T12:00:00Z


def table(heading, row):
    return "\n".join([heading, *map(row, TIMES_S, VALUES_MPS2)]) + "\n"


@pytest.fixture
def replay(tmp_path):
    def read(content, gps=None, **options):
        (tmp_path / "log.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        if gps:
            (tmp_path / "gps.csv").write_text(gps)
        options = ReplayOptions(gps=tmp_path / "gps.csv" if gps else None, **options)
        driver = ReplayDriver(tmp_path / "log.csv", options, block_s=0.7)
        driver.read = []
        replay.driver = driver
        driver.read.extend(driver.blocks())
        driver.times_s = np.concatenate([block.elapsed_s for block in driver.read])
        driver.values = np.concatenate([block.acceleration_mps2 for block in driver.read])[:, 0]
        driver.fixes = [fix for block in driver.read for fix in block.fixes]
        return driver

    replay = read
    return read


SPELLINGS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bom and crlf": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode(),
    "cr": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.replace("body_z", "Body Z [m/s²]").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "unit row": CLEAN.replace("_mps\n", "\ns,m/s²,m/s\n"),
    "units between spaces": CLEAN.replace(",", " ").replace("time", "time (s)"),
    "time of day": table("time,body_z,speed_mps", lambda t, z: f"12:00:{t:05.2f},{z},20"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "title and blanks": "Ride time log\n\n" + CLEAN.replace("\n1.00", "\n\n,,\n# halt\n1.00"),
    "savetxt heading": "# " + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "no last newline": CLEAN.rstrip(),
    "zero fill": CLEAN + "\0" * 500,
    "units": table(
        "T (ms),BODY_Z_g,speed (km/h)", lambda t, z: f"{t * 1e3:.0f},{z / 9.80665:.9f},72"
    ),
    "offset": table("time,body_z,speed_mps,note", lambda t, z: f'{t + 55:.2f},{z},20,"a, b"'),
}


@pytest.mark.parametrize("chunk_bytes", [text.CHUNK_BYTES, 1000])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_log_reads_the_same_however_it_was_saved(replay, monkeypatch, spelling, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    log = replay(SPELLINGS[spelling])
    np.testing.assert_allclose(log.times_s, TIMES_S, atol=1e-9)
    np.testing.assert_allclose(log.values, VALUES_MPS2, atol=1e-7)
    assert (log.layout.rate_hz, log.layout.start_unix_s) == (pytest.approx(100), None)
    assert [(fix.elapsed_s, fix.speed_mps) for fix in log.fixes] == [
        (n / 10, 20) for n in range(30)
    ]


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: f"{UNIX_S + t:.2f}",
        lambda t: f"{(UNIX_S + t) * 1000:.0f}",
        lambda t: f"{UNIX_S * 10**9 + round(t * 1e9)}",
        lambda t: f"2026-03-01T12:00:{t:05.2f}Z",
        lambda t: f"2026-03-01 13:00:{t:05.2f}+01:00",
        lambda t: f"2026-03-01 12:00:{t:05.2f}",
    ],
)
def test_dates_and_unix_times_give_utc(replay, stamp):
    log = replay(table("timestamp,body_z", lambda t, z: f"{stamp(t)},{z}"))
    np.testing.assert_allclose(log.times_s, TIMES_S, atol=1e-9)
    assert log.layout.start_unix_s == pytest.approx(UNIX_S, abs=1e-6)
    assert any("UTC" in note for note in log.notes()) == (len(stamp(0)) == 22)


def test_map_rate_and_units_describe_a_bare_log(replay):
    content = table("x z", lambda t, z: f"0.01 {z / 9.80665:.9f}")
    log = replay(content, mapping={"bogie_left_z": "Z"}, rate_hz=100, units="g")
    assert (log.layout.channels, log.layout.has_fixes) == (("bogie_left_z",), False)
    np.testing.assert_allclose(log.values, VALUES_MPS2, atol=1e-7)
    np.testing.assert_allclose(log.times_s, TIMES_S)
    assert log.notes() == ["Column 'x' was not used."]


@pytest.mark.parametrize(
    ("start", "per_s", "rate_hz"),
    [(0, 1e3, None), (7, 1e6, None), (1.2e12, 1e9, None), (0, 1e3, 100)],
)
def test_the_steps_show_the_unit_of_the_log_and_its_gps_file(replay, start, per_s, rate_hz):
    content = table("time,body_z", lambda t, z: f"{start + t * per_s:.0f},{z}")
    gps = "time,speed_mps\n" + "".join(f"{start + t * per_s:.0f},20\n" for t in range(3))
    log = replay(content, gps, rate_hz=rate_hz)
    np.testing.assert_allclose(log.times_s, TIMES_S, atol=1e-9)
    assert [fix.elapsed_s for fix in log.fixes] == [0, 1, 2]
    assert (log.layout.start_unix_s, "gives 100 Hz" in log.notes()[0]) == (None, True)


@pytest.mark.parametrize("units", ["256000/g", "256000 LSB/g", "0.00390625mg"])
def test_raw_counts_are_scaled_as_the_data_sheet_says(replay, units):
    content = table("time,body_z", lambda t, z: f"{t:.2f},{z / 9.80665 * 256000:.0f}")
    np.testing.assert_allclose(replay(content, units=units).values, VALUES_MPS2, atol=1e-4)


@pytest.mark.parametrize(
    ("heading", "value", "note"),
    [
        ("body_z (m/s2)", lambda z: z / 9.8, "averages 0.1 g, which is implausible"),
        ("body_z", lambda z: 2 * z, "averages 2 g, which is implausible"),
        ("body_y", lambda z: 9 * (z - 9.81), "swings by"),
        ("body_y", lambda z: z - 9.81, "no gravity to check it by"),
        ("body_z", lambda z: 1e9 if z == 9.81 else z, "over 100,000 m/s², left out: 1"),
    ],
)
def test_implausible_values_are_named(replay, heading, value, note):
    log = replay(table(f"time,{heading}", lambda t, z: f"{t:.2f},{value(z)}"))
    assert note in " ".join(log.notes())


def test_a_stray_time_in_a_gps_file_costs_only_its_own_fix(replay):
    log = replay(CLEAN, "time,speed_mps\n0,1\n9000,2\n1,3\n0.5,4\n,5\n2,6\n")
    assert [fix.speed_mps for fix in log.fixes] == [1, 3, 6]
    assert "stray time: 3" in log.notes()[0]


def test_evened_stamps_lie_on_the_lines_that_scipy_fits():
    stamps = 50 + np.arange(3000) + np.random.default_rng(0).uniform(-0.4, 0.4, 3000)
    np.testing.assert_allclose(evened(stamps, 2), savgol_filter(stamps, 501, 1), rtol=0, atol=1e-8)


def test_rate_times_rows_whose_stamps_are_too_coarse(replay):
    log = replay(table("time,body_z", lambda t, z: f"{int(t)},{z}"), rate_hz=100)
    np.testing.assert_allclose(log.times_s, TIMES_S)
    assert "too coarse" in log.notes()[0]


@pytest.mark.parametrize("rate_hz", [400, 512, 1024, 3200])
def test_stamps_rounded_to_milliseconds_are_evened_out_and_keep_their_gap(
    replay, monkeypatch, rate_hz
):
    monkeypatch.setattr(text, "CHUNK_BYTES", 9000)
    true_s = np.delete(np.arange(9000) / rate_hz, np.s_[6000:6100])
    log = replay("time,body_y\n" + "".join(f"{t:.3f},{t}\n" for t in true_s))
    assert log.layout.rate_hz == pytest.approx(rate_hz, rel=1e-4)
    assert np.ptp(log.times_s[1:] - log.values[1:]) < 0.08e-3
    assert len(log.times_s) >= len(true_s) - 1


def test_uneven_stamps_are_believed_unless_rate_says_that_sampling_was_even(replay):
    true_s = np.arange(3000) / 500
    stamps_s = true_s + np.random.default_rng(0).uniform(-6e-4, 6e-4, 3000) * (true_s > 0)
    content = "time,body_y\n" + "".join(f"{t:.6f},0\n" for t in stamps_s)
    believed = replay(content)
    np.testing.assert_allclose(believed.times_s, stamps_s, atol=1e-6)
    assert "--rate 500" in believed.notes()[0]
    assert np.std(replay(content, rate_hz=500).times_s[-2900:] - true_s[-2900:]) < 3e-5


def test_samples_dropped_from_a_1_khz_log_are_not_taken_for_rounding(replay):
    true_s = (np.arange(6000) / 1000)[np.random.default_rng(1).random(6000) > 0.02]
    log = replay("time,body_y\n" + "".join(f"{t:.3f},0\n" for t in true_s))
    np.testing.assert_allclose(log.times_s, true_s - true_s[0], atol=1e-9)


def test_a_sensor_that_is_upside_down_is_turned_over(replay):
    log = replay(table("time,axle1_left_z", lambda t, z: f"{t:.2f},{-z}"))
    np.testing.assert_allclose(log.values, VALUES_MPS2)
    assert "negated" in log.notes()[0]


def test_what_is_left_out_is_counted(replay):
    rows = [*ROWS[:100], ROWS[99], ROWS[50], "1.00,,20.0", *ROWS[101:], "3.00,9."]
    log = replay("time,body_z,speed_mps\n" + "\n".join(rows))
    np.testing.assert_allclose(log.times_s, TIMES_S)
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [100]
    assert re.search(r"last line, 304.*backward time: 2.*cells: 1", " ".join(log.notes()))


@pytest.mark.parametrize(
    ("heading", "note"),
    [
        ("time,body_z,bogie_lefft_z", "Did you mean 'bogie_left_z'"),
        ("time,body_z,speed", "states no unit"),
        ("time,body_y,speed_mps", "feels gravity"),
    ],
)
def test_doubtful_columns_are_noted(replay, heading, note):
    assert note in " ".join(replay("\n".join([heading, *ROWS])).notes())


def test_a_gps_file_takes_over_and_is_lined_up_with_the_log(replay):
    log = table("time,body_z,speed_mps", lambda t, z: f"{UNIX_S + t:.2f},{z},20")
    gps = "time,latitude,longitude,speed\n" + "".join(
        f"2026-03-01T{stamp}Z,50.0,10.0,{speed}\n"
        for stamp, speed in [("11:59:59.5", 1), ("12:00:00.5", 2), ("12:00:01.5", -1)]
    )
    fixes = replay(log, gps).fixes
    assert [(f.elapsed_s, f.speed_mps, f.lat) for f in fixes] == [(0.5, 2, 50), (1.5, None, 50)]
    assert "No fix" in replay(log, gps.replace("03-01", "03-02")).notes()[0]


def test_an_nmea_log_serves_as_the_gps_file(replay):
    log = table("time,body_z", lambda t, z: f"{UNIX_S + t:.2f},{z}")
    nmea = b"".join(epoch(UNIX_S + n, 50 + n * 1e-4, 10.0, 11.0) for n in range(5)).decode()
    found = [(fix.elapsed_s, fix.speed_mps, fix.lat) for fix in replay(log, nmea).fixes]
    np.testing.assert_allclose(found, [(n, 11, 50 + n * 1e-4) for n in range(3)], rtol=1e-4)


NORTHWARD_KMH = "time,lat,lon,speed\n" + "".join(f"{t},{t * 20 / 110574},5,72\n" for t in range(60))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (" \n\n", {}, "is empty"),
        ("time,body_z\n", {}, "no data"),
        ("time,body_z\n0.0,9.8\n", {}, "only one row"),
        (bytes(range(1, 256)) * 9, {}, "not a text table"),
        (b"PK\x03\x04...", {}, "zip file or a workbook"),
        ("x" * (3 << 20), {}, "line of over"),
        (gzip.compress(CLEAN.encode())[:20], {}, "truncated"),
        (CLEAN.replace("body_z", "bodyz"), {}, "no column named as an acc.*mean 'body_z'"),
        (CLEAN.replace("speed_mps", "body_z"), {}, "both body_z"),
        (CLEAN.replace("speed_mps", "lat"), {}, "both lat and lon"),
        (CLEAN.replace("time", "n"), {}, "no time column.*--rate"),
        (CLEAN.replace("body_z", "body_z (V)"), {}, "unit of column 'body_z \\(V\\)'"),
        (CLEAN, {"mapping": {"body_y": "bodi_z"}}, "no column 'bodi_z'.*mean 'body_z'"),
        (CLEAN, {"mapping": {"bodyz": "body_z"}}, "not a channel.*mean 'body_z'"),
        (CLEAN, {"rate_hz": 200}, "shows 100 Hz, not 200"),
        (CLEAN, {"rate_hz": 0}, "--rate must be"),
        (CLEAN, {"units": "furlongs"}, "--units must be"),
        (CLEAN, {"units": "g"}, "where gravity is 1 g"),
        (CLEAN.replace("body_z", "body_z (m/s2)"), {"units": "g"}, "another unit"),
        (table("time,body_z", lambda t, z: f"{t},{z / 9.8}"), {}, "--units g"),
        (table("time,body_z", lambda t, z: f"{t * 1e4:.0f},{z}"), {}, "0.01 Hz.*--rate HZ"),
        (table("time,body_z", lambda t, z: f"{t / 1e4},{z}"), {}, "limits are 0.5 and 50,000 Hz"),
        (
            table("time,body_z", lambda t, z: f"{t},{z * 1670:.0f}"),
            {},
            "raw counts.*--units 16384/g",
        ),
        (table("time,body_y", lambda t, z: f"{t},{z * 9 - 88:.0f}"), {}, "whole numbers"),
        (table("time,body_z (LSB)", lambda t, z: f"{t},{z}"), {}, "--units 16384/g"),
        (table("time,x,y,z", lambda t, z: f"{t},0.1,{z / 9.8},0"), {}, "'y' averages about 1"),
        (table("time,bogie_x,bogie_y,bogie_z", lambda t, z: f"{t},0,0,{z}"), {}, "--map"),
        (CLEAN, {"units": "0/g"}, "--units must be"),
        (table("time,body_z", lambda t, z: f"{int(t)},{z}"), {}, "repeats or leaps.*--rate"),
        (table("time,body_z", lambda t, z: f"{-t},{z}"), {}, "runs backwards"),
        (table("time,body_z", lambda t, z: f"01/03/2026 12:00,{z}"), {}, "line 2.*not a date"),
        (CLEAN, {"gps": "time,height\n0,1\n"}, "neither speed_mps nor lat"),
        (CLEAN, {"gps": f"time,speed_mps\n{UNIX_S},1\n"}, "cannot be lined up"),
        (CLEAN, {"gps": NORTHWARD_KMH}, "3.6 times the speed"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_mistake_is_named(replay, content, options, message):
    with pytest.raises(InputError, match=message):
        replay(content, **options)


@pytest.mark.parametrize(
    ("content", "message", "least_rows"),
    [
        (CLEAN.replace("\n2.00,", "\n2.00,oops"), "line 202: 'oops.*column 'body_z'", 200),
        (CLEAN.replace("20.0\n2.00,", "2.00,"), "line 201: it has 5 cells", 199),
        (CLEAN + "\n".join(ROWS), "line 302: time stops, jumps back", 300),
        (gzip.compress(CLEAN.encode())[:-200], "truncated", 200),
    ],
    ids=["word", "joined lines", "joined logs", "cut gzip"],
)
def test_damage_is_reported_after_all_that_precedes_it(replay, content, message, least_rows):
    with pytest.raises(InputError, match=message):
        replay(content, **({"rate_hz": 100} if "jumps" in message else {}))
    read = np.concatenate([block.acceleration_mps2[:, 0] for block in replay.driver.read])
    assert len(read) >= least_rows
    np.testing.assert_allclose(read, VALUES_MPS2[: len(read)])


@given(st.lists(st.tuples(st.integers(0, len(CLEAN) - 1), st.binary(max_size=3)), max_size=6))
def test_a_mangled_log_is_read_or_refused_but_never_crashes(tmp_path_factory, edits):
    content = bytearray(CLEAN.encode())
    for position, replacement in edits:
        content[position : position + 1] = replacement
    path = tmp_path_factory.mktemp("mangled") / "log.csv"
    path.write_bytes(content)
    try:
        blocks = list(ReplayDriver(path, ReplayOptions()).blocks())
    except InputError as error:
        assert "log.csv" in error.args[0]  # noqa: PT017
    else:
        assert (np.diff(np.concatenate([block.elapsed_s for block in blocks])) > 0).all()


def test_a_series_keeps_its_rows_and_needs_its_times_in_order(tmp_path):
    path = tmp_path / "series.csv"
    path.write_text("value\n1.5\n#DIV/0!\n2.5\n")
    series = read_series(path)
    np.testing.assert_array_equal(
        [series.elapsed_s, series.values], [[0, 100, 200], [1.5, np.nan, 2.5]]
    )
    path.write_text("time,value\n0,1\n20,2\n10,3\n")
    with pytest.raises(InputError, match=r"line 4.*backwards"):
        read_series(path)


def test_a_profile_with_a_hole_is_refused(tmp_path):
    path = tmp_path / "profile.csv"
    path.write_text("distance_m,left_mm,right_mm\n0,1,1\n0.25,1,1\n80,1,1\n")
    with pytest.raises(InputError, match="line 4"):
        read_profile(path)
