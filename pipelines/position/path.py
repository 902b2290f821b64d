"""Distance against time, as knots joined by constant acceleration."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from enum import IntEnum
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled


class Basis(IntEnum):
    """What a speed rests on, best first."""

    MEASURED = 0
    RECKONED = 1
    """Interpolated across an outage, and nothing speaks against it."""
    DOUBTFUL = 2
    """Good enough to count distance by, but not to turn time into wavelength."""
    UNKNOWN = 3


_UNKNOWN = int(Basis.UNKNOWN)


class Knot(NamedTuple):
    elapsed_s: float
    distance_m: float
    speed_mps: float
    basis: Basis
    """Of the interval that ends here."""


@dataclass(frozen=True)
class Motion:
    """The train's progress at each sample of a frame."""

    distance_m: Floats
    speed_mps: Floats
    """NaN where the basis is unknown."""
    basis: NDArray[np.int8]
    worst_basis: int
    slowest_mps: float
    """Of those that are known."""
    mean_mps: float
    """NaN unless all are known."""


class Path:
    def __init__(self) -> None:
        self._knots = [Knot(0.0, 0.0, 0.0, Basis.UNKNOWN)]

    @property
    def end(self) -> Knot:
        return self._knots[-1]

    def restart(self, elapsed_s: float, distance_m: float, speed_mps: float) -> None:
        """Resume after a time of which nothing is known."""
        if elapsed_s <= self.end.elapsed_s:
            elapsed_s = self._knots.pop().elapsed_s
        self._knots.append(Knot(elapsed_s, distance_m, speed_mps, Basis.UNKNOWN))

    def extend(
        self, elapsed_s: float, speed_mps: float, basis: Basis, step_m: float | None = None
    ) -> None:
        """Add a knot; the distance to it is the integral of the speed unless it is given."""
        end = self.end
        if elapsed_s > end.elapsed_s:
            if step_m is None:
                step_m = (end.speed_mps + speed_mps) / 2 * (elapsed_s - end.elapsed_s)
            self._knots.append(Knot(elapsed_s, end.distance_m + step_m, speed_mps, basis))

    def motion(self, elapsed_s: Floats) -> Motion:
        """At rising times, none of them past the last knot."""
        first = max(bisect_right(self._knots, elapsed_s[0], key=_time) - 1, 0)
        last = max(bisect_left(self._knots, elapsed_s[-1], key=_time), first + 1)
        knots = np.fromiter(chain.from_iterable(self._knots[first : last + 1]), float)
        return Motion(*_between(knots.reshape(-1, len(Knot._fields)), elapsed_s))

    def forget_before(self, elapsed_s: float) -> None:
        del self._knots[: max(bisect_left(self._knots, elapsed_s, key=_time) - 1, 0)]


def _time(knot: Knot) -> float:
    return knot.elapsed_s


@compiled
def _between(
    knots: Floats, elapsed_s: Floats
) -> tuple[Floats, Floats, NDArray[np.int8], int, float, float]:
    """The fields of a `Motion`, from those of two knots or more."""
    count, row = len(elapsed_s), 0
    distance_m, speed_mps, basis = np.empty(count), np.empty(count), np.empty(count, np.int8)
    worst, slowest_mps, sum_mps = 0, math.inf, 0.0
    for left in range(len(knots) - 1):
        from_s, from_m, from_mps = knots[left, 0], knots[left, 1], knots[left, 2]
        to_s, step_m, own = knots[left + 1, 0], knots[left + 1, 1] - from_m, int(knots[left + 1, 3])
        gain_mps2 = (knots[left + 1, 2] - from_mps) / (to_s - from_s) if to_s > from_s else 0.0
        while row < count and (elapsed_s[row] < to_s or left == len(knots) - 2):
            since_s = elapsed_s[row] - from_s
            now_mps, run_m = math.nan, 0.0
            if own != _UNKNOWN:
                now_mps = from_mps + gain_mps2 * since_s
                run_m = min((from_mps + now_mps) / 2 * since_s, step_m)
                slowest_mps = min(slowest_mps, now_mps)
            distance_m[row], speed_mps[row], basis[row] = from_m + run_m, now_mps, own
            worst, sum_mps, row = max(worst, own), sum_mps + now_mps, row + 1
    return distance_m, speed_mps, basis, worst, slowest_mps, sum_mps / count
