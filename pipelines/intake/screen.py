"""Finds the raw samples that are not vibration: stuck, saturated or glitched ones.

Integrated twice, a few such samples become a track defect of many millimetres.
"""

import math

import numpy as np

from pipelines.inputs import CLIPPED, GRAVITY_MPS2, SPIKE, STUCK, Floats, Layout, Marks
from pipelines.signal.compiled import compiled

LOOK_BACK_S = 1.25
MEMORY_RUNS = 200
TELLING_RUNS = 20

# No live sensor repeats one value for this long and this often.
STUCK_S = 1.0
STUCK_SAMPLES = 20
# Nor does a lively one make a run so unlikely, given how often it repeats a value at all.
LIVELY_STEP_MPS2 = 0.02
UNLIKELY = 1e-12
LEAST_CHANCE = 0.01
# Nor does one that feels gravity read exactly nothing, as loggers write for a failed read.
ZERO_SAMPLES = 3

# A file does not state its sensors' range. A flat top at the highest value yet seen gives it
# away, provided that it is as high as the smallest range on sale, ±2 g.
PLATEAU_SAMPLES = 3
LOWEST_RANGE_MPS2 = 1.9 * GRAVITY_MPS2
# Rounding leaves a saturated reading just short of the stated range.
NEARLY_FULL_SCALE = 0.999

# A real impact rings. A glitch leaps out of calm, far beyond the usual step, and straight back.
SPIKE_MPS2 = 2 * GRAVITY_MPS2
SPIKE_STEPS = 20.0
SPIKE_RETURN = 0.1

# Columns of each channel's memory; the last two are followed by their twins for negative values.
LAST, REPEATS, SINCE_S, ENTRY, EARLIER_ENTRY, SEEN, LEVEL, STEP, RUN, RUN_SQUARED, EXTREME = range(
    11
)
LIMIT = EXTREME + 2


class Screen:
    """A sample's mark is final once `LOOK_BACK_S` of later samples have been seen."""

    def __init__(self, layout: Layout):
        self._memory = np.zeros((len(layout.channels), LIMIT + 2))
        for row, channel in zip(self._memory, layout.channels, strict=True):
            row[LIMIT:] = NEARLY_FULL_SCALE * layout.range_mps2.get(channel, math.inf)

    def mark(self, elapsed_s: Floats, values: Floats, marks: Marks, first_new: int) -> None:
        """Mark the rows from `first_new` on, and earlier ones that they show to be bad."""
        _mark(elapsed_s, values, marks, first_new, self._memory)


@compiled
def _mark(elapsed_s: Floats, values: Floats, marks: Marks, first_new: int, memory: Floats) -> None:
    for row in range(first_new, len(elapsed_s)):
        for column in range(values.shape[1]):
            seen, value = memory[column], values[row, column]
            if math.isnan(value):
                continue
            if seen[SEEN] and value == seen[LAST]:
                seen[REPEATS] += 1
            else:
                step = value - seen[LAST] if seen[SEEN] else 0.0
                if _ends_spike(seen, step):
                    _mark_back(elapsed_s, marks, row - 1, column, seen[SINCE_S], SPIKE)
                    step = 0.0
                _begin_run(seen, value, step, elapsed_s[row])
            if _is_clipped(seen) and elapsed_s[row] - seen[SINCE_S] < STUCK_S:
                _mark_back(elapsed_s, marks, row, column, seen[SINCE_S], CLIPPED)
            elif seen[REPEATS] > 1 and _is_stuck(seen, elapsed_s[row]):
                _mark_back(elapsed_s, marks, row, column, seen[SINCE_S], STUCK)


@compiled
def _begin_run(seen: Floats, value: float, step: float, now_s: float) -> None:
    """The averages take in a run of equal values only once it is over."""
    seen[SEEN] = min(seen[SEEN] + 1, MEMORY_RUNS)
    share = 1 / seen[SEEN]
    seen[LEVEL] += share * (value - seen[LEVEL])
    seen[STEP] += share * (min(abs(seen[ENTRY]), SPIKE_MPS2 + 3 * seen[STEP]) - seen[STEP])
    seen[RUN] += share * (seen[REPEATS] - seen[RUN])
    seen[RUN_SQUARED] += share * (seen[REPEATS] ** 2 - seen[RUN_SQUARED])
    seen[EARLIER_ENTRY] = seen[ENTRY]
    seen[LAST], seen[REPEATS], seen[SINCE_S], seen[ENTRY] = value, 1, now_s, step


@compiled
def _ends_spike(seen: Floats, step: float) -> bool:
    leap = abs(seen[ENTRY])
    if leap < max(SPIKE_MPS2, SPIKE_STEPS * seen[STEP]) or seen[SEEN] <= TELLING_RUNS:
        return False
    calm = SPIKE_RETURN * leap + 5 * seen[STEP]
    return bool(abs(seen[EARLIER_ENTRY]) < calm and abs(seen[ENTRY] + step) < calm)


@compiled
def _is_clipped(seen: Floats) -> bool:
    size, sign = abs(seen[LAST]), int(seen[LAST] < 0)
    seen[EXTREME + sign] = max(seen[EXTREME + sign], size)
    plateau = seen[REPEATS] >= PLATEAU_SAMPLES and size == seen[EXTREME + sign]
    if plateau and size >= LOWEST_RANGE_MPS2:
        seen[LIMIT + sign] = size
    return bool(seen[LIMIT + sign] <= size <= seen[LIMIT + sign] / NEARLY_FULL_SCALE**2)


@compiled
def _is_stuck(seen: Floats, now_s: float) -> bool:
    repeats = seen[REPEATS]
    # The chance of a repeat, from the runs' lengths. Its root allows for the likeliest value.
    length = max(seen[RUN_SQUARED] / max(seen[RUN], 1e-9), 1.0)
    chance = max(math.sqrt((length - 1) / (length + 1)), LEAST_CHANCE)
    lively = seen[SEEN] > TELLING_RUNS and seen[STEP] > LIVELY_STEP_MPS2
    return bool(
        (repeats >= STUCK_SAMPLES and now_s - seen[SINCE_S] >= STUCK_S)
        or (lively and chance ** (repeats - 1) < UNLIKELY)
        or (seen[LAST] == 0 and repeats >= ZERO_SAMPLES and abs(seen[LEVEL]) > GRAVITY_MPS2 / 2)
    )


@compiled
def _mark_back(
    elapsed_s: Floats, marks: Marks, row: int, column: int, since_s: float, mark: int
) -> None:
    earliest_s = max(
        since_s, elapsed_s[min(row + (mark == SPIKE), len(elapsed_s) - 1)] - LOOK_BACK_S
    )
    while row >= 0 and marks[row, column] != mark and elapsed_s[row] >= earliest_s:
        if mark == STUCK or not marks[row, column]:
            marks[row, column] = mark
        row -= 1
