"""What each fix says about the network: the lines near it, its noise and whether it jumped."""

import math

import numpy as np

from pipelines.inputs import Floats
from pipelines.route.hypotheses import Observation
from pipelines.route.network import Foot, Network, Vicinity, earth_centred
from pipelines.route.noise import USUAL_ACCURACY_M, NoiseGauge

# Fixes that come faster add nothing, since they share their error.
LEAST_INTERVAL_S = 0.75
ACCURACY_M = (1.0, 100.0)
RADIUS_M = (25.0, 100.0)
ROAMING_M = 150.0
AFRESH_S = 5.0
LONGEST_INTERVAL_S = 15.0
# Of a train, along and across the track together.
ACCELERATION_MPS2 = 2.0


class FixReader:
    def __init__(self, network: Network):
        self._network = network
        self._gauge = NoiseGauge()
        self._accuracy_m = USUAL_ACCURACY_M
        self.noise = self._gauge.noise(self._accuracy_m)
        self.interval_s = 1.0
        """The shorter of the last two between fixes, so an outage does not count."""
        self._vicinity: Vicinity | None = None
        self._recent: list[tuple[float, Floats]] = []
        self._afresh_s = -math.inf

    def observe(
        self, elapsed_s: float, lat: float | None, lon: float | None, accuracy_m: float | None
    ) -> Observation | None:
        """None if there is no fix to use."""
        if lat is None or lon is None or not (abs(lat) <= 90 and abs(lon) <= 180):
            return None
        accuracy_m = accuracy_m if accuracy_m and accuracy_m > 0 else USUAL_ACCURACY_M
        since_s = elapsed_s - self._recent[-1][0] if self._recent else 1.0
        if since_s < LEAST_INTERVAL_S or accuracy_m > ACCURACY_M[1]:
            return None
        self._accuracy_m = max(accuracy_m, ACCURACY_M[0])
        self.noise = self._gauge.noise(self._accuracy_m)
        point = earth_centred(lat, lon)
        self._recent = [*self._recent[-2:], (elapsed_s, point)]
        before_s = self._recent[1][0] - self._recent[0][0] if len(self._recent) > 1 else since_s
        self.interval_s = min(since_s, before_s, LONGEST_INTERVAL_S)

        if self._vicinity is None or not self._vicinity.covers(point, ROAMING_M):
            self._vicinity = Vicinity(self._network, lat, lon, ROAMING_M + RADIUS_M[1])
        radius_m = min(max(5 * self.noise.total_m, RADIUS_M[0]), RADIUS_M[1])
        feet = self._vicinity.feet(self._vicinity.flat(point), radius_m)
        if afresh := elapsed_s - self._afresh_s >= AFRESH_S:
            self._afresh_s = elapsed_s
        return Observation(feet, self.noise, self.interval_s, self._jumped(), afresh)

    def learn(self, seen: Observation, distance_m: float, foot: Foot | None) -> None:
        """From the last fix, which was taken at `foot` if anywhere."""
        if seen.feet:
            foot = foot or seen.feet[0]
            self._gauge.learn(self._recent[-1][0], self._accuracy_m, seen.feet, foot, seen.jumped)
            self._gauge.learn_along(self._recent[-1][0], distance_m, foot, seen.jumped)

    def _jumped(self) -> bool:
        """Whether the last fix is not where the two before it were heading."""
        if len(self._recent) < 3:
            return False
        (first_s, first), (second_s, second), (now_s, point) = self._recent
        interval_s = now_s - second_s
        if interval_s > self.interval_s + 2:
            return False
        ratio = interval_s / (second_s - first_s)
        miss_m = float(np.linalg.norm(point - second - ratio * (second - first)))
        noise_m = 3 * (1 + ratio) * self.noise.step_along_m(interval_s)
        return miss_m > noise_m + ACCELERATION_MPS2 * interval_s * (now_s - first_s) / 2
