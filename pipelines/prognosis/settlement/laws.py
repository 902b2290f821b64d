"""The two rival laws of settlement, each with priors on its scale, its shape and its noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats
from pipelines.prognosis.settlement.ballast import StrainTable
from pipelines.prognosis.settlement.settings import SettlementSettings

SCALE, SHAPE, NOISE = range(3)
TAIL_REACH = 1000.0
STRAIN_STEP = 0.001
EDGE_SHARE = 0.03
# The shear and the volumetric strain each take the noise, and a third of the latter is vertical.
VERTICAL_VARIANCE = 1 + 1 / 9

_strain_table = lru_cache(maxsize=4)(StrainTable)


@dataclass(frozen=True)
class Prior:
    """Uniform from `low` to `high`, in the value or in its logarithm."""

    low: float
    high: float
    logarithmic: bool = False
    tails: float = 0.0
    """The share that lies outside, log-uniformly up to TAIL_REACH times either way."""

    @property
    def bounds(self) -> tuple[float, float]:
        reach = TAIL_REACH if self.tails else 1
        return self.low / reach, self.high * reach

    def quantile(self, shares: Floats) -> Floats:
        inner = np.clip((shares - self.tails / 2) / (1 - self.tails), 0, 1)
        if self.logarithmic:
            values = self.low * (self.high / self.low) ** inner
        else:
            values = self.low + (self.high - self.low) * inner
        if self.tails:
            outer = shares - np.clip(shares, self.tails / 2, 1 - self.tails / 2)
            values = values * TAIL_REACH ** (2 * outer / self.tails)
        return np.asarray(values)

    def density(self, values: Floats) -> Floats:
        width = (
            values * math.log(self.high / self.low) if self.logarithmic else self.high - self.low
        )
        density = ((values >= self.low) & (values <= self.high)) * (1 - self.tails) / width
        if self.tails:
            lowest, highest = self.bounds
            in_tail = (density == 0) & (values >= lowest) & (values <= highest)
            density += in_tail * self.tails / (2 * math.log(TAIL_REACH) * values)
        return np.asarray(density)


@dataclass(frozen=True)
class Law:
    """Parameters are an array with a row per particle, and the columns SCALE, SHAPE and NOISE."""

    names: tuple[str, str, str]
    priors: tuple[Prior, Prior, Prior]
    curve: Callable[[Floats, Floats, Floats], Floats]
    shape_straightens: bool
    """Whether a larger shape parameter makes the curve straighter."""
    noise_steps: Callable[[Floats, Floats], Floats]
    """How many steps the model's random walk has taken, by counts of cycles and their strains."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """A Latin hypercube."""
        return np.column_stack(
            [
                prior.quantile((rng.permutation(count) + rng.random(count)) / count)
                for prior in self.priors
            ]
        )

    def density(self, parameters: Floats) -> Floats:
        each = [prior.density(row) for prior, row in zip(self.priors, parameters.T, strict=True)]
        return np.asarray(np.prod(each, axis=0))

    def at_edge(self, parameters: Floats) -> NDArray[np.bool_]:
        """As large, as small or as straight as the prior allows. The truth may be more so."""
        ends = np.array([EDGE_SHARE, 1 - EDGE_SHARE])
        (least, most), (low, high) = (self.priors[each].quantile(ends) for each in (SCALE, SHAPE))
        scales, shapes = parameters[:, SCALE], parameters[:, SHAPE]
        straightest = shapes > high if self.shape_straightens else shapes < low
        return np.asarray(straightest | (scales < least) | (scales > most))

    def strain(self, parameters: Floats, cycles: Floats) -> Floats:
        """Without noise: a row per particle, a column per count of cycles."""
        return self.curve(parameters[:, SCALE], parameters[:, SHAPE], cycles)

    def noise_variances(self, parameters: Floats, cycles: Floats, strains: Floats) -> Floats:
        """What each particle's random walk gains from one count of cycles to the next."""
        steps = np.abs(np.diff(self.noise_steps(cycles, strains)))
        return np.asarray(VERTICAL_VARIANCE * parameters[:, NOISE, None] ** 2 * steps)


def logarithmic_strain(slope: Floats, onset_cycles: Floats, cycles: Floats) -> Floats:
    """A + B·ln n once n is well past the onset, exp(-A/B), but starting from zero."""
    return np.asarray(slope[:, None] * np.log1p(cycles / onset_cycles[:, None]))


def laws_of(settings: SettlementSettings) -> dict[str, Law]:
    def noise_steps(cycles: Floats, strains: Floats) -> Floats:
        if settings.noise_step == "strain":
            return strains / STRAIN_STEP
        duty_cycles = cycles / settings.duty_cycle
        return duty_cycles if settings.noise_step == "duty_cycle" else np.log2(1 + duty_cycles)

    noise = Prior(*settings.model_noise)
    return {
        "physics": Law(
            ("alpha", "beta", "physics_noise"),
            (Prior(*settings.alpha, tails=settings.alpha_tails), Prior(*settings.beta), noise),
            _strain_table(settings.ballast).strain,
            False,
            noise_steps,
        ),
        "log": Law(
            ("log_slope", "log_onset_cycles", "log_noise"),
            (Prior(*settings.log_slope, True), Prior(*settings.log_onset_cycles, True), noise),
            logarithmic_strain,
            True,
            noise_steps,
        ),
    }
