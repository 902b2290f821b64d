"""When each row of a log was sampled."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from drivers.files.clock import SCALES, Clock, Starts, lacks_unit
from drivers.files.even_stamps import evened, rounding_s, with_even_stamps
from drivers.files.headings import Heading
from drivers.files.rows import Rows
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.inputs import GAP_PERIODS, Floats

LOWEST_RATE_HZ = 0.5
HIGHEST_RATE_HZ = 50_000.0
# Timestamps that repeat or leap more often than this say when rows were written, not sampled.
MAX_IRREGULAR_SHARE = 0.05
RATE_TOLERANCE = 0.02
NOTABLE_JITTER = 0.05
# More rows than this behind the clock are not a stray stamp but a clock that was set back.
MAX_BACKWARD_S = 2.0
MAX_SPAN_S = 400 * 86_400.0
# Steps too long to be seconds are in the one unit, if there is just one, that gives such a rate.
USUAL_RATES_HZ = (5.0, 13_000.0)
# An app that stamps samples as they reach it may be kept waiting this long, and lose none.
LONGEST_DELAY_S = 0.1


class LogTiming:
    def __init__(
        self,
        table: Table,
        column: Heading | None,
        head: Floats,
        rate_hz: float | None,
        starts: Starts = (),
        stamped_on_arrival: bool = False,
    ):
        """`head` is the start of the time column, if there is one."""
        self.found_scale = 1.0
        """Of a time column whose unit had to be found from its steps."""
        self.dropped_rows = 0
        self.notes: list[str] = []
        self._path = table.path
        self._rows = 0
        self._latest_s = -math.inf
        self._behind: tuple[int, int] = (0, 0)
        self.clock = Clock.of(table, column, head) if column else Clock(1.0, 0.0, False)
        self._stamped = column is not None
        self._even_within_s: float | None = None

        if rate_hz is not None and not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(f"--rate must be from {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ:g} Hz.")
        if column:
            head = head[np.isfinite(head)]
            if lacks_unit(table, column):
                self._find_unit(column, head, rate_hz)
            self.clock = self.clock.dated(starts)
            arrivals_hz = self._arrival_rate_hz(head) if stamped_on_arrival else None
            self.rate_hz = arrivals_hz or self._rate_hz(column, head, rate_hz)
            if table.holds_times_of_day(column):
                self.notes.append(f"Column {column.text!r} has no date, so records have no time.")
        elif rate_hz:
            self.rate_hz = rate_hz
        else:
            raise InputError(
                f"{table.path} has no time column. {table.listing()} Give the sample rate with "
                "--rate HZ, or name the column with --map time=COLUMN."
            )

    def _find_unit(self, column: Heading, head: Floats, stated_hz: float | None) -> None:
        steps = np.diff(head)
        if not len(forward := steps[steps > 0]):
            return
        step = float(steps[(steps >= 0) & (steps < 3.5 * np.median(forward))].mean())
        if stated_hz:
            scales = [s for s in SCALES if abs(step * s * stated_hz - 1) <= RATE_TOLERANCE]
        elif step * self.clock.scale * LOWEST_RATE_HZ > 1:
            scales = [s for s in SCALES if USUAL_RATES_HZ[0] <= 1 / (step * s) <= USUAL_RATES_HZ[1]]
        else:
            return
        if len(scales) == 1 and scales[0] != self.clock.scale:
            self.found_scale = scale = scales[0]
            self.clock = Clock(scale, float(head[0]) * scale, False)
            unit = ("s", "ms", "µs", "ns")[SCALES.index(scale)]
            self.notes.append(
                f"Column {column.text!r} states no unit and was taken as {unit}, which gives "
                f"{1 / (step * scale):.4g} Hz."
            )

    def _arrival_rate_hz(self, head: Floats) -> float | None:
        """The mean rate, if the stamps come unevenly or in bursts."""
        steps_s = np.diff(self.clock.since(self.clock.first_s, head))
        usual_s = steps_s[np.abs(steps_s) <= LONGEST_DELAY_S]
        if not usual_s.sum() > max(np.abs(steps_s).sum() / 2, len(usual_s) / HIGHEST_RATE_HZ):
            return None
        if usual_s.std() <= NOTABLE_JITTER * usual_s.mean():
            return None
        self._even_within_s = LONGEST_DELAY_S
        self.notes.append("The app stamps samples as they arrive, so their times were evened out.")
        return float(1 / usual_s.mean())

    def _rate_hz(self, column: Heading, head: Floats, stated_hz: float | None) -> float:
        where = f"{self._path}: column {column.text!r}"
        elapsed_s = self.clock.since(self.clock.first_s, head)
        steps_s = np.diff(elapsed_s)
        if not len(steps_s):
            raise InputError(f"{self._path} has only one row of data. It is truncated.")
        if np.median(steps_s) < 0:
            raise InputError(f"{where} runs backwards. Sort the rows, oldest first.")
        if resolution_s := rounding_s(elapsed_s):
            self._even_within_s = float(np.median(steps_s)) + 1.5 * resolution_s
            steps_s = np.diff(evened(elapsed_s, self._even_within_s))
        forward_s = steps_s[steps_s > 0]
        usual_s = forward_s[forward_s < 3.5 * np.median(forward_s)] if len(forward_s) else forward_s
        irregular = 1 - len(usual_s) / len(steps_s)
        if irregular > MAX_IRREGULAR_SHARE and len(steps_s) - len(usual_s) > 2:
            if stated_hz is None:
                raise InputError(
                    f"{where} repeats or leaps on {irregular:.0%} of its rows, so it cannot time "
                    "the samples. If they were taken evenly, give their rate with --rate HZ."
                )
            self._stamped = False
            self.notes.append(
                f"Column {column.text!r} is too coarse, so rows were timed by --rate. A gap in "
                "the log would go unseen."
            )
            return stated_hz

        rate_hz = float(1 / usual_s.mean()) if len(usual_s) else math.inf
        units = (
            "If it is not in seconds, give the true rate with --rate HZ, or state the unit in the "
            "heading, as in 'time (ms)'."
        )
        if stated_hz and abs(rate_hz / stated_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{where} shows {rate_hz:.5g} Hz, not {stated_hz:g} Hz. Leave out --rate."
            )
        if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(
                f"{where} shows a rate of {rate_hz:.3g} Hz; the limits are {LOWEST_RATE_HZ} "
                f"and {HIGHEST_RATE_HZ:,.0f} Hz. {units}"
            )
        if self._even_within_s is None and usual_s.std() * rate_hz > NOTABLE_JITTER:
            if stated_hz:
                self._even_within_s = GAP_PERIODS / rate_hz
            else:
                self.notes.append(
                    f"The steps of column {column.text!r} vary by {usual_s.std() * rate_hz:.0%}, "
                    "and were taken as true. If the sensor sampled evenly and only its stamps "
                    f"vary, pass --rate {rate_hz:.0f}: roughness depends on it."
                )
        if rate_hz < 20:
            self.notes.append(f"Column {column.text!r} shows only {rate_hz:.3g} Hz. {units}")
        return rate_hz

    def corrected(self, chunks: Iterator[Rows]) -> Iterator[Rows]:
        if self._even_within_s is None or not self._stamped:
            return chunks
        return with_even_stamps(chunks, self._even_within_s / self.clock.scale)

    def elapsed_s(self, stamps: Floats) -> Floats:
        """For consecutive chunks of rows; NaN for a row that is not later than all before it."""
        first, self._rows = self._rows, self._rows + len(stamps)
        if not self._stamped:
            return np.arange(first, self._rows) / self.rate_hz
        elapsed_s = self.clock.since(self.clock.first_s, stamps)
        elapsed_s[elapsed_s > MAX_SPAN_S] = np.nan
        if len(stamps) and elapsed_s[0] > self._latest_s and (np.diff(elapsed_s) > 0).all():
            self._latest_s = elapsed_s[-1]
            return elapsed_s
        latest_s = np.fmax.accumulate(np.concatenate([[self._latest_s], elapsed_s]))
        self._latest_s = latest_s[-1]
        elapsed_s[~(elapsed_s > latest_s[:-1])] = np.nan
        self.dropped_rows += int(np.isnan(elapsed_s).sum())
        return elapsed_s

    def setback(
        self, elapsed_s: Floats, line_numbers: NDArray[np.int64]
    ) -> tuple[int, InputError] | None:
        """Where in this chunk it becomes clear that the clock was set back, and the error."""
        count, line = self._behind
        previous = -1
        for row in np.flatnonzero(np.isnan(elapsed_s)).tolist():
            if row != previous + 1 or not count:
                count, line = 0, int(line_numbers[row])
            count, previous = count + 1, row
            if count > MAX_BACKWARD_S * self.rate_hz + 1:
                return row, InputError(
                    f"{self._path}, line {line}: time stops, jumps back or leaps by over a year "
                    "here. If the line above has a wrong time, delete it; if the clock was set or "
                    "two logs were joined, split the file."
                )
        self._behind = (count, line) if previous == len(elapsed_s) - 1 else (0, 0)
        return None
