"""What is on record about one segment: passes, recording-car values and tamping."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats

INDICATORS = ("top6", "align10")
SECONDS_PER_DAY = 86_400
DAYS_PER_YEAR = 365.25


class Source(IntEnum):
    """In the order in which observations with the same time are taken."""

    TAMPING = 0
    ONBOARD = 1
    TRC = 2


@dataclass(frozen=True)
class History:
    """In any order, with any repeats."""

    unix_s: Floats
    source: NDArray[np.int64]
    values_mm: Floats
    """Columns Top6 and Align10; NaN where not measured."""

    def __len__(self) -> int:
        return len(self.unix_s)

    @staticmethod
    def of(rows: Iterable[tuple[float, int, float | None, float | None]]) -> "History":
        """From rows of Unix time, `Source`, Top6 and Align10."""
        table = np.array(list(rows), dtype=float).reshape(-1, 4)
        return History(table[:, 0], table[:, 1].astype(np.int64), table[:, 2:])

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> "History":
        return History(self.unix_s[chosen], self.source[chosen], self.values_mm[chosen])

    def ordered(self) -> "History":
        """By time, source and value, each observation once: the same however they arrived."""
        usable = (self.values_mm > 0) & (self.values_mm < np.inf)
        usable &= (self.source != Source.TAMPING)[:, None]
        table = np.column_stack([self.unix_s, self.source, np.where(usable, self.values_mm, 0)])
        table = table[np.lexsort(table.T[::-1])]
        new = np.ones(len(table), dtype=bool)
        new[1:] = (table[1:] != table[:-1]).any(axis=1)
        table = table[new]
        values_mm = np.where(table[:, 2:] > 0, table[:, 2:], np.nan)
        return History(table[:, 0], table[:, 1].astype(np.int64), values_mm)
