"""A particle filter that does not run out of particles.

Given its parameters, a particle's strain is a curve plus a random walk, which a scalar Kalman
filter follows; so only the three parameters are sampled. A measurement that would leave too few
particles with weight is taken in by parts. After each resampling the parameters get noise that
shrinks with the cloud, as in the paper, but a Metropolis test on all the measurements accepts or
refuses each step. So the noise parts the copies without blurring what has been learnt.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pipelines.inputs import Floats
from pipelines.prognosis.settlement.laws import SCALE, Law
from pipelines.prognosis.settlement.particles import ParticleFilter, reweighted, systematic_resample
from pipelines.prognosis.settlement.settings import SettlementSettings
from pipelines.settlement_series import LARGEST_STRAIN

LEAST_EFFECTIVE_SHARE = 0.5
MOST_PARTS = 10
MOVES = 5
ROWS_AT_ONCE = 16
# A move reads the whole series again. Waiting until that has grown keeps the total work linear.
GROWTH_BETWEEN_MOVES = 1.05


@dataclass(frozen=True)
class _Fit:
    """Of each particle, after some measurements."""

    mean: Floats
    variance: Floats
    earlier: Floats
    """The log likelihood of all measurements but the latest."""
    latest: Floats
    score: Floats
    """Of the latest measurement, in deviations from its prediction."""


class MarginalFilter(ParticleFilter):
    def __init__(
        self, law: Law, settings: SettlementSettings, datum: float, rng: np.random.Generator
    ):
        super().__init__(law, settings, datum, rng)
        self._counts, self._strains = [0.0], [datum]
        self._moved_at = 0
        self._logged[SCALE] = True  # There the ridge between scale and shape is nearly straight.
        self._fit = self._start(settings.particles)

    def update(self, cycles: float, strain: float) -> float:
        self._counts.append(cycles)
        self._strains.append(strain)
        self._fit = self._follow(self.parameters, self._fit, len(self._counts) - 1)
        lower = float(self.weights @ ndtr(self._fit.score))

        may_move = len(self._counts) >= int(GROWTH_BETWEEN_MOVES * self._moved_at)
        left = 1.0
        for parts_left in reversed(range(MOST_PARTS if may_move else 1)):
            part = self._bearable_part(left) if parts_left else left
            self.weights, log_evidence = reweighted(self.weights, part * self._fit.latest)
            self.log_evidence += log_evidence
            left -= part
            if not left:
                break
            self._resample()
            for _ in range(MOVES):
                self._move(1 - left)
            self._moved_at = len(self._counts)
        self.cycles, self.mean, self.variance = cycles, self._fit.mean, self._fit.variance
        return lower

    def _start(self, count: int) -> _Fit:
        variance = (self.settings.measurement_cov * self.datum) ** 2
        return _Fit(np.full(count, self.datum), np.full(count, variance), *np.zeros((3, count)))

    def _follow(self, parameters: Floats, fit: _Fit, first: int) -> _Fit:
        """Runs each particle's Kalman filter on, from measurement `first`."""
        for start in range(first, len(self._counts), ROWS_AT_ONCE):
            counts = np.array(self._counts[start - 1 : start + ROWS_AT_ONCE])
            curves = self.law.strain(parameters, counts)
            variances = self.law.noise_variances(parameters, counts, curves)
            readings = self._strains[start : start + ROWS_AT_ONCE]
            for step in zip(np.diff(curves).T, variances.T, readings, strict=True):
                fit = self._corrected(fit, *step)
        return fit

    def _corrected(self, fit: _Fit, growth: Floats, added_variance: Floats, strain: float) -> _Fit:
        settings = self.settings
        mean, variance = fit.mean + growth, fit.variance + added_variance
        # The error goes with the true strain. Scaling it by the reading would favour low readings.
        error_variance = settings.measurement_cov**2 * (mean**2 + variance)
        total = variance + error_variance + settings.measurement_floor**2
        score = (strain - mean) / np.sqrt(total)
        sound = (1 - settings.outlier_share) * np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi * total)
        # A wild reading could be anything, and so says nothing.
        likelihood = sound + max(settings.outlier_share / LARGEST_STRAIN, 1e-300)
        trust, gain = sound / likelihood, variance / total
        shift = gain * (strain - mean)
        return _Fit(
            mean + trust * shift,
            variance * (1 - trust * gain) + trust * (1 - trust) * shift**2,
            fit.earlier + fit.latest,
            np.log(likelihood),
            score,
        )

    def _bearable_part(self, left: float) -> float:
        """The most of the latest log likelihood that leaves enough particles effective."""
        relative = self._fit.latest - self._fit.latest.max()

        def bearable(part: float) -> bool:
            weights = self.weights * np.exp(part * relative)
            least = LEAST_EFFECTIVE_SHARE * len(weights)
            return bool(weights.sum() ** 2 > least * (weights @ weights))

        if bearable(left):
            return left
        low, high = 0.0, left
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (middle, high) if bearable(middle) else (low, middle)
        return low

    def _resample(self) -> None:
        chosen = systematic_resample(self.weights, self.rng)
        self.parameters = self.parameters[chosen]
        self._fit = _Fit(*(column[chosen] for column in vars(self._fit).values()))
        self.weights = np.full(len(chosen), 1 / len(chosen))

    def _move(self, taken: float) -> None:
        """A step along the difference of two other particles, which has the cloud's own shape."""
        count, logged = len(self.weights), self._logged
        places = self.parameters.copy()
        places[:, logged] = np.log(places[:, logged])
        one, other = self.rng.integers(count, size=(2, count))
        steps = (places[one] - places[other]) * 0.1 ** self.rng.random((count, 1))
        proposed = places + steps
        proposed[:, logged] = np.exp(proposed[:, logged])

        prior_ratio = self.law.density(proposed) / self.law.density(self.parameters)
        prior_ratio *= np.exp(steps[:, logged].sum(axis=1))
        old, new = self._fit, self._follow(proposed, self._start(count), 1)
        gain = new.earlier - old.earlier + taken * (new.latest - old.latest)
        accepted = self.rng.random(count) < prior_ratio * np.exp(np.minimum(gain, 100))
        self.parameters = np.where(accepted[:, None], proposed, self.parameters)
        pairs = zip(vars(new).values(), vars(old).values(), strict=True)
        self._fit = _Fit(*(np.where(accepted, *pair) for pair in pairs))
