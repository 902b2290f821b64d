"""The compiled parser against `float`, `datetime` and the careful path."""

import random
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.files import rows as rows_module
from drivers.files import text as text_module
from drivers.files.quick_rows import ISO_DATE, parse_rows
from drivers.files.table import Table
from drivers.interface import InputError


def parsed(cells, mark="."):
    rows = parse_rows("\n".join(cells) + "\n", ";", [mark], 1, [0])
    return rows and rows[0][:, 0]


@pytest.mark.parametrize("form", ["%.4f", "%+.9f", "%.9E", "%.15g", "%r", "%.18e", "%.0f"])
def test_ordinary_numbers_are_the_same_floats_to_the_bit(form):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-12, 10, 20_000)
    cells = [form % value for value in values.tolist()]
    expected = np.array([float(cell) for cell in cells])
    assert parsed(cells).tobytes() == expected.tobytes()
    assert parsed([cell.replace(".", ",") for cell in cells], ",").tobytes() == expected.tobytes()


def test_nanosecond_stamps_are_rounded_as_float_rounds_them():
    cells = [
        str(start + 64 * n) for start in (2**53, 1679068247375690000, 2**63) for n in range(99)
    ]
    assert parsed(cells).tolist() == [float(cell) for cell in cells]


@settings(max_examples=300)
@given(st.floats(1e-30, 1e19), st.integers(14, 21), st.integers(-1, 1))
def test_a_number_halfway_between_two_floats_is_right_or_declined(value, decimals, nudge):
    half = (Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2
    digits, exponent = f"{half:.{decimals}e}".split("e")
    cell = f"{int(digits.replace('.', '')) + nudge}e{int(exponent) - decimals}"
    found = parsed([cell])
    assert found is None or found[0] == float(cell)


def test_iso_dates_are_the_same_floats():
    rng = random.Random(0)
    cells = []
    for _ in range(5000):
        zone = rng.choice([None, UTC, timezone(timedelta(minutes=rng.randrange(-720, 720, 15)))])
        moment = datetime.fromtimestamp(rng.uniform(1e6, 4.1e9), UTC).replace(tzinfo=zone)
        precision = rng.choice(["seconds", "milliseconds", "microseconds"])
        cells.append(moment.isoformat(rng.choice("T "), precision).replace("+00:00", "Z"))
    moments = map(datetime.fromisoformat, cells)
    expected = [each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in moments]
    assert parsed(cells, ISO_DATE).tolist() == expected
    for cell in "2026-02-29T00:00:00", "2026-13-01T00:00:00", "2026-03-01T00:00:00+1", "2026-03":
        assert parsed([cell], ISO_DATE) is None


ODDITIES = [*' \t\n,;"#-+.eE0x−é', "", "nan", "inf", "1.250", "\n\n", "\n# a\n", "e400", "\x1a"]


@settings(max_examples=200)
@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("  ", "."), (", ", ".")]),
    st.sampled_from(["{}.5", "2026-03-01T12:00:0{}.5Z"]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.sampled_from(ODDITIES)), max_size=3),
)
def test_a_mangled_table_reads_as_on_the_careful_path(tmp_path_factory, spelling, stamp, edits):
    separator, mark = spelling
    rows = [[stamp.format(n), "-9.81", "ok", "1.5e-3"] for n in range(6)]
    body = "".join(separator.join(row).replace(".", mark) + "\n" for row in rows)
    for share, length, oddity in edits:
        at = int(share * len(body))
        body = body[:at] + oddity + body[at + length :]
    path = tmp_path_factory.mktemp("mangled") / "log.csv"
    path.write_text(separator.join(["time", "a", "note", "b"]) + "\n" + body, "utf-8")

    def outcome(compiled):
        try:
            table = Table(path, ["time", "a", "b"])
            columns = [table.headings[n] for n in (3, 0, 1, 1)]
            rows = rows_module.Rows.joined(list(table.rows(columns, compiled)))
        except InputError as error:
            return str(error)
        return repr(rows.values.tolist()), rows.line_numbers.tolist(), table._reader.cut_line

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows_module, "LONG_CHARACTERS", 0)
        patch.setattr(text_module, "CHUNK_BYTES", 70)
        quick, by_numpy = outcome(True), outcome(False)
        patch.setattr(rows_module.RowReader, "_plain_rows", lambda *_: None)
        assert quick == by_numpy == outcome(False)


def test_empty_cells_blank_lines_and_trailing_separators_stay_on_the_quick_path():
    values, lines = parse_rows("1,,a,\n\n,,,\n−2, NaN ,b\n", ",", [".", ".", "."], 3, [1, 0])
    np.testing.assert_array_equal(values, [[np.nan, 1], [np.nan, -2]])
    assert lines.tolist() == [0, 3]
