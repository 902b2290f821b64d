"""Measurements of how far one stretch of ballast has settled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats

# Ballast has sheared long before this: such a value is a code, or in another unit.
LARGEST_STRAIN = 0.25
MAX_ROWS = 5000


class SeriesError(ValueError):
    """The series and the settings allow no forecast. The message does not name the file."""

    def naming(self, source: str) -> str:
        return f"{source}{', ' if str(self).startswith(('line ', 'index ')) else ': '}{self}"


@dataclass(frozen=True)
class SettlementSeries:
    when: Floats
    """Load cycles, or Unix time if `dated`."""
    values: Floats
    """Strain, or millimetres if `in_mm`; positive downwards. NaN where none was measured."""
    tamped: NDArray[np.bool_]
    dated: bool = False
    in_mm: bool = False
    lines: NDArray[np.int64] | None = None
    """Where each row is in its file."""

    def place(self, row: int) -> str:
        return f"index {row}" if self.lines is None else f"line {self.lines[row]}"
