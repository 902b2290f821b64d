"""A log's rows as timed samples in SI units."""

import copy
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from drivers.files.clock import Starts
from drivers.files.fixes import FixColumns
from drivers.files.log_columns import LogColumns
from drivers.files.log_timing import LogTiming
from drivers.files.log_units import IMPOSSIBLE_MPS2, LogUnits
from drivers.files.rows import Rows
from drivers.interface import InputError
from pipelines.inputs import Floats

HEAD_ROWS = 5000
# With more rows than this that repeat the one above, some other sensor wrote them.
MAX_REPEATED_SHARE = 0.1


@dataclass(frozen=True)
class Samples:
    elapsed_s: Floats
    acceleration_mps2: Floats
    fix_values: Floats
    """As `FixColumns.in_si_units` gives them."""


class LogSamples:
    """Reads the start of the log at once, so that most mistakes show before any output."""

    def __init__(
        self,
        found: LogColumns,
        rate_hz: float | None = None,
        units: str | None = None,
        starts: Starts = (),
        stamped_on_arrival: bool = False,
    ):
        self.found, self.table = found, found.table
        self.rows = self._empty_cells = self._impossible_cells = 0
        self.fix_columns = FixColumns(self.table, found.fix)
        accelerations = list(found.channels.values())
        # The time comes first; where there is none, any column holds its place.
        self._columns = [found.time or accelerations[0], *accelerations, *self.fix_columns.columns]
        self._accelerations = slice(1, 1 + len(accelerations))

        self.interleaved = False
        """Several sensors take turns to write a row, in which the others are empty or repeated."""
        head = self._head()
        if found.unplaced and found.time and len(self.table.headings) > 5:
            fresh = _fresh(head[:, self._accelerations], np.full(3, np.nan))
            self.interleaved = bool(fresh.sum() > 1 and (~fresh).mean() > MAX_REPEATED_SHARE)
            head = self._head() if self.interleaved else head
        self._unused_timing = self.timing = LogTiming(
            self.table, found.time, head[:, 0], rate_hz, starts, stamped_on_arrival
        )
        self.units = LogUnits(found, head[:, self._accelerations], units, self.timing.rate_hz)

    def chunks(self) -> Generator[Samples, None, None]:
        """From the top each time."""
        timing = self.timing = copy.copy(self._unused_timing)
        self.rows = self._empty_cells = self._impossible_cells = 0
        for rows in timing.corrected(self._rows()):
            elapsed_s, values = timing.elapsed_s(rows.values[:, 0]), rows.values
            stop, error = timing.setback(elapsed_s, rows.line_numbers) or (None, None)
            timed = np.flatnonzero(np.isfinite(elapsed_s[:stop]))
            if len(timed) < len(elapsed_s):
                elapsed_s, values = elapsed_s[timed], values[timed]
            if len(timed):
                self.rows += len(timed)
                fix_values = self.fix_columns.in_si_units(values[:, self._accelerations.stop :])
                yield Samples(elapsed_s, self._in_mps2(values[:, self._accelerations]), fix_values)
            if error:
                raise error

    def notes(self) -> list[str]:
        """What was assumed or left out so far."""
        notes = [*self.found.notes, *self.timing.notes, *self.units.notes, *self.table.notes()]
        if self.interleaved:
            notes.append("Rows that other sensors wrote, with no new acceleration, were skipped.")
        counts = {
            "Rows left out for a missing, repeated or backward time": self.timing.dropped_rows,
            "Empty acceleration cells": self._empty_cells,
            f"Accelerations of over {IMPOSSIBLE_MPS2:,.0f} m/s², left out": self._impossible_cells,
        }
        return notes + [f"{what}: {count:,}." for what, count in counts.items() if count]

    def _in_mps2(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            values_mps2: Floats = values * self.units.scales
        if not -IMPOSSIBLE_MPS2 <= values_mps2.min() <= values_mps2.max() <= IMPOSSIBLE_MPS2:
            impossible = np.abs(values_mps2) > IMPOSSIBLE_MPS2
            self._empty_cells += int(np.isnan(values_mps2).sum())
            self._impossible_cells += int(impossible.sum())
            values_mps2[impossible] = np.nan
        return values_mps2

    def _head(self) -> Floats:
        parts: list[Floats] = []
        with closing(self._rows()) as chunks:
            parts.append(next(chunks).values)
            with suppress(InputError):  # Reported when the replay reaches that point.
                while sum(map(len, parts)) < HEAD_ROWS and (rows := next(chunks, None)):
                    parts.append(rows.values)
        return np.concatenate(parts)[:HEAD_ROWS]

    def _rows(self) -> Generator[Rows, None, None]:
        chunks = self.table.rows(self._columns, compiled=True)
        yield from self._own_rows(chunks) if self.interleaved else chunks

    def _own_rows(self, chunks: Iterator[Rows]) -> Iterator[Rows]:
        last: Floats = np.full(3, np.nan)
        for rows in chunks:
            values = rows.values[:, self._accelerations]
            fresh, last = _fresh(values, last), values[-1]
            yield Rows(rows.values[fresh], rows.line_numbers[fresh])


def _fresh(xyz: Floats, last: Floats) -> np.typing.NDArray[np.bool_]:
    """Until its first sample, a sensor's columns are all 0."""
    changed = (xyz != np.vstack([last, xyz[:-1]])).any(axis=1)
    return np.asarray(changed & np.isfinite(xyz).any(axis=1) & (xyz != 0).any(axis=1))
