"""Scores of a forecast of remaining life, against the true one."""

import math


def relative_accuracy(true: float, predicted: float) -> float:
    """1 for a perfect forecast; below 0 for one that is out by more than the life itself."""
    return 1 - abs(true - predicted) / true


def covers(low: float | None, high: float | None, truth: float | None) -> bool:
    """Whether a band holds the truth. None is past the horizon, for any of the three."""
    low, high, truth = (math.inf if each is None else each for each in (low, high, truth))
    return low <= truth <= high
