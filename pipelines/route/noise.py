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
SURGE_MEMORY, SLIP_MEMORY = 20, 4
LONGEST_STRIDE_S, LARGEST_GAIN_M = 3.5, 50.0
SCALE_ERROR = 0.03
# A slip keeps its sign, so it adds up faster than noise of its size would.
SLIP_MARGIN = 3.0
LONGEST_STEP_S = 15.0


class Noise(NamedTuple):
    """Standard deviations along each axis."""

    jitter_m: float
    """New with each fix."""
    drift_m: float
    """Correlated over `DRIFT_TIME_S`."""
    offset_m: float
    """What no averaging removes: the map's error, the antenna's place, the receiver's bias."""
    surge_m: float
    """New with each fix, along the track only, as from wrong time stamps."""
    slip_m: float = 0.0
    """Of the odometer in each second, while the fixes show that it is wrong."""

    @property
    def total_m(self) -> float:
        return math.hypot(self.jitter_m, self.drift_m, self.offset_m)

    def step_m(self, interval_s: float) -> float:
        """Of the change in the error from one fix to the next."""
        return math.sqrt(2 * self.jitter_m**2 + 2 * self.drift_m**2 * _faded(interval_s))

    def step_along_m(self, interval_s: float) -> float:
        return math.sqrt(self.step_m(interval_s) ** 2 + 2 * self.surge_m**2 + self.slip_m**2)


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
        self._along_variance_m2 = self._gain_m = self._mean_gain_m = self._stride_m = 0.0
        self._last: tuple[float, float, Foot] | None = None

    def noise(self, accuracy_m: float) -> Noise:
        (short, long), (faded_short, faded_long) = self._variogram, self._faded
        drift = max(long - short, 0) / max(faded_long - faded_short, 0.05)
        jitter = max(short - drift * faded_short, short / 10)
        jitter_m = max(accuracy_m * math.sqrt(jitter), LEAST_JITTER_M)
        drift_m = max(DRIFT_MARGIN * accuracy_m * math.sqrt(drift), jitter_m / 2, LEAST_DRIFT_M)
        # Twice, so that the scatter of the estimate is not taken for a surge.
        surge_m = math.sqrt(max(self._along_variance_m2 - 2 * short * accuracy_m**2, 0))
        noise = Noise(jitter_m, drift_m, max(OFFSET_SHARE * accuracy_m, LEAST_OFFSET_M), surge_m)
        excess_m = abs(self._mean_gain_m) - SCALE_ERROR * self._stride_m - noise.step_along_m(1)
        return noise._replace(slip_m=SLIP_MARGIN * excess_m) if excess_m > 0 else noise

    def learn_along(self, elapsed_s: float, distance_m: float, foot: Foot, jumped: bool) -> None:
        """From what the fixes gain on the odometer: its mean is slip, and its changes surge."""
        last, self._last = self._last, (elapsed_s, distance_m, foot)
        if last is None or last[2].line != foot.line:
            return
        stride_m = distance_m - last[1]
        gain_m = abs(foot.chainage_m - last[2].chainage_m) - stride_m
        # Across an outage, or the point where a loop closes, the gain means something else.
        if elapsed_s - last[0] > LONGEST_STRIDE_S or abs(gain_m) > LARGEST_GAIN_M:
            self._mean_gain_m = 0.0
            return
        value = min((gain_m - self._gain_m) ** 2 / 6, 9 * self._along_variance_m2 + 2)
        self._along_variance_m2 += (value - self._along_variance_m2) / SURGE_MEMORY
        self._mean_gain_m += ((0.0 if jumped else gain_m) - self._mean_gain_m) / SLIP_MEMORY
        self._gain_m, self._stride_m = gain_m, stride_m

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
