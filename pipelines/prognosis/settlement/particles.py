"""What the two particle filters share: the cloud, its resampling and its forecast."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats
from pipelines.prognosis.life import first_passage
from pipelines.prognosis.settlement.laws import Law
from pipelines.prognosis.settlement.settings import SettlementSettings

FORECAST_STEPS = 40
PARTICLES_IN_CACHE = 625
# A random walk also crosses a limit between the steps at which it is looked at. Bringing the limit
# nearer by this many deviations of a step, -ζ(1/2)/√(2π), makes up for that.
OVERSHOOT = 0.5826


def systematic_resample(weights: Floats, rng: np.random.Generator) -> NDArray[np.intp]:
    """Each particle is chosen its expected number of times, rounded up or down."""
    teeth = (rng.random() + np.arange(len(weights))) / len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), teeth, "right"), len(weights) - 1)


def reweighted(weights: Floats, log_likelihoods: Floats) -> tuple[Floats, float]:
    """The new weights, and the logarithm of the mean likelihood."""
    with np.errstate(divide="ignore"):
        logs = np.log(weights) + log_likelihoods
    scaled = np.exp(logs - logs.max())
    return scaled / scaled.sum(), float(logs.max() + np.log(scaled.sum()))


class ParticleFilter(ABC):
    """One law's belief. Cycles count from the datum; each particle's strain is Gaussian."""

    def __init__(
        self, law: Law, settings: SettlementSettings, datum: float, rng: np.random.Generator
    ):
        self.law, self.settings, self.datum, self.rng = law, settings, datum, rng
        count = settings.particles
        self.cycles = 0.0
        self.log_evidence = 0.0
        self.parameters = law.draw(count, rng)
        self.weights: Floats = np.full(count, 1 / count)
        self.mean: Floats = np.full(count, datum)
        self.variance: Floats = np.zeros(count)
        self._logged = np.array([prior.logarithmic for prior in law.priors])
        """Which parameters move in their logarithm."""
        # Drawn once, so that chance does not move the forecast from one measurement to the next.
        self._shocks = rng.standard_normal((count, FORECAST_STEPS + 1))

    @abstractmethod
    def update(self, cycles: float, strain: float) -> float:
        """Takes a measurement. Returns the probability that had been given to a lower one."""

    def strains(self) -> Floats:
        return np.asarray(self.mean + np.sqrt(self.variance) * self._shocks[:, 0])

    def remaining_cycles(self, limit: float, horizon_cycles: float) -> Floats:
        """Of each particle: 0 if it is past the limit, infinite if it lasts to the horizon."""
        # Steps are even in the root of log time: short where the forecast is sharpest.
        growths = np.log(horizon_cycles / self.cycles) * np.linspace(0, 1, FORECAST_STEPS + 1) ** 2
        cycles = self.cycles * np.exp(growths)
        strains, crossings = self.strains(), []
        for first in range(0, len(strains), PARTICLES_IN_CACHE):
            some = slice(first, first + PARTICLES_IN_CACHE)
            paths = self.law.strain(self.parameters[some], cycles)
            deviations = np.sqrt(self.law.noise_variances(self.parameters[some], cycles, paths))
            paths += (strains[some] - paths[:, 0])[:, None]
            walks = np.cumsum(self._shocks[some, 1:] * deviations, axis=1)
            paths[:, 1:] += walks + OVERSHOOT * deviations
            crossings.append(first_passage(growths, paths, limit))
        return np.asarray(self.cycles * np.expm1(np.concatenate(crossings)))
