"""A second-order dynamic linear model that learns its observation variance.

The state is a level, its slope per window, and the level's dependence on the logarithm of speed
and on its square. Covariances are in units of the observation variance, so that the same numbers
serve a series of any scale (West and Harrison's conjugate form). The published rules leave the
terms of speed at 0; the first release's default rules used them, and its files hold them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipelines.inputs import Floats
from pipelines.learnt import SavedFloats

LEVEL, SLOPE = 0, 1
TRANSITION = np.eye(4)
TRANSITION[LEVEL, SLOPE] = 1
# The level then averages over some twenty windows.
EVOLUTION = np.diag([1e-3, 1e-6, 0.0, 0.0])
PRIOR = np.diag([10.0, 0.1**2, 100.0**2, 30.0**2])

# No single value may pull the model harder than one this many standard deviations out.
CLIP_SD = 3.0
FIRST_WEIGHT = 5.0
MAX_WEIGHT = 300.0


def regressors(log_speed_ratio: float) -> Floats:
    return np.array([1.0, 0.0, log_speed_ratio, log_speed_ratio**2])


def robust_sd(values: Floats) -> float:
    """Of the noise on a series, whatever its level, its slope and the odd outlier."""
    steps = np.diff(values)
    # The median deviation is 0.6745 σ, and a difference has twice the variance.
    return float(np.median(np.abs(steps - np.median(steps))) / 0.6745 or steps.std()) / 2**0.5


@dataclass(frozen=True)
class Dlm:
    """The prior for the next value."""

    mean: SavedFloats
    covariance: SavedFloats
    variance: float
    weight: float
    """How many values the variance rests on."""

    @staticmethod
    def starting_from(values: Floats) -> "Dlm":
        """A first guess that an outlier among `values` cannot spoil."""
        mean = np.array([np.median(values[:3]), 0.0, 0.0, 0.0])
        return Dlm(mean, PRIOR, 0.0, FIRST_WEIGHT).at_least(robust_sd(values))

    def at_least(self, sd: float) -> "Dlm":
        """With an observation error no smaller than this, nor than rounding."""
        least = max(sd, 1e-10 * abs(self.mean[LEVEL]), 1e-30) ** 2
        return self if self.variance >= least else replace(self, variance=least)

    def forecast(self, design: Floats) -> tuple[float, float]:
        """Mean and standard deviation."""
        spread = float(design @ self.covariance @ design) + 1
        return float(design @ self.mean), math.sqrt(spread * self.variance)

    def after(self, value: float, design: Floats) -> "Dlm":
        expected, sd = self.forecast(design)
        surprise = min(max((value - expected) / sd, -CLIP_SD), CLIP_SD)
        spread = sd**2 / self.variance
        gain = self.covariance @ design / spread
        weight = min(self.weight + 1, MAX_WEIGHT)
        variance = self.variance * (1 + (surprise**2 - 1) / weight)
        return Dlm(
            self.mean + gain * surprise * sd,
            self.covariance - np.outer(gain, gain) * spread,
            variance,
            weight,
        ).evolved()

    def evolved(self) -> "Dlm":
        covariance = TRANSITION @ self.covariance @ TRANSITION.T + EVOLUTION
        return Dlm(TRANSITION @ self.mean, covariance, self.variance, self.weight)

    def reset_to(self, value: float, design: Floats) -> "Dlm":
        """With its level moved so that it forecasts `value`, and free to move further."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[LEVEL] += value - design @ self.mean
        covariance[LEVEL, LEVEL] += PRIOR[LEVEL, LEVEL]
        return replace(self, mean=mean, covariance=covariance)
