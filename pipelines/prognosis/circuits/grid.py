"""The time grid: readings fall into slots, ten slots make a block and five blocks a day."""

import numpy as np

from pipelines.inputs import Floats

DAY_S = 86_400
SLOTS_PER_DAY = 50
SLOTS_PER_BLOCK = 10
BLOCKS_PER_DAY = SLOTS_PER_DAY // SLOTS_PER_BLOCK
SLOT_S = DAY_S / SLOTS_PER_DAY
SLOT_DAYS = 1 / SLOTS_PER_DAY
YEAR_DAYS = 365.25


def medians(rows: Floats) -> Floats:
    """Of each row, without its NaNs. `np.nanmedian` is far slower, and warns of an empty row."""
    if rows.shape[1] < 2:
        return rows[:, 0] if rows.shape[1] else np.full(len(rows), np.nan)
    ordered, count = np.sort(rows, axis=1), (rows == rows).sum(axis=1)
    each = np.arange(len(rows))
    middle: Floats = (ordered[each, (count - 1) // 2] + ordered[each, count // 2]) / 2
    return middle


def median(values: Floats) -> float:
    known = np.sort(values[values == values])
    return (
        float(known[(len(known) - 1) // 2] + known[len(known) // 2]) / 2 if len(known) else np.nan
    )
