"""A table's time column, as seconds."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.files.dates import SPREADSHEET_DAYS
from drivers.files.headings import TIME_UNITS, Heading
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.inputs import Floats

# A time between the years 2000 and 2100 is Unix time, and its size gives away its unit.
UNIX_S = (946_684_800, 4_102_444_800)
SCALES = (1.0, 1e-3, 1e-6, 1e-9)
_NO_UNITS = (None, "utc", "unix")
# Each time that an app's stopwatch was started or resumed: its reading, and Unix time.
Starts = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Clock:
    scale: float
    first_s: float
    is_utc: bool
    starts: Starts = ()

    @staticmethod
    def of(table: Table, column: Heading, head: Floats) -> "Clock":
        """Worked out from the column's first values."""
        given = head[np.isfinite(head)]
        if not len(given):
            raise InputError(f"{table.path}: column {column.text!r} is empty. Fill or remove it.")
        first = float(given[0])
        if table.holds_dates(column):
            return Clock(1.0, first, True)
        if table.holds_times_of_day(column):
            return Clock(1.0, first, False)
        scale, is_utc = time_scale(table, column, first)
        return Clock(scale, first * scale, is_utc)

    def dated(self, starts: Starts) -> "Clock":
        if self.is_utc or not starts:
            return self
        first_s = self.first_s + _offsets_s(starts, np.array([self.first_s]))[0]
        return replace(self, first_s=float(first_s), is_utc=True, starts=starts)

    def since(self, origin_s: float, times: Floats) -> Floats:
        times_s: Floats = np.clip(times * self.scale, -1e30, 1e30)  # Else rounding may overflow.
        origins_s = origin_s - _offsets_s(self.starts, times_s) if self.starts else origin_s
        # Unix time fills a float, and would leave rounding errors of a fifth of a microsecond.
        return np.asarray(np.round(times_s - origins_s, 6 if self.is_utc else 9))


def time_scale(table: Table, column: Heading, stamp: float) -> tuple[float, bool]:
    """What turns a number in this column into seconds, and whether those are Unix time."""
    scales = SCALES if column.unit in _NO_UNITS else (table.scale(column, TIME_UNITS),)
    unix = next((each for each in scales if UNIX_S[0] <= stamp * each <= UNIX_S[1]), None)
    return unix or scales[0], unix is not None


def rising_clock(table: Table, column: Heading, stamps: Floats, lines: NDArray[np.int64]) -> Clock:
    """Of a whole column, in which every row needs a time."""
    clock = Clock.of(table, column, stamps)
    for row in np.flatnonzero(~(np.diff(stamps, prepend=-np.inf) >= 0))[:1]:
        raise InputError(
            f"{table.path}, line {lines[row]}: the time is missing or runs backwards. Fill it in, "
            "or sort the rows oldest first."
        )
    return clock


def may_be_days(table: Table, column: Heading, stamps: Floats) -> bool:
    """Whether all of a rising column could be a spreadsheet's day numbers, or like 20260301."""
    spans = SPREADSHEET_DAYS, (1987_00_00, 2100_00_00)
    return lacks_unit(table, column) and any(a < stamps[0] and stamps[-1] < b for a, b in spans)


def lacks_unit(table: Table, column: Heading) -> bool:
    """Whether it holds bare numbers, which may count anything from seconds to nanoseconds."""
    written_out = table.holds_dates(column) or table.holds_times_of_day(column)
    return column.unit in _NO_UNITS and not written_out


def _offsets_s(starts: Starts, readings_s: Floats) -> Floats:
    at_s, unix_s = np.array(starts).T
    return np.asarray((unix_s - at_s)[np.searchsorted(at_s[1:], readings_s)])
