"""Fits a `Model` to a series.

The noise is fitted to the windows in hand. Older ones live on in `Settled`, which anchors the level
against a drift.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln

from pipelines.alarms.changes.model import (
    BATCH,
    BUMPS,
    PRIOR_SD,
    SPREAD_PRIOR,
    SPREAD_PRIOR_SD,
    SPREAD_TERMS,
    TERMS,
    WILD_SD,
    Model,
    terms,
)
from pipelines.alarms.findings import Observation
from pipelines.inputs import Floats
from pipelines.learnt import SavedFloats

BUMP_SDS = np.array([0.1, 0.5, 2.0, 8.0, 32.0])
BUMP_ODDS = np.array([0.6, 0.25, 0.12, 0.03, 0.001])
DEGREES = np.array([2.5, 3, 4, 5, 7, 10, 16, 30])
_LOG_NORMS = gammaln((DEGREES + 1) / 2) - gammaln(DEGREES / 2) - np.log(DEGREES) / 2
MAX_CORRELATION = 0.95
NOISE_MEMORY = 4000
NOISE_CHANGE = 0.15
MAX_SETTLED = 50_000


@dataclass
class Settled:
    """The normal equations of the windows that are no longer held."""

    information: SavedFloats = field(default_factory=lambda: np.zeros((TERMS, TERMS)))
    moment: SavedFloats = field(default_factory=lambda: np.zeros(TERMS))
    count: float = 0.0


def fit(
    history: Sequence[Observation], settled: Settled, earlier: Model | None, fresh: int = 0
) -> Model:
    """By reweighted least squares, turn about with the noise.

    It starts from `earlier`, which had not seen the last `fresh` windows.
    """
    rows, values = _arrays(history)
    origin = earlier.origin if earlier else float(np.median(values))
    least = _least_scale(values)
    values = values - origin
    extent = max(_typical(values - np.median(values)), least)
    model = Model(origin, np.zeros(TERMS), np.zeros((TERMS, TERMS)), extent, count=len(values))
    model.spread_centre = rows[:, SPREAD_TERMS].mean(axis=0)
    if earlier:
        model.mean, model.scale, model.degrees = earlier.mean, earlier.scale, earlier.degrees
        model.correlation, model.spread_slopes = earlier.correlation, earlier.spread_slopes
    for _ in range(5 if earlier is None else 1 if settled.count else 2):
        information, moment = _equations(model, rows, values)
        # A series with little noise must still be free to follow its speed.
        unit = max(model.sd, extent / 10) / model.scale
        inverse = _posterior(
            information + settled.information, moment + settled.moment, model, unit
        )
        model.mean = inverse @ (moment + settled.moment)
        used = min(float(np.sum(inverse * information)), len(values) / 2)
        _fit_noise(model, rows, values - rows @ model.mean, used, max(least, extent / 1000))
    if earlier and settled.count:
        _steady(model, earlier, fresh)
    model.covariance = inverse * model.scale**2
    return model


def settle(settled: Settled, model: Model, oldest: Sequence[Observation]) -> None:
    rows, values = _arrays(oldest)
    information, moment = _equations(model, rows, values - model.origin)
    kept = min(1.0, MAX_SETTLED / (settled.count + len(values)))
    settled.information = kept * (settled.information + information)
    settled.moment = kept * (settled.moment + moment)
    settled.count = kept * (settled.count + len(values))


def whitened(series: Floats, correlation: float) -> Floats:
    """Along the first axis."""
    shocks = series.copy()
    shocks[1:] -= correlation * series[:-1]
    shocks[0] *= math.sqrt(1 - correlation**2)
    return shocks


def _arrays(history: Sequence[Observation]) -> tuple[Floats, Floats]:
    return np.array([terms(each) for each in history]), np.array([each.value for each in history])


def _typical(errors: Floats) -> float:
    """A standard deviation that wild values cannot spoil."""
    middle = len(errors) // 2
    return float(np.partition(np.abs(errors), middle)[middle]) / 0.6745


def _least_scale(values: Floats) -> float:
    """A rounded series can stand still for long, and is no surer than its last digit for that."""
    gaps = np.diff(np.unique(values))
    rounding = float(gaps.min()) / 2 if 0 < len(gaps) < len(values) / 2 else 0.0
    return max(rounding, 1e-10 * abs(float(np.median(values))), 1e-30)


def _spreads(model: Model, rows: Floats) -> Floats:
    return np.asarray(np.exp((rows[:, SPREAD_TERMS] - model.spread_centre) @ model.spread_slopes))


def _equations(model: Model, rows: Floats, values: Floats) -> tuple[Floats, Floats]:
    spreads = _spreads(model, rows)
    design = whitened(rows / spreads[:, None], model.correlation)
    target = whitened(values / spreads, model.correlation)
    shocks = (target - design @ model.mean) / model.scale
    weighted = design.T * np.minimum((model.degrees + 1) / (model.degrees + shocks**2), 1)
    return weighted @ design, weighted @ target


def _posterior(information: Floats, moment: Floats, model: Model, unit: float) -> Floats:
    """The covariance over the scale squared. The evidence says how wavy the speed curve may be."""
    ratio = model.sd / model.scale

    def precision(bump_sd: float) -> Floats:
        prior_sd = np.append(PRIOR_SD * unit, np.full(len(BUMPS), bump_sd * ratio))
        return np.asarray(information + np.diag(prior_sd**-2 + 1e-12 * information.diagonal()))

    each = np.array([precision(bump_sd) for bump_sd in BUMP_SDS])
    scaled = moment / model.scale
    explained = np.linalg.solve(each, np.tile(scaled[:, None], (len(each), 1, 1)))[..., 0] @ scaled
    evidence = (explained - np.linalg.slogdet(each)[1]) / 2 - len(BUMPS) * np.log(BUMP_SDS)
    odds = BUMP_ODDS * np.exp(evidence - evidence.max())
    inverse = np.linalg.inv(precision(math.sqrt(odds @ BUMP_SDS**2 / odds.sum())))
    return np.asarray((inverse + inverse.T) / 2)


def _fit_noise(model: Model, rows: Floats, errors: Floats, used: float, least: float) -> None:
    """`used` is the number of degrees of freedom that the regression took."""
    count = len(errors)
    errors = errors / _spreads(model, rows)
    errors = (errors - np.median(errors)) * math.sqrt(count / (count - used - 1))
    typical = max(_typical(errors), least)
    tame = np.clip(errors / typical, -3.5, 3.5)
    lagged = float(tame[1:] @ tame[:-1]) / max(float(tame @ tame), 1e-9)
    # The regression takes the slowest part of the noise with it.
    model.correlation = min(max(lagged + (1 + lagged) * used / count / 2, 0.0), MAX_CORRELATION)

    shocks = whitened(errors, model.correlation)
    typical = max(_typical(shocks), least)
    # A glitch says nothing of the tails.
    squares = (shocks[np.abs(shocks) < 2 * WILD_SD * typical] / typical) ** 2
    degrees, variances = DEGREES[:, None], np.ones((len(DEGREES), 1))
    for _ in range(4):
        weights = 1 / (degrees + squares / variances)
        variances = np.maximum((weights @ squares / weights.sum(axis=1))[:, None], 1e-6)
    misfit = (DEGREES + 1) / 2 * np.log1p(squares / (degrees * variances)).sum(axis=1)
    evidence = len(squares) * (_LOG_NORMS - np.log(variances[:, 0]) / 2) - misfit
    odds = np.exp(evidence - evidence.max())
    odds /= odds.sum()
    model.degrees = float(1 / (odds @ (1 / DEGREES)))
    model.scale = max(typical * math.sqrt(odds @ variances[:, 0]), least)

    shocks = shocks / model.scale
    _fit_spread(model, rows[:, SPREAD_TERMS] - model.spread_centre, shocks**2)
    tame = np.clip(shocks, -3, 3)
    sums = np.convolve(tame - tame.mean(), np.ones(BATCH), "valid")
    model.batch_ratio = float(np.mean(sums**2)) / (BATCH * max(float(tame.var()), 1e-9))


def _fit_spread(model: Model, away: Floats, squares: Floats) -> None:
    """One step of Fisher scoring."""
    degrees, prior = model.degrees, SPREAD_PRIOR_SD**-2
    score = ((degrees + 1) * squares / (degrees + squares) - 1) @ away
    score -= prior * (model.spread_slopes - SPREAD_PRIOR)
    covariance = np.linalg.inv(2 * degrees / (degrees + 3) * away.T @ away + np.diag(prior))
    model.spread_slopes = np.clip(model.spread_slopes + covariance @ score, -2, 2)
    model.spread_doubts = np.sqrt(covariance.diagonal())


def _steady(model: Model, earlier: Model, fresh: int) -> None:
    """Averages the noise with earlier fits, unless it has plainly changed."""
    moved = (model.spread_centre - earlier.spread_centre) @ model.spread_slopes
    growth = math.log(model.scale / earlier.scale) - float(moved)
    if max(abs(growth), abs(model.correlation - earlier.correlation)) > NOISE_CHANGE:
        return
    model.count = min(earlier.count + fresh, NOISE_MEMORY)
    old = max(1 - 2 * fresh / model.count, 0.0)
    model.scale *= math.exp(-old * growth)
    model.correlation += old * (earlier.correlation - model.correlation)
    model.degrees = 1 / (old / earlier.degrees + (1 - old) / model.degrees)
    model.batch_ratio += old * (earlier.batch_ratio - model.batch_ratio)
    model.spread_slopes = old * earlier.spread_slopes + (1 - old) * model.spread_slopes
