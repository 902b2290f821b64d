"""The Kalman filter of a train on one path.

The receiver's error is part of the state. A fix is therefore judged by what is new in it, and a
minute spent 3 m to one side counts as about one observation, not sixty.
"""

import math
from typing import NamedTuple

import numpy as np

from pipelines.inputs import Floats
from pipelines.route.network import Foot
from pipelines.route.noise import DRIFT_TIME_S, Noise

# Distance along the path (m); the odometer's scale error; the error of a guessed speed (m/s); the
# receiver's drift east and north (m); the lasting offset to the train's left (m).
RUN, SCALE, SPEED, EAST, NORTH, OFFSET = range(6)

SCALE_SD = 0.02
SCALE_MEMORY_M = 200_000.0
OFFSET_MEMORY_M = 2000.0
ODOMETER_VARIANCE_M2_PER_M = 0.03**2
STANDING_VARIANCE_M2_PER_S = 0.03**2
# The odometer and the fixes may be this far out of step, which shows when the speed changes.
SKEW_S = 0.5
GUESS_VARIANCE_M2_PER_S3 = 0.5
UNKNOWN_RUN_M = 1000.0
# Student's t, since errors have heavier tails than Gauss's.
DEGREES_OF_FREEDOM = 8
# Beyond this squared Mahalanobis distance, the odometer slipped or the receiver's error leapt.
SURPRISE = 16.0
SURPRISE_COST = 4.0
LONGEST_LEAP_M = 15.0
REVERSAL = np.diag([-1.0, 1, 1, 1, 1, -1])


class Belief(NamedTuple):
    mean: Floats
    covariance: Floats

    @property
    def run_m(self) -> float:
        return float(self.mean[RUN])

    @property
    def sd_m(self) -> float:
        return math.sqrt(max(self.covariance[RUN, RUN], 0))

    def reversed(self) -> "Belief":
        return Belief(REVERSAL @ self.mean, REVERSAL @ self.covariance @ REVERSAL)


def unplaced(run_m: float, noise: Noise) -> Belief:
    sds = [UNKNOWN_RUN_M, SCALE_SD, 1.0, noise.drift_m, noise.drift_m, noise.offset_m]
    return Belief(np.array([run_m, 0, 0, 0, 0, 0.0]), np.diag(np.square(sds)))


class Motion:
    """One step of the odometer."""

    def __init__(
        self, interval_s: float, step_m: float, change_mps: float, sure: bool, noise: Noise
    ):
        self.step_m = step_m
        scale = math.exp(-step_m / SCALE_MEMORY_M)
        drift = math.exp(-interval_s / DRIFT_TIME_S)
        offset = math.exp(-step_m / OFFSET_MEMORY_M)
        self.transition = np.diag([1, scale, float(not sure), drift, drift, offset])
        self.transition[RUN, SCALE] = step_m
        drift_variance = noise.drift_m**2 * (1 - drift**2)
        self._noise = np.diag(
            [
                ODOMETER_VARIANCE_M2_PER_M * step_m
                + (STANDING_VARIANCE_M2_PER_S + noise.slip_m**2) * interval_s
                + (SKEW_S * change_mps) ** 2,
                SCALE_SD**2 * (1 - scale**2),
                1e-4,
                drift_variance,
                drift_variance,
                noise.offset_m**2 * (1 - offset**2),
            ]
        )
        if not sure:
            self.transition[RUN, SPEED] = interval_s
            spread = GUESS_VARIANCE_M2_PER_S3 * interval_s
            self._noise[RUN, RUN] += spread * interval_s**2 / 3
            self._noise[RUN, SPEED] = self._noise[SPEED, RUN] = spread * interval_s / 2
            self._noise[SPEED, SPEED] += spread

    def predict(self, belief: Belief) -> Belief:
        mean = self.transition.dot(belief.mean)
        mean[RUN] += self.step_m
        spread = self.transition.dot(belief.covariance).dot(self.transition.T)
        return Belief(mean, spread + self._noise)


class Innovation:
    """A fix as seen from a path: at `run_m` along it, and so far to its left.

    `cost` is the negative log likelihood, less a constant.
    """

    def __init__(self, prior: Belief, foot: Foot, sense: int, run_m: float, noise: Noise):
        east, north = sense * foot.east, sense * foot.north
        self.prior = prior
        self._noise = noise
        self._sees = np.array([[1, 0, 0, east, north, 0], [0, 0, 0, -north, east, 1.0]])
        along_m, left_m = self._sees.dot(prior.mean).tolist()
        self._miss_m = (run_m - along_m, sense * foot.left_m - left_m)
        self._weigh()

    def allow_for_surprise(self, jumped: bool) -> bool:
        """Widens the prior to take in a fix that it cannot explain. False if nothing could."""
        if self.surprise <= SURPRISE:
            return True
        along_m, left_m = self._miss_m
        leap_m = math.hypot(along_m, left_m) if jumped else abs(left_m)
        if leap_m > LONGEST_LEAP_M + 4 * self._noise.drift_m:
            return False
        slip_m = 0.0 if jumped else along_m
        widening = np.diag([slip_m**2, 0, 0, leap_m**2, leap_m**2, 0])
        self.prior = Belief(self.prior.mean, self.prior.covariance + widening)
        self._weigh()
        self.cost += SURPRISE_COST
        return True

    def posterior(self) -> Belief:
        gain = self._shared.dot(self._inverse)
        covariance = self.prior.covariance - gain.dot(self._shared.T)
        return Belief(self.prior.mean + gain.dot(self._miss_m), (covariance + covariance.T) / 2)

    def _weigh(self) -> None:
        self._shared = self.prior.covariance.dot(self._sees.T)
        (a, b), (_, d) = self._sees.dot(self._shared).tolist()
        a, d = a + self._noise.jitter_m**2 + self._noise.surge_m**2, d + self._noise.jitter_m**2
        determinant = a * d - b * b
        self._inverse = ((d / determinant, -b / determinant), (-b / determinant, a / determinant))
        x, y = self._miss_m
        self.surprise: float = (d * x * x - 2 * b * x * y + a * y * y) / determinant
        tail = (DEGREES_OF_FREEDOM + 2) / 2 * math.log1p(self.surprise / DEGREES_OF_FREEDOM)
        self.cost = tail + math.log(determinant) / 2
