"""The readings of the last learning period, in a ring of slots."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats
from pipelines.prognosis.circuits.grid import SLOTS_PER_BLOCK, SLOTS_PER_DAY

RAIN_HELD_SLOTS = SLOTS_PER_DAY


@dataclass
class Slots:
    """A slot keeps each section's first clear reading, since a mean would hide a disturbance."""

    currents_a: Floats
    trains: Floats
    """1 where a section was occupied."""
    rain_sums: Floats
    rain_counts: Floats

    @staticmethod
    def empty(days: int, sections: int) -> "Slots":
        size = (days + 2) * SLOTS_PER_DAY
        shape = size, sections
        return Slots(np.full(shape, np.nan), np.zeros(shape), np.zeros(size), np.zeros(size))

    def clear(self, first_slot: int) -> None:
        """Makes room for a block."""
        start = first_slot % len(self.rain_sums)
        block = slice(start, start + SLOTS_PER_BLOCK)
        self.currents_a[block] = np.nan
        self.trains[block] = self.rain_sums[block] = self.rain_counts[block] = 0

    def put(
        self,
        slots: NDArray[np.int64],
        rain: Floats,
        currents_a: Floats,
        occupied: NDArray[np.bool_],
    ) -> None:
        """`rain` is NaN where the gauge was not read."""
        places, gauged = slots % len(self.rain_sums), ~np.isnan(rain)
        np.add.at(self.rain_sums, places[gauged], rain[gauged])
        np.add.at(self.rain_counts, places[gauged], 1)
        if occupied.any():
            np.maximum.at(self.trains, places, occupied)
        held_a = self.currents_a[places]
        if (places[1:] > places[:-1]).all():  # The quick way, for one row a slot.
            self.currents_a[places] = np.where(np.isnan(held_a), currents_a, held_a)
            return
        rows, columns = np.nonzero(~np.isnan(currents_a) & np.isnan(held_a))
        _, first = np.unique(places[rows] * currents_a.shape[1] + columns, return_index=True)
        rows, columns = rows[first], columns[first]
        self.currents_a[places[rows], columns] = currents_a[rows, columns]

    def currents(self, start: int, end: int) -> Floats:
        return self.currents_a[self._places(start, end)]

    def occupied(self, start: int, end: int) -> Floats:
        return self.trains[self._places(start, end)]

    def rain(self, start: int, end: int) -> Floats:
        """The gauge's mean in each slot. Between its readings the last one holds, for a day."""
        places = self._places(start - RAIN_HELD_SLOTS, end)
        steps = np.arange(len(places))
        last = np.maximum.accumulate(np.where(self.rain_counts[places] > 0, steps, 0))
        counts = np.where(steps - last < RAIN_HELD_SLOTS, self.rain_counts[places[last]], 0)
        means = self.rain_sums[places[last]] / np.where(counts > 0, counts, np.nan)
        return means[RAIN_HELD_SLOTS:]

    def take(self, other: "Slots", columns: list[int | None], end: int) -> None:
        """Copies the slots before `end`. `columns` says where each section is in the other."""
        start = end - min(len(self.rain_sums), len(other.rain_sums))
        here, there = self._places(start, end), other._places(start, end)
        self.rain_sums[here], self.rain_counts[here] = (
            other.rain_sums[there],
            other.rain_counts[there],
        )
        for number, column in enumerate(columns):
            if column is not None:
                self.currents_a[here, number] = other.currents_a[there, column]
                self.trains[here, number] = other.trains[there, column]

    def _places(self, start: int, end: int) -> NDArray[np.int64]:
        return np.arange(start, end) % len(self.rain_sums)
