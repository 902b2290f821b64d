"""The rate classifier: which gradual fault grows as this loss has, and how it will go on.

The thesis classifies by the rate alone, which cannot tell a fast joint from a slow mechanical
defect. Here the loss since the onset is rate·(exp(growth·t) − 1)/growth. On a grid of onsets and
growths the rate is a generalised least-squares fit, and each fault's time scale weighs the grid.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, exprel

from pipelines.circuit_layout import CircuitSettings
from pipelines.inputs import Floats
from pipelines.prognosis.circuits.grid import BLOCKS_PER_DAY, YEAR_DAYS, median
from pipelines.prognosis.circuits.learning import Scatter
from pipelines.prognosis.circuits.models import (
    DRIFT_DAYS,
    MILD,
    OTHER_TRACK,
    OWN,
    OWN_DRIFT,
    SAME_TRACK,
    STEEP,
)

# The columns of a section's history, which has a row a block. The three signals come first.
DAY, READINGS, WEATHER = 3, 4, 5
COLUMNS = 6

BIN_EDGES = np.linspace(0, 1, 29) ** 1.7
ONSETS = np.geomspace(0.7, 9, 44)
"""Multiples of the time since the loss was a quarter of what it is."""
BENDS = 9 * np.linspace(0, 1, 26) ** 1.5
"""The growth times the fault's age. The first is a straight line."""
UNEVENNESS = 0.02
"""How far a real fault strays from its curve on the way to failure, in shares of the margin."""
UNUSUAL = 0.002
"""The probability that a fault keeps to none of the time scales."""
POOR_FIT = 6
"""Mean squared error, in variances."""


@dataclass(frozen=True)
class Curves:
    """One entry for each point of the grid. Losses and rates are those of the present."""

    weights: Floats
    """A row for each gradual fault, whose sum is the evidence for it."""
    step_evidence: float
    loss: Floats
    loss_sd: Floats
    rate_per_day: Floats
    rate_relative_sd: Floats
    growth_per_day: Floats
    age_days: float
    season: float
    """What the section has lost at present to things other than the fault and the rain."""
    limit: float
    """The loss that takes the whole margin, as it is on average over the year."""
    limit_sd: float
    fits: bool


def fit_curves(
    history: Floats, today: float, scatter: Scatter, settings: CircuitSettings
) -> Curves | None:
    """None if there are too few readings, or no loss."""
    known = history[~np.isnan(history[:, OWN])]
    if len(known) < 6:
        return None
    reference = _reference(known, today, settings)
    contrast = np.eye(3)[OWN] - (0 if reference is None else np.eye(3)[reference])
    around = np.zeros(len(known)) if reference is None else known[:, reference]
    usable = ~np.isnan(around)
    losses, ages = (known[:, OWN] - around)[usable], today - known[usable, DAY]
    if len(losses) < 6 or (latest := median(losses[-3:])) <= 0:
        return None
    first = max(len(losses) - _blocks_above(losses, latest, 1 / 4), 1)
    quarter_days = max(float(ages[first - 1]), 1.0)

    window_days = max(3.5 * quarter_days, 15, float(ages[-6]) + 1)
    bins = np.searchsorted(BIN_EDGES[1:] * window_days, ages)
    blocks, age, loss, readings = (
        np.bincount(bins, each, len(BIN_EDGES))[:-1].astype(float)
        for each in (np.ones(len(ages)), ages, losses, known[usable, READINGS])
    )
    filled = blocks > 0
    blocks, readings = blocks[filled], readings[filled]
    age, loss = age[filled] / blocks, loss[filled] / blocks

    apart = np.abs(age[:, None] - age)
    season = settings.season_share * (1 if reference is None else OWN_DRIFT)
    slow = season**2 * (np.cos(2 * np.pi * apart / YEAR_DAYS) + np.exp(-apart / DRIFT_DAYS))
    averaged = (1 + blocks / BLOCKS_PER_DAY / (2 * scatter.drying_days)) ** -0.5
    wet = np.outer(averaged, averaged) * np.exp(-apart / scatter.drying_days)
    grown = np.minimum.accumulate(np.maximum(loss, 0))
    uneven = UNEVENNESS**2 * np.minimum(grown[:, None], grown)
    covariance = slow + uneven + contrast @ scatter.wet @ contrast * wet
    covariance += np.diag(1.5 * contrast @ scatter.white @ contrast / readings)
    whiten = solve_triangular(
        np.linalg.cholesky(covariance), np.eye(len(age)), lower=True, check_finite=False
    )

    onset = np.tile(ONSETS * quarter_days, len(BENDS))
    bend = np.repeat(BENDS, len(ONSETS))
    lived = np.maximum(1 - age / (ONSETS[:, None] * quarter_days), 0)
    bent = np.maximum(BENDS, 1e-6)[:, None, None]
    shapes = (np.expm1(bent * lived) / np.expm1(bent)).reshape(-1, len(age))
    # The rival: a step, at about the time since which the loss has been over half of what it is.
    newer = np.cumsum(blocks) - blocks
    since = np.maximum(_blocks_above(losses, latest, 1 / 2) + np.arange(-3, 4), 1)
    steps = np.clip((since[:, None] - newer) / blocks, 0, 1)
    white_shapes, white_loss = np.vstack([shapes, steps]) @ whiten.T, whiten @ loss
    precision = np.einsum("ij,ij->i", white_shapes, white_shapes) + 1
    size = white_shapes @ white_loss / precision
    misfit = white_loss @ white_loss - size**2 * precision
    # A loss that no curve fits says less about which of them it is.
    excess = max(float(misfit.min()) / len(age), 1)
    likelihood = np.exp((misfit.min() - misfit) / (2 * excess)) / np.sqrt(precision) * (size > 0)
    count = len(shapes)
    step_evidence = float(likelihood[count:].sum()) / (YEAR_DAYS * BLOCKS_PER_DAY)
    size, precision, white_shapes = (
        np.maximum(size[:count], 1e-6),
        precision[:count],
        white_shapes[:count],
    )

    first_rate = size / (onset * exprel(bend))
    weights = likelihood[:count] / size * _priors(first_rate, bend, onset, settings)
    best = int(weights.sum(axis=0).argmax())
    strayed = whiten @ uneven[0]
    echo = white_shapes @ strayed
    year = around[usable][ages < YEAR_DAYS]
    seen = 0 if reference is None else min(float(ages[0]) / YEAR_DAYS, 1)
    return Curves(
        weights=weights,
        step_evidence=step_evidence,
        loss=size + strayed @ white_loss - size * echo,
        loss_sd=np.sqrt(excess * ((1 - echo) ** 2 / precision + uneven[0, 0] - strayed @ strayed)),
        rate_per_day=first_rate * np.exp(bend),
        rate_relative_sd=np.minimum(np.sqrt(excess / precision) / size, 1),
        growth_per_day=bend / onset,
        age_days=float(onset[best]),
        season=median(year[-5 * BLOCKS_PER_DAY :])
        + float(whiten @ slow[0] @ (white_loss - size[best] * white_shapes[best])),
        limit=1 - float(year.mean()),
        limit_sd=settings.season_share * (0.8 - 0.55 * seen),
        fits=excess < POOR_FIT,
    )


