"""The driver that reads a recorded log."""

import hashlib
import math
from collections import deque
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.files.fixes import LAT, SPEED, FixColumns
from drivers.files.headings import ACCELERATION_UNITS, Heading, unit_key
from drivers.files.log_columns import find_columns
from drivers.files.log_timing import LogTiming
from drivers.gps.log import open_gps_file
from drivers.interface import InputError
from pipelines.inputs import GRAVITY_MPS2, Block, Fix, Floats, Layout

BLOCK_S = 10.0
HEAD_ROWS = 5000
# No accelerometer fitted to a train reads this; loggers write such numbers for "no value".
IMPOSSIBLE_MPS2 = 1e5


@dataclass(frozen=True)
class ReplayOptions:
    gps: Path | None = None
    mapping: Mapping[str, str] = field(default_factory=dict)
    rate_hz: float | None = None
    units: str | None = None


class ReplayDriver:
    """Reads the start of the log at once, so that most mistakes show before any output."""

    def __init__(self, log: Path, options: ReplayOptions, block_s: float = BLOCK_S):
        self.rows = 0
        self._options = options
        self._block_s = block_s
        self._empty_cells = 0
        self._gps_fixes = 0

        found = find_columns(log, options.mapping)
        self.table = found.table
        self._notes = found.notes
        self._fix_columns = FixColumns(self.table, found.fix)
        accelerations = list(found.channels.values())
        # The time comes first; where there is none, any column holds its place.
        self._columns = [found.time or accelerations[0], *accelerations, *self._fix_columns.columns]
        self._fixes_from = 1 + len(accelerations)

        head = self._head()
        self._timing = LogTiming(self.table, found.time, head[:, 0], options.rate_hz)
        self._scales = np.array([self._scale(column) for column in accelerations])
        self._scales *= self._signs(found.channels, head[:, 1 : self._fixes_from] * self._scales)
        clock = self._timing.clock
        self._gps = open_gps_file(options.gps) if options.gps else None
        if self._gps and self._gps.clock.is_utc != clock.is_utc:
            dated, undated = (log, options.gps) if clock.is_utc else (options.gps, log)
            raise InputError(
                f"{dated} is timed by date and {undated} from its own start, so they cannot be "
                "lined up. Give both the same kind of time column."
            )
        self.layout = Layout(
            channels=tuple(found.channels),
            rate_hz=self._timing.rate_hz,
            has_fixes=bool(self._gps or self._fix_columns.columns),
            start_unix_s=clock.first_s if clock.is_utc else None,
        )

    def fingerprint(self) -> str:
        """The same for the same contents read in the same way, wherever the files lie."""
        options = self._options
        parts: list[object] = [sorted(options.mapping.items()), options.rate_hz, options.units]
        for path in filter(None, [self.table.path, options.gps]):
            with path.open("rb") as file:
                parts.append(hashlib.file_digest(file, "sha256").hexdigest())
        return repr(parts)

    def blocks(self) -> Generator[Block, None, None]:
        upcoming = self._gps.fixes(self._timing.clock.first_s) if self._gps else iter(())
        gps_fix = next(upcoming, None)
        for elapsed_s, values_mps2, own_fixes in self._chunks():
            cuts = np.flatnonzero(np.diff(elapsed_s // self._block_s)) + 1
            for start, stop in pairwise([0, *cuts.tolist(), len(elapsed_s)]):
                fixes = []
                while own_fixes and own_fixes[0].elapsed_s <= elapsed_s[stop - 1]:
                    fixes.append(own_fixes.popleft())
                while gps_fix and gps_fix.elapsed_s <= elapsed_s[stop - 1]:
                    if gps_fix.elapsed_s >= 0:
                        fixes.append(gps_fix)
                        self._gps_fixes += 1
                    gps_fix = next(upcoming, None)
                fixes.sort(key=lambda fix: (fix.elapsed_s, fix.lat is None))
                yield Block(elapsed_s[start:stop], values_mps2[start:stop], tuple(fixes))

    def notes(self) -> list[str]:
        """What was assumed or left out so far, for the summary."""
        notes = [*self._notes, *self._timing.notes, *self.table.notes()]
        notes += self._gps.notes() if self._gps else []
        if dropped := self._timing.dropped_rows:
            notes.append(f"Rows left out for a missing, repeated or backward time: {dropped:,}.")
        if self._empty_cells:
            notes.append(f"Empty acceleration cells: {self._empty_cells:,}.")
        if self._gps and not self._gps_fixes:
            notes.append(
                f"No fix in {self._options.gps} falls within the log. Check that both are of "
                "the same ride and on the same clock."
            )
        return notes

    def _head(self) -> Floats:
        parts: list[Floats] = []
        with closing(self.table.rows(self._columns)) as chunks:
            parts.append(next(chunks).values)
            with suppress(InputError):  # Reported when the replay reaches that point.
                while sum(map(len, parts)) < HEAD_ROWS and (rows := next(chunks, None)):
                    parts.append(rows.values)
        return np.concatenate(parts)[:HEAD_ROWS]

    def _chunks(self) -> Iterator[tuple[Floats, Floats, deque[Fix]]]:
        for rows in self._timing.corrected(self.table.rows(self._columns)):
            elapsed_s = self._timing.elapsed_s(rows.values[:, 0])
            stop, error = self._timing.setback(elapsed_s, rows.line_numbers) or (None, None)
            timed = np.flatnonzero(np.isfinite(elapsed_s[:stop]))
            elapsed_s, values = elapsed_s[timed], rows.values[timed]
            values_mps2 = values[:, 1 : self._fixes_from] * self._scales
            values_mps2[np.abs(values_mps2) > IMPOSSIBLE_MPS2] = np.nan
            self.rows += len(timed)
            self._empty_cells += int(np.isnan(values_mps2).sum())

            own = self._fix_columns.in_si_units(values[:, self._fixes_from :])
            own[own[:, SPEED] == -1, SPEED] = np.nan  # Phones write this for "no speed".
            if self._gps and self._gps.has_speed:
                own[:, SPEED] = np.nan
            if self._gps and self._gps.has_position:
                own[:, LAT:] = np.nan
            if len(timed):
                yield elapsed_s, values_mps2, deque(self._fix_columns.fixes(elapsed_s, own))
            if error:
                raise error

    def _scale(self, column: Heading) -> float:
        if self._options.units is None:
            return self.table.scale(column, ACCELERATION_UNITS)
        scale = ACCELERATION_UNITS.get(unit_key(self._options.units))
        if scale is None:
            raise InputError(f"--units must be one of {', '.join(ACCELERATION_UNITS)}.")
        if ACCELERATION_UNITS.get(column.unit or "", scale) != scale:
            raise InputError(
                f"{self.table.path}: column {column.text!r} states another unit than --units "
                f"{self._options.units}. Leave out --units, or correct the heading."
            )
        return scale

    def _signs(self, channels: dict[str, Heading], head_mps2: Floats) -> list[int]:
        signs = []
        for (name, column), values_mps2 in zip(channels.items(), head_mps2.T, strict=True):
            given_mps2 = values_mps2[np.abs(values_mps2) < IMPOSSIBLE_MPS2]
            if len(given_mps2) < len(values_mps2) / 3:
                self._notes.append(
                    f"Column {column.text!r} is mostly empty. If it is sampled more slowly than "
                    "the others, replay it from a log of its own."
                )
            telling = len(given_mps2) >= self._timing.rate_hz and np.ptp(given_mps2) > 0
            steady_g = float(np.median(given_mps2)) / GRAVITY_MPS2 if telling else 0.0
            signs.append(self._sign(name, column, steady_g))
        return signs

    def _sign(self, name: str, column: Heading, steady_g: float) -> int:
        """A channel's steady reading is gravity or nothing, which shows up a wrong unit or axis."""
        where = f"{self.table.path}: column {column.text!r}"
        upright, unstated = name.endswith("z"), self._options.units is None and not column.unit
        if upright and unstated and math.isclose(abs(steady_g), 0.102, rel_tol=0.12):
            raise InputError(
                f"{where} averages about 1, as gravity does in g. Pass --units g, or --units m/s2 "
                "if that is its unit after all."
            )
        if abs(steady_g) > 3:
            raise InputError(
                f"{where} averages {steady_g:.3g} g, where gravity is 1 g. Give its true unit with "
                "--units (m/s2, g or mg), or convert raw counts first."
            )
        if upright and steady_g < -0.8:
            self._notes.append(f"Column {column.text!r} points down, by gravity, and was negated.")
            return -1
        if not upright and abs(steady_g) > 0.8:
            self._notes.append(
                f"Column {column.text!r} feels gravity, so it points up or down; it was used as "
                f"{name} all the same. Check --map."
            )
        return 1
