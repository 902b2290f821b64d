"""A table's time column, as seconds."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.files.headings import TIME_UNITS, Heading
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.inputs import Floats

# A time between the years 2000 and 2100 is Unix time, and its size gives away its unit.
UNIX_S = (946_684_800, 4_102_444_800)
SCALES = (1.0, 1e-3, 1e-6, 1e-9)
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
        scales = SCALES if lacks_unit(table, column) else (table.scale(column, TIME_UNITS),)
        for scale in scales:
            if UNIX_S[0] <= first * scale <= UNIX_S[1]:
                return Clock(scale, first * scale, True)
        return Clock(scales[0], first * scales[0], False)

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


def lacks_unit(table: Table, column: Heading) -> bool:
    """Whether it holds bare numbers, which may count anything from seconds to nanoseconds."""
    written_out = table.holds_dates(column) or table.holds_times_of_day(column)
    return column.unit in (None, "utc", "unix") and not written_out


def _offsets_s(starts: Starts, readings_s: Floats) -> Floats:
    at_s, unix_s = np.array(starts).T
    return np.asarray((unix_s - at_s)[np.searchsorted(at_s[1:], readings_s)])
