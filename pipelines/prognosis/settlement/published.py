"""The paper's filter: a bootstrap filter whose parameters wander less and less (Algorithm 2)."""

import numpy as np
from scipy.special import ndtr

from pipelines.inputs import Floats
from pipelines.prognosis.settlement.laws import Law
from pipelines.prognosis.settlement.particles import ParticleFilter, reweighted, systematic_resample
from pipelines.prognosis.settlement.settings import SettlementSettings

FIRST_STEP = 0.05
"""Of the prior's range from 5 % to 95 %."""
TARGET_SPREAD = 0.1
"""Of the prior's."""
SHRINK_RATE = 0.9


def relative_spread(parameters: Floats) -> Floats:
    """The relative median absolute deviation of each column."""
    median = np.median(parameters, axis=0)
    return np.asarray(np.median(np.abs(parameters - median), axis=0) / np.maximum(median, 1e-12))


def shrunk(variances: Floats, spread: Floats, target: Floats) -> Floats:
    """Eq. 26. The variances grow again where the spread is under its target."""
    return variances * (1 - SHRINK_RATE * (1 - target / np.maximum(spread, 1e-12)))


class PublishedFilter(ParticleFilter):
    def __init__(
        self, law: Law, settings: SettlementSettings, datum: float, rng: np.random.Generator
    ):
        super().__init__(law, settings, datum, rng)
        ends = np.column_stack([prior.quantile(np.array([0.05, 0.95])) for prior in law.priors])
        ends[:, self._logged] = np.log(ends[:, self._logged])
        self._first_variances = (FIRST_STEP * (ends[1] - ends[0])) ** 2
        self._target = TARGET_SPREAD * relative_spread(self.parameters)
        self.walk_variances: Floats = self._first_variances

    def update(self, cycles: float, strain: float) -> float:
        if cycles > self.cycles:
            self._wander()
            self._advance(cycles)
        deviation = np.hypot(
            self.settings.measurement_cov * strain, self.settings.measurement_floor
        )
        scores = (strain - self.mean) / deviation
        weights, log_evidence = reweighted(
            self.weights, -0.5 * (scores**2 + np.log(2 * np.pi * deviation**2))
        )
        self.log_evidence += log_evidence
        chosen = systematic_resample(weights, self.rng)
        self.parameters, self.mean = self.parameters[chosen], self.mean[chosen]
        variances = shrunk(self.walk_variances, relative_spread(self.parameters), self._target)
        # A cloud that has collapsed has no spread, and eq. 26 would divide by it.
        self.walk_variances = np.minimum(variances, self._first_variances)
        return float(ndtr(scores).mean())

    def _wander(self) -> None:
        steps = np.sqrt(self.walk_variances) * self.rng.standard_normal(self.parameters.shape)
        moved = np.where(self._logged, self.parameters * np.exp(steps), self.parameters + steps)
        self.parameters = np.clip(moved, *np.transpose([each.bounds for each in self.law.priors]))

    def _advance(self, cycles: float) -> None:
        span = np.array([self.cycles, cycles])
        strains = self.law.strain(self.parameters, span)
        variance = self.law.noise_variances(self.parameters, span, strains)
        self.mean = self.mean + self.rng.normal(np.diff(strains), np.sqrt(variance))[:, 0]
        self.cycles = cycles
