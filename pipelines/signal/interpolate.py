"""Polynomial interpolation on uneven nodes, which leaves gaps open."""

import math

import numpy as np

from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

# Bunched nodes make a high-order polynomial amplify noise; past this gain the order is lowered.
MAX_NOISE_GAIN = 3.0
# Nearer to a node than this share of a step, the node's own value is the answer.
ON_NODE = 1e-3


def interpolate(
    nodes: Floats, values: Floats, at: Floats, *, points: int, max_step: float = math.inf
) -> Floats:
    """Each column of `values` at the rising positions `at`, through up to `points` nodes.

    NaN outside the nodes and between two that are more than `max_step` apart. A straight line
    would not do: it takes 12 % off a tone at a fifth of the sample rate.
    """
    return _interpolate(
        np.ascontiguousarray(nodes, dtype=np.float64),
        np.ascontiguousarray(values, dtype=np.float64),
        np.ascontiguousarray(at, dtype=np.float64),
        points // 2,
        float(max_step),
    )


@compiled
def _interpolate(nodes: Floats, values: Floats, at: Floats, reach: int, max_step: float) -> Floats:
    count, columns = values.shape
    result = np.full((len(at), columns), np.nan)
    if count < 2:
        return result
    weights = np.empty(2 * reach)
    left = 0
    for row in range(len(at)):
        here = at[row]
        while left < count - 2 and nodes[left + 1] <= here:
            left += 1
        step = nodes[left + 1] - nodes[left]
        nearest = left if here - nodes[left] < step / 2 else left + 1
        if abs(here - nodes[nearest]) <= ON_NODE * min(step, max_step):
            for column in range(columns):
                result[row, column] = values[nearest, column]
            continue
        if step > max_step or here < nodes[left] or here > nodes[left + 1]:
            continue

        half = 1
        while (
            half < reach
            and left - half >= 0
            and left + half + 1 < count
            and nodes[left - half + 1] - nodes[left - half] <= max_step
            and nodes[left + half + 1] - nodes[left + half] <= max_step
        ):
            half += 1
        while True:
            first = left - half + 1
            gain = 0.0
            # The usual cubic is spelt out, as its loops would take longer than its sums.
            if half == 2:
                a, b = here - nodes[first], here - nodes[first + 1]
                c, d = here - nodes[first + 2], here - nodes[first + 3]
                weights[0] = b * c * d / ((b - a) * (c - a) * (d - a))
                weights[1] = a * c * d / ((a - b) * (c - b) * (d - b))
                weights[2] = a * b * d / ((a - c) * (b - c) * (d - c))
                weights[3] = 1 - weights[0] - weights[1] - weights[2]
                gain = abs(weights[0]) + abs(weights[1]) + abs(weights[2]) + abs(weights[3])
            for i in range(0 if half == 2 else 2 * half):
                above, below = 1.0, 1.0
                for j in range(2 * half):
                    if j != i:
                        above *= here - nodes[first + j]
                        below *= nodes[first + i] - nodes[first + j]
                weights[i] = above / below
                gain += abs(weights[i])
            if gain <= MAX_NOISE_GAIN:
                break
            half -= 1

        for column in range(columns):
            total = 0.0
            for i in range(2 * half):
                total += weights[i] * values[first + i, column]
            result[row, column] = total
    return result