def _blocks_above(losses: Floats, latest: float, share: float) -> int:
    """Since the loss was last near nothing for a while. A count is steadier than a crossing."""
    low = np.flatnonzero(losses < latest / 8)
    start = low[-min(len(low), 3 * BLOCKS_PER_DAY)] if len(low) else 0
    return int(np.sum(losses[start:] > share * latest))


def _reference(known: Floats, today: float, settings: CircuitSettings) -> int | None:
    """The signal that shows best what the section would do without its fault."""
    recent = known[known[:, DAY] > today - 120]
    for signal in (OTHER_TRACK, SAME_TRACK):
        there = ~np.isnan(recent[:, signal])
        if there[-3:].any() and there.mean() > 0.6:
            moved = abs(median(recent[-3 * BLOCKS_PER_DAY :, signal]))
            own = median(recent[-3 * BLOCKS_PER_DAY :, OWN])
            if moved < (8 * settings.season_share if signal == OTHER_TRACK else own / 3):
                return signal
    return None


def _priors(first_rate: Floats, bend: Floats, onset: Floats, settings: CircuitSettings) -> Floats:
    """Each gradual fault's probability of each grid cell, per unit of the logarithm of the rate."""
    steepness = np.log1p(bend / onset / first_rate)
    log_days = -np.log(first_rate * exprel(steepness))
    straight = bend == 0
    # From days and steepness to the grid's own measures. A year stands for all possible onsets.
    cell: Floats = (
        np.exp(log_days) * exprel(-steepness) * np.repeat(np.gradient(BENDS), len(ONSETS))
    )
    cell = np.where(straight, onset, cell) * math.log(ONSETS[1] / ONSETS[0]) / YEAR_DAYS

    def bell(values: Floats, mean: float, sd: float) -> Floats:
        return np.asarray(np.exp(-0.5 * ((values - mean) / sd) ** 2) / (sd * math.sqrt(2 * np.pi)))

    mild = np.where(straight, 0.4, 0.6 * bell(steepness, *MILD))
    steep = np.where(straight, 0, bell(steepness, *STEEP))
    any_shape = np.where(straight, 0.3, 0.7 * bell(steepness, 3, 3))
    rows = []
    for days, shape in (
        (settings.insulated_joint_days, mild),
        (settings.mechanical_defect_days, steep),
        (settings.ballast_degradation_days, mild),
    ):
        low, high = np.log(days)
        usual = expit((log_days - low) / 0.06 + 1) * expit((high - log_days) / 0.06 + 1)
        unusual = UNUSUAL * any_shape * bell(log_days, (low + high) / 2, 0.8)
        rows.append((usual / (high - low + 0.12) * shape + unusual) * cell)
    return np.array(rows)
