"""Both laws on one life of the ballast: how far to believe each, and whether to believe either."""

import numpy as np
from scipy.special import chdtri, ndtri, softmax

from pipelines.inputs import Floats
from pipelines.prognosis.settlement.laws import laws_of
from pipelines.prognosis.settlement.marginal import MarginalFilter
from pipelines.prognosis.settlement.particles import ParticleFilter
from pipelines.prognosis.settlement.published import PublishedFilter
from pipelines.prognosis.settlement.settings import SettlementSettings

OUTLIER_SCORE = 4.0
FALSE_MISFIT_CHANCE = 1e-5
MISFIT_WINDOW = 30
MOST_AT_EDGE = 0.9


class Rivals:
    def __init__(self, settings: SettlementSettings, datum: float):
        kind = MarginalFilter if settings.filter == "marginal" else PublishedFilter
        self.filters: dict[str, ParticleFilter] = {
            name: kind(law, settings, datum, np.random.default_rng([settings.seed, number]))
            for number, (name, law) in enumerate(laws_of(settings).items())
        }
        self._forecast = settings.forecast
        self._scores: list[float] = []

    def update(self, cycles: float, strain: float) -> None:
        shares = self.shares(self._forecast)
        lower = shares @ [each.update(cycles, strain) for each in self.filters.values()]
        score = np.clip(ndtri(np.clip(lower, 0, 1)), -OUTLIER_SCORE, OUTLIER_SCORE)
        self._scores = [float(score), *self._scores][:MISFIT_WINDOW]

    @property
    def log_bayes_factor(self) -> float:
        return self.filters["physics"].log_evidence - self.filters["log"].log_evidence

    def shares(self, forecast: str) -> Floats:
        """Of each law in a forecast."""
        if forecast == "average":
            return np.asarray(softmax([each.log_evidence for each in self.filters.values()]))
        return np.array([float(name == forecast) for name in self.filters])

    def weights(self, forecast: str) -> Floats:
        """Of all the particles, one law's after the other's."""
        pairs = zip(self.shares(forecast), self.filters.values(), strict=True)
        return np.concatenate([share * each.weights for share, each in pairs])

    @property
    def surprised(self) -> bool:
        return abs(self._scores[0]) >= OUTLIER_SCORE

    @property
    def misfit(self) -> bool:
        """Whether the last few measurements, of any number, scatter too much or lean one way."""
        scores = np.array(self._scores)
        counts = np.arange(1, len(scores) + 1)
        scattered = np.cumsum(scores**2) > chdtri(counts, FALSE_MISFIT_CHANCE)
        leaning = np.cumsum(scores) ** 2 / counts > chdtri(1, FALSE_MISFIT_CHANCE)
        return bool((scattered | leaning).any())

    @property
    def outside_prior(self) -> bool:
        """Whether nothing so far was expected, or the belief presses on the prior's edge."""
        if min(map(abs, self._scores)) >= OUTLIER_SCORE:
            return True
        pressing = [each.law.at_edge(each.parameters) for each in self.filters.values()]
        return bool(self.weights(self._forecast) @ np.concatenate(pressing) > MOST_AT_EDGE)
