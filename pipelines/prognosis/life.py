"""Remaining life: when paths reach a limit, and how good a forecast of that was.

A life is infinite where the limit is not reached within the horizon.
"""

import math
from collections.abc import Sequence

import numpy as np

from pipelines.inputs import Floats


def first_passage(times: Floats, paths: Floats, limit: float) -> Floats:
    """When each row of `paths` first rises to `limit`, on straight lines between its `times`.

    A path that starts there gives the first time. For a falling quantity, negate both.
    """
    paths = np.atleast_2d(paths)
    reached = paths >= limit
    rows, after = np.arange(len(paths)), reached.argmax(axis=1)
    before = np.maximum(after - 1, 0)
    low, high = paths[rows, before], paths[rows, after]
    share = np.divide(limit - low, high - low, out=np.ones(len(paths)), where=high > low)
    crossing = times[before] + share * (times[after] - times[before])
    return np.where(reached[rows, after], crossing, np.inf)


def quantiles(
    lives: Floats, shares: Sequence[float], weights: Floats | None = None
) -> list[float | None]:
    """The shortest life by which each share has failed, or None if that is past the horizon."""
    found = np.quantile(lives, shares, weights=weights, method="inverted_cdf")
    return [float(life) if math.isfinite(life) else None for life in found]


def risk(lives: Floats, time: float, weights: Floats | None = None) -> float:
    """The probability of failure by `time`."""
    return float(np.average(lives <= time, weights=weights))


def prognostic_error(
    centre: float, spread: float, reference_centre: float, reference_spread: float
) -> float:
    """Chiachío et al.'s eq. 35, for means and deviations, or 36, for medians and quartiles."""
    return abs(centre / reference_centre - 1) + abs(spread / reference_spread - 1)
