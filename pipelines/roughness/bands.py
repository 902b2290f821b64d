"""The wavelength bands, and what a sensor's noise does to each."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipelines.inputs import Floats
from pipelines.signal.bands import butterworth_gain

FILTER_ORDER = 4
SAMPLES_PER_WAVE = 3.0


@dataclass(frozen=True)
class Band:
    name: str
    shortest_m: float
    longest_m: float
    max_noise_m: float
    """About a quarter of good track's standard deviation in the band; for D2, half."""
    settling_m: float
    """How far from the end of the data the band's error is down to about 2 %."""

    def gain(self, per_m: Floats) -> Floats:
        return butterworth_gain(per_m, 1 / self.longest_m, 1 / self.shortest_m, FILTER_ORDER)

    def noise_m(self, curvature_noise: Floats) -> Floats:
        """The rms height that white noise in the rail's curvature integrates to.

        A sensor's noise density N at speed v gives a curvature noise of N²/v³ per cycle per metre.
        """
        return np.asarray(np.sqrt(curvature_noise * self._reach_m3))

    def highest_speed_mps(self, rate_hz: float) -> float:
        return self.shortest_m * rate_hz / SAMPLES_PER_WAVE

    @cached_property
    def _reach_m3(self) -> float:
        per_m = np.geomspace(0.05 / self.longest_m, 10 / self.shortest_m, 2000)
        return float(np.trapezoid(self.gain(per_m) ** 2 / (2 * math.pi * per_m) ** 4, per_m))


D0 = Band("d0", 0.5, 3.0, 0.045e-3, 25.0)
D1 = Band("d1", 3.0, 25.0, 0.28e-3, 50.0)
D2 = Band("d2", 25.0, 70.0, 0.9e-3, 90.0)
BANDS = (D0, D1, D2)
