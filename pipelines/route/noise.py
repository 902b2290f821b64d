"""The size of the receiver's errors, learnt from how its fixes wander across the track."""

import math
from collections import deque
from typing import NamedTuple

from pipelines.route.network import Foot

DRIFT_TIME_S = 30.0
USUAL_ACCURACY_M = 5.0
# As shares of the stated accuracy, until the fixes show better.
FIRST_JITTER, FIRST_DRIFT = 0.2, 0.6
OFFSET_SHARE = 0.25
LEAST_JITTER_M, LEAST_DRIFT_M, LEAST_OFFSET_M = 0.2, 0.7, 1.5
# The drift is extrapolated from lags much shorter than its own time, so err on the large side.
DRIFT_MARGIN = 1.2
LAGS = (1, 15)
FIRST_WEIGHT, MEMORY = 5, 200
LONGEST_STEP_S = 15.0


class Noise(NamedTuple):
    """Standard deviations along each axis."""

    jitter_m: float
    """New with each fix."""
    drift_m: float
    """Correlated over `DRIFT_TIME_S`."""
    offset_m: float
    """What no averaging removes: the map's error, the antenna's place, the receiver's bias."""

    @property
    def total_m(self) -> float:
        return math.hypot(*self)

    def step_m(self, interval_s: float) -> float:
        """Of the change in the error from one fix to the next."""
        return math.sqrt(2 * self.jitter_m**2 + 2 * self.drift_m**2 * _faded(interval_s))


def _faded(interval_s: float) -> float:
    return -math.expm1(-interval_s / DRIFT_TIME_S)


class NoiseGauge:
    """Fits jitter and drift to the variogram of the distance from a line, at two lags.

    Only changes of that distance count, so it does not matter which of parallel tracks is used.
    """

    def __init__(self) -> None:
        self._faded = [_faded(lag) for lag in LAGS]
        self._variogram = [FIRST_JITTER**2 + FIRST_DRIFT**2 * each for each in self._faded]
        self._counts = [FIRST_WEIGHT for _ in LAGS]
        self._recent: deque[tuple[float, list[Foot]]] = deque(maxlen=max(LAGS))

    def noise(self, accuracy_m: float) -> Noise:
        (short, long), (faded_short, faded_long) = self._variogram, self._faded
        drift = max(long - short, 0) / max(faded_long - faded_short, 0.05)
        jitter = max(short - drift * faded_short, short / 10)
        jitter_m = max(accuracy_m * math.sqrt(jitter), LEAST_JITTER_M)
        drift_m = max(DRIFT_MARGIN * accuracy_m * math.sqrt(drift), jitter_m / 2, LEAST_DRIFT_M)
        return Noise(jitter_m, drift_m, max(OFFSET_SHARE * accuracy_m, LEAST_OFFSET_M))

    def learn(
        self, elapsed_s: float, accuracy_m: float, feet: list[Foot], foot: Foot, jumped: bool
    ) -> None:
        """`foot`, one of `feet`, is on the line to go by."""
        if self._recent and elapsed_s - self._recent[-1][0] > LONGEST_STEP_S:
            self._recent.clear()
        for slot, lag in enumerate(LAGS):
            then_s, earlier = self._recent[-lag] if len(self._recent) >= lag else (0.0, [])
            changes_m = [abs(foot.left_m - old.left_m) for old in earlier if old.line == foot.line]
            if changes_m:
                self._counts[slot] = weight = min(self._counts[slot] + 1, MEMORY)
                # Clipped, so that a wild fix counts for little.
                most = 9 * max(self._variogram[slot], (LEAST_JITTER_M / accuracy_m) ** 2)
                value = min((min(changes_m) / accuracy_m) ** 2 / 2, most)
                self._variogram[slot] += (value - self._variogram[slot]) / weight
                self._faded[slot] += (_faded(elapsed_s - then_s) - self._faded[slot]) / weight
        if jumped:  # Or it would count again in every long lag.
            self._recent.clear()
        self._recent.append((elapsed_s, feet))
