"""What a healthy series does: a Bayesian regression, with AR(1) errors whose shocks are Student's.

The dependence on speed is a cubic in its logarithm plus a smooth curve of any shape, so that the
forecast is vague at a speed that has not been run and sharp at one that has.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from pipelines.alarms.findings import Observation
from pipelines.inputs import Floats
from pipelines.learnt import SavedFloats

REFERENCE_MPS = 25.0
FASTEST_MPS = 150.0
BUMP_WIDTH = 0.2
BUMPS = np.arange(-8, 9) * BUMP_WIDTH
# In standard deviations of the noise, in the order of `_terms`.
PRIOR_SD = np.array([100.0, 100, 15, 4, 100, 100, 30, 30, 100, 30])
TERMS = len(PRIOR_SD) + len(BUMPS)
LOG_SPEED, KNOWN = 1, 7

# The logarithm of the noise tends to rise with that of speed, and to fall on known track.
SPREAD_TERMS = [LOG_SPEED, KNOWN]
SPREAD_PRIOR = np.array([0.15, -0.5])
SPREAD_PRIOR_SD = np.array([0.3, 0.5])
CORRELATION_DOUBT = 12.0
WILD_SD = 12.0
BATCH = 16


def terms(seen: Observation) -> Floats:
    return _terms(
        seen.speed_mps,
        seen.standing_share,
        seen.speed_spread,
        seen.known_share,
        seen.baseline,
        seen.age,
    )


@lru_cache(maxsize=2048)
def _terms(
    speed_mps: float | None,
    standing: float,
    spread: float,
    known: float,
    baseline: float,
    age: float,
) -> Floats:
    row = np.zeros(TERMS)
    x = math.log(min(speed_mps or REFERENCE_MPS, FASTEST_MPS) / REFERENCE_MPS)
    moving, no_speed = 1 - standing, speed_mps is None
    curve = moving * x, moving * x**2, moving * x**3
    row[: len(PRIOR_SD)] = 1, *curve, no_speed, standing, spread, known, baseline, age
    row[len(PRIOR_SD) :] = moving * np.exp(-(((x - BUMPS) / BUMP_WIDTH) ** 2) / 2)
    return row


@dataclass
class Model:
    origin: float
    """Taken off every value, so that one far from zero loses no digits."""
    mean: SavedFloats
    covariance: SavedFloats
    scale: float
    """Of a shock, where `spread` is 1."""
    degrees: float = 5.0
    correlation: float = 0.0
    spread_slopes: SavedFloats = field(default_factory=SPREAD_PRIOR.copy)
    spread_doubts: SavedFloats = field(default_factory=SPREAD_PRIOR_SD.copy)
    spread_centre: SavedFloats = field(default_factory=lambda: np.zeros(2))
    batch_ratio: float = 1.0
    """How much more a sum of shocks varies than if they were independent."""
    count: int = 0
    """Of the windows that the noise rests on."""

    @property
    def persistence(self) -> float:
        """What evidence is divided by, where the noise may have a longer memory than is fitted."""
        chance, kept = math.sqrt(4 * BATCH / 3 / self.count), self.correlation
        # An error in a strong correlation is a large error in what a long run is worth.
        doubt = CORRELATION_DOUBT * kept**2 * (1 + kept) / (1 - kept) / self.count
        return (1 + doubt) * max(1.0, self.batch_ratio - 1.5 * chance)

    @property
    def sd(self) -> float:
        degrees = max(self.degrees, 3.5)
        return self.scale * math.sqrt(degrees / (degrees - 2) / (1 - self.correlation**2))

    def spread(self, row: Floats) -> float:
        """The noise here over the usual noise; on the high side where that is in doubt."""
        exponent = 0.0
        for n, term in enumerate(SPREAD_TERMS):
            away = row.item(term) - self.spread_centre.item(n)
            exponent += self.spread_slopes.item(n) * away + (self.spread_doubts.item(n) * away) ** 2
        return math.exp(exponent)

    def expect(self, row: Floats) -> tuple[float, float]:
        """The level, and the variance of that estimate."""
        return self.origin + float(row @ self.mean), max(float(row @ self.covariance @ row), 0.0)

    def half_band(self, spread: float, doubt: float) -> float:
        """Of the 95 % forecast. Correlation sums shocks, which thins their tails."""
        kept = self.correlation**2
        lone = _quantile(self.degrees) * self.scale / math.sqrt(1 - kept)
        return math.hypot(spread * (lone + kept * (1.96 * self.sd - lone)), 1.96 * math.sqrt(doubt))

    def log_density(self, shocks: Floats) -> Floats:
        """But for a constant. `shocks` are in units of their scale."""
        return np.asarray(-(self.degrees + 1) / 2 * np.log1p(shocks * shocks / self.degrees))


@lru_cache(maxsize=16)
def _quantile(degrees: float) -> float:
    return float(stdtrit(degrees, 0.975))
