"""Remaining life by Monte Carlo, with the thesis's five sources of uncertainty (section 5-7)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import exprel, ndtri

from pipelines.inputs import Floats
from pipelines.prognosis.circuits.curves import UNEVENNESS, Curves
from pipelines.prognosis.circuits.grid import BLOCKS_PER_DAY, YEAR_DAYS
from pipelines.prognosis.circuits.results import SOURCES, Life
from pipelines.prognosis.life import first_passage, quantiles

HORIZON_DAYS = 3650
BAND = (0.5, 0.025, 0.975)
RUNS_PER_SOURCE = 120
PATH = np.linspace(0, 1, 13)
# How far the future strays from the curve, in logarithms: the thesis's δ. Set on simulated faults.
RATE_WANDER, GROWTH_WANDER = 0.08, 0.2
SLACKENING = 1.5
"""Times those, on the slow side: few things grow faster than an exponential, and many slower."""


@dataclass(frozen=True)
class Surroundings:
    """What else pulls the current down, in shares of the margin."""

    weather: Floats
    """The loss to rain in each block so far."""
    daily_dip: float
    noise_sd: float
    season_sd: float
    readings_per_day: float


@lru_cache(maxsize=2)
def _draws(runs: int) -> tuple[Floats, Floats]:
    """Uniform and normal numbers for the whole forecast, then for each source alone.

    They are the same every day, so a forecast changes only when the evidence does.
    """
    random = np.random.default_rng(0)
    sources = [0, 1, 1, 2, 2, 3, 3, 3, 4, 4]

    def strata(count: int) -> Floats:
        return random.permuted(np.tile((np.arange(count) + 0.5) / count, (len(sources), 1)), axis=1)

    alone = [
        np.where(np.equal(sources, source)[:, None], strata(RUNS_PER_SOURCE), 0.5)
        for source in range(len(SOURCES))
    ]
    uniform = np.hstack([strata(runs), *alone])
    return uniform, ndtri(uniform)


def forecast(curves: Curves, chances: Floats, around: Surroundings, runs: int) -> Life:
    """`chances` are those of the gradual faults. With what is left of 1, nothing ever fails."""
    uniform, normal = _draws(runs)
    fault_draw, curve_draw, *_, shift_draw, _ = uniform
    _, _, limit_z, loss_z, rate_z, wander_z, uneven_z, noise_z, _, season_z = normal

    # Sorted so that a source that is switched off, with its draws at one half, takes the median.
    likeliest = np.argsort(-chances)
    place = np.searchsorted(np.cumsum(chances[likeliest]), fault_draw)
    place[runs + RUNS_PER_SOURCE :] = 0
    by_life = np.argsort(
        _days(curves.limit - curves.loss, curves.rate_per_day, curves.growth_per_day)
    )
    cell = np.zeros(len(place), dtype=int)
    for rank, fault in enumerate(likeliest):
        if (drawn := place == rank).any():
            total = np.cumsum(curves.weights[fault, by_life])
            cell[drawn] = by_life[np.searchsorted(total, curve_draw[drawn] * total[-1])]
    never = place == len(chances)

    wander_z = np.minimum(wander_z, SLACKENING * wander_z)
    loss = curves.loss[cell] + curves.loss_sd[cell] * loss_z
    spread = curves.rate_relative_sd[cell] * (0.8 * loss_z + 0.6 * rate_z)
    rate = curves.rate_per_day[cell] * np.exp(spread + RATE_WANDER * wander_z)
    growth = curves.growth_per_day[cell] * np.exp(GROWTH_WANDER * wander_z)
    loss += UNEVENNESS * np.sqrt(np.maximum(1 - loss, 0)) * uneven_z
    life = _days(curves.limit + curves.limit_sd * limit_z - loss, rate, growth)

    # The season is forgotten as the failure lies further off.
    kept = np.exp(-4 * life / YEAR_DAYS)
    season = kept * curves.season + (1 - kept) * (1 - curves.limit)
    season += around.season_sd * np.sqrt(1 - kept**2) * season_z
    # The lowest of the readings while the current is within one deviation of the limit.
    last_rate = rate + growth * np.maximum(1 - loss, 0)
    near = np.clip(around.readings_per_day * around.noise_sd / last_rate, 1, 8)
    noise = around.noise_sd * (np.sqrt(2 * np.log(near)) + 0.6 * noise_z)
    # A fault that crosses the daily cycle within a day may meet any part of it.
    slow = np.minimum(2 * around.daily_dip / last_rate, 1)
    daily = around.daily_dip * (0.9 * slow + 0.7 * (1 - slow) * noise_z)
    room = 1 - season - loss - noise - daily
    failure = _first_failure(room, rate, growth, around.weather, shift_draw, runs)

    life[never | (life > HORIZON_DAYS)] = np.inf
    failure[never | (failure > HORIZON_DAYS)] = np.inf
    alone = np.sort(np.minimum(failure[runs:], HORIZON_DAYS).reshape(len(SOURCES), -1))
    tail = round(BAND[1] * RUNS_PER_SOURCE)
    widths = alone[:, -1 - tail] - alone[:, tail]
    shares = (widths / widths.sum()).tolist() if widths.any() else [None] * len(SOURCES)
    return Life(*quantiles(life[:runs], BAND), *quantiles(failure[:runs], BAND), *shares)


def _days(room: Floats, rate: Floats, growth: Floats) -> Floats:
    """Until the loss has grown by `room`."""
    straight = np.maximum(room, 0) / rate
    return np.asarray(straight / exprel(np.log1p(growth * straight)))


def _first_failure(
    room: Floats, rate: Floats, growth: Floats, weather: Floats, shift: Floats, runs: int
) -> Floats:
    """Each run meets the weather so far again, from a point of its own (figure 5-2)."""
    start = _days(room - weather.max(), rate, growth)
    span = _days(room - weather.min(), rate, growth) - start
    blocks = span * BLOCKS_PER_DAY
    between = int(np.clip(np.median(blocks[:runs]) * PATH[1], 1, len(weather)))
    wettest = maximum_filter1d(weather, between, mode="wrap")
    met = wettest[
        (shift[:, None] * len(weather) + blocks[:, None] * PATH).astype(int) % len(weather)
    ]
    met[shift == 0.5] = np.median(wettest)
    days = start[:, None] + span[:, None] * PATH
    curved = np.maximum(growth, 1e-9)[:, None]
    paths = rate[:, None] * np.expm1(curved * days) / curved + met - room[:, None]
    return np.asarray(start + span * np.minimum(first_passage(PATH, paths, 0), 1))
