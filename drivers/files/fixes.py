"""Fixes from a table's columns of speed and position: a GPS file's, or the log's own."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import pairwise

import numpy as np

from drivers.files.archives import AnyFile
from drivers.files.clock import Clock, Starts, lacks_unit
from drivers.files.headings import (
    ACCURACY_NAMES,
    LAT_NAMES,
    LENGTH_UNITS,
    LON_NAMES,
    SPEED_NAMES,
    SPEED_UNITS,
    TIME_NAMES,
    Heading,
)
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.inputs import Fix, Floats
from pipelines.signal import geodesy

NAMES = {"speed": SPEED_NAMES, "lat": LAT_NAMES, "lon": LON_NAMES, "accuracy": ACCURACY_NAMES}
KNOWN_NAMES = {*TIME_NAMES, *(name for names in NAMES.values() for name in names)}
SPEED, LAT, LON, ACCURACY = range(4)
# Enough to integrate speed to a millimetre; a log may repeat its fix on every row.
FIXES_PER_S = 10
SHORTEST_STEP_S = 0.005
# Any other is taken for degrees or metres in some language.
_PLACE_UNITS = LENGTH_UNITS | {"rad": math.degrees(1), "ft": 0.3048}


class FixColumns:
    """Takes the first speed and the first position in each tenth of a second."""

    def __init__(self, table: Table, found: dict[str, Heading | None]):
        if bool(found["lat"]) != bool(found["lon"]):
            raise InputError(f"{table.path} needs both lat and lon, or neither. {table.listing()}")
        self.columns = [column for column in found.values() if column]
        self.has_speed, self.has_position = bool(found["speed"]), bool(found["lat"])
        self._slots = [slot for slot, name in enumerate(NAMES) if found[name]]
        self._scales = [
            table.scale(column, SPEED_UNITS)
            if name == "speed"
            else _PLACE_UNITS.get(column.unit or "", 1.0)
            for name, column in found.items()
            if column
        ]
        if found["lat"] and found["lon"]:
            _refuse_hemispheres(table, found["lat"], found["lon"])
        self._last_tick = {SPEED: -math.inf, LAT: -math.inf}

    def in_si_units(self, values: Floats) -> Floats:
        """Columns `SPEED` to `ACCURACY`, whichever of them the table has."""
        full = np.full((len(values), len(NAMES)), np.nan, order="F")
        full[:, self._slots] = values
        for slot, scale in zip(self._slots, self._scales, strict=True):
            if scale != 1:
                full[:, slot] *= scale
        full[np.isnan(full[:, LAT] + full[:, LON]), LAT:] = np.nan
        return full

    def fixes(self, elapsed_s: Floats, full: Floats) -> list[Fix]:
        """For consecutive chunks of rows."""
        ticks = np.floor(elapsed_s * FIXES_PER_S + 1e-6)
        chosen = np.zeros(full.shape, bool, order="F")
        for lead, slots in (SPEED, slice(SPEED, LAT)), (LAT, slice(LAT, None)):
            rows = np.flatnonzero(np.isfinite(full[:, lead] + ticks))
            if len(rows):
                chosen[rows[np.diff(ticks[rows], prepend=self._last_tick[lead]) != 0], slots] = True
                self._last_tick[lead] = ticks[rows[-1]]
        rows = np.flatnonzero(chosen.any(axis=1))
        cells = np.where(chosen[rows], full[rows], np.nan).tolist()
        return [
            Fix(time_s, *(None if math.isnan(cell) else cell for cell in row))
            for time_s, row in zip(elapsed_s[rows].tolist(), cells, strict=True)
        ]


class GpsFile:
    def __init__(self, path: AnyFile, starts: Starts = (), log_scale: float = 1.0):
        """`log_scale` is the unit of time of the log that it goes with, if that had to be found."""
        self._mistimed = 0
        self.table = Table(path, KNOWN_NAMES)
        self.path = self.table.path
        self._time = self.table.require(TIME_NAMES)
        self._found = {name: self.table.find(names) for name, names in NAMES.items()}
        columns = FixColumns(self.table, self._found)
        self.has_speed, self.has_position = columns.has_speed, columns.has_position
        if not (self.has_speed or self.has_position):
            raise InputError(
                f"{path} has neither speed_mps nor lat and lon. {self.table.listing()}"
            )
        with closing(self.table.rows([self._time, *columns.columns])) as chunks:
            head = next(chunks).values
        self.clock = Clock.of(self.table, self._time, head[:, 0]).dated(starts)
        stamps = head[np.isfinite(head[:, 0]), 0]
        if (
            log_scale < 1
            and lacks_unit(self.table, self._time)
            and np.ptp(stamps) * log_scale > SHORTEST_STEP_S * (len(stamps) - 1)
        ):
            self.clock = Clock(log_scale, stamps[0] * log_scale, False)
        self._check_speed_unit(self.clock.since(0, head[:, 0]), columns.in_si_units(head[:, 1:]))

    def rows(self, origin_s: float) -> Iterator[tuple[Floats, Floats]]:
        """Chunks of every row as it stands: the times, and columns `SPEED` to `ACCURACY`."""
        columns = FixColumns(self.table, self._found)
        for rows in self.table.rows([self._time, *columns.columns]):
            stamps, values = rows.values[:, 0], rows.values[:, 1:]
            yield self.clock.since(origin_s, stamps), columns.in_si_units(values)

    def fixes(self, origin_s: float) -> Generator[Fix, None, None]:
        columns = FixColumns(self.table, self._found)
        self._mistimed, latest_s = 0, -math.inf
        for elapsed_s, full in self.rows(origin_s):
            # One stamp far ahead would hold back every fix after it.
            before_s, after_s = (
                np.append(latest_s, elapsed_s[:-1]),
                np.append(elapsed_s[1:], np.inf),
            )
            elapsed_s[(elapsed_s > after_s + 1) & (after_s >= before_s)] = np.nan
            so_far_s = np.fmax.accumulate(np.append(latest_s, elapsed_s))
            elapsed_s[elapsed_s < so_far_s[:-1]], latest_s = np.nan, so_far_s[-1]
            self._mistimed += int(np.isnan(elapsed_s).sum())
            full[full[:, SPEED] < 0, SPEED] = np.nan  # Phones write −1 for "no speed".
            no_fix = (full[:, LAT] == 0) & (full[:, LON] == 0) & ~(full[:, SPEED] > 0)
            full[no_fix] = np.nan
            yield from columns.fixes(elapsed_s, full)

    def notes(self) -> list[str]:
        left_out = f"Rows of {self.table.path} left out for a missing or stray time"
        notes = self.table.notes() + [f"{left_out}: {self._mistimed:,}."] * bool(self._mistimed)
        if (speed := self._found["speed"]) and speed.unit is None and not self.has_position:
            notes.append(unstated_speed_note(self.table, speed))
        return notes

    def _check_speed_unit(self, times_s: Floats, full: Floats) -> None:
        """The positions show whether a speed is in the unit that it is taken to be in."""
        rows = np.flatnonzero(np.isfinite(times_s + full[:, LAT]) & (full[:, SPEED] > 3))
        rows = rows[np.unique(times_s[rows] // 5, return_index=True)[1]]
        ratios = [
            geodesy.distance_m(full[a, LAT], full[a, LON], full[b, LAT], full[b, LON])
            / (times_s[b] - times_s[a])
            / full[a : b + 1 : b - a, SPEED].mean()
            for a, b in pairwise(rows)
        ]
        ratio = float(np.median(ratios)) if len(ratios) >= 5 else 1.0
        if (speed := self._found["speed"]) and ratio > 0 and not 0.75 < ratio < 1.33:
            raise InputError(
                f"{self.table.path}: column {speed.text!r} reads {1 / ratio:.2g} times the speed "
                "that the positions and times show. State the units in the headings, as in "
                "'speed (km/h)' or 'time (ms)'."
            )


def unstated_speed_note(table: Table, speed: Heading) -> str:
    return (
        f"Column {speed.text!r} of {table.path} states no unit and was taken as m/s. If it is in "
        "km/h, head it 'speed (km/h)'."
    )


def _refuse_hemispheres(table: Table, lat: Heading, lon: Heading) -> None:
    """Some loggers write degrees without a sign, and N or S and E or W in the next columns."""
    for column, (plus, minus), other in (lat, "NS", lon), (lon, "EW", lat):
        letters, others = (_letters_after(table, each) for each in (column, other))
        signed = any(cell.startswith(("-", "−")) for cell in table.first_cells(column))
        if minus in letters and letters <= {plus, minus} and others & {*"NSEW"} and not signed:
            raise InputError(
                f"{table.path}: column {column.text!r} has no sign, and the next one says "
                f"{minus}. Write degrees south and west with a minus sign."
            )


def _letters_after(table: Table, column: Heading) -> set[str]:
    following = table.headings[column.column + 1 :][:1]
    return {cell.upper() for each in following for cell in table.first_cells(each) if cell}
