"""Identification of a healthy section: what its current should be, and how it scatters."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from pipelines.inputs import Floats
from pipelines.prognosis.circuits.grid import SLOT_DAYS, SLOTS_PER_DAY, median, medians

DRYING_DAYS = np.geomspace(0.1, 8, 14)
USUAL_DRYING_DAYS = 1.5
OUTLIER_SD = 6
MAD_TO_SD = 1.4826
# As shares of the margin. A dry or unnaturally quiet learning period must not make the filter sure.
LEAST_NOISE = 0.003
LEAST_WETNESS = 0.006

_PHASE = 2 * np.pi * np.arange(SLOTS_PER_DAY) / SLOTS_PER_DAY
HARMONICS = np.column_stack([wave(n * _PHASE) for n in (1, 2) for wave in (np.sin, np.cos)])


@dataclass(frozen=True)
class Baseline:
    level_a: float
    """In dry weather, averaged over the day."""
    daily: Floats
    """The current in each slot of the day, as a multiple of the level."""
    drying_days: float
    rain_loss: float
    """The share of the level that one unit of wetness takes."""
    most_wetness: float
    change_a: float
    """How far the level moved while it was learnt."""

    def losses(
        self, first_slot: int, currents_a: Floats, rain: Floats, wetness: float
    ) -> tuple[Floats, Floats, float]:
        """As shares of the level: the unexplained loss and the loss to rain. Then the wetness."""
        wet = _wetness(np.minimum(rain, 100 * self.most_wetness), self.drying_days, wetness)
        to_rain = self.rain_loss * np.minimum(wet, self.most_wetness)
        daily = self.daily[np.arange(first_slot, first_slot + len(rain)) % SLOTS_PER_DAY]
        return daily - to_rain - currents_a / self.level_a, to_rain, float(wet[-1])


@dataclass(frozen=True)
class Scatter:
    """Covariances of the section, its track and the other tracks, in shares of the margin."""

    white: Floats
    wet: Floats
    """Of what lasts for hours or days: mostly wetness that the gauge does not account for."""
    drying_days: float


def _wetness(rain: Floats, drying_days: float, before: float = 0.0) -> Floats:
    kept = math.exp(-SLOT_DAYS / drying_days)
    falling = np.fmax(rain, 0)
    return np.asarray(scipy.signal.lfilter([1 - kept], [1, -kept], falling, zi=[kept * before])[0])


def learn_baseline(first_slot: int, currents_a: Floats, rain: Floats) -> Baseline:
    """Least squares on the daily cycle, a slow trend and wetness, for the best drying time."""
    usual_a = median(currents_a)
    spread_a = MAD_TO_SD * median(np.abs(currents_a - usual_a))
    used = np.abs(currents_a - usual_a) <= max(2 * OUTLIER_SD * spread_a, 0.1 * usual_a)
    slots = np.flatnonzero(used)
    span = np.interp(slots, slots[[0, -1]], [-1, 1])
    trend = np.polynomial.legendre.legvander(span, 3)
    cycle = HARMONICS[(first_slot + slots) % SLOTS_PER_DAY]
    cycle_mean = cycle.mean(axis=0)
    if (rain > 0).any():  # One wild value from the gauge would set the scale.
        rain = np.minimum(rain, 30 * median(rain[rain > 0]))

    def fit(drying_days: float) -> tuple[float, float, Floats, float]:
        wet = _wetness(rain, drying_days)[used]
        most = float(wet.max())
        design = np.column_stack([trend, cycle - cycle_mean, -wet / (most or 1)])
        # The ridge settles what readings at one time of day, or a dry gauge, leave open.
        ridge = np.diag([0, *[1e-2] * (design.shape[1] - 1)])
        found = np.linalg.solve(design.T @ design + ridge, design.T @ currents_a[used])
        return float(np.sum((currents_a[used] - design @ found) ** 2)), drying_days, found, most

    gauged = bool((rain > 0).any())
    fits = map(fit, DRYING_DAYS.tolist() if gauged else [USUAL_DRYING_DAYS])
    _, drying_days, found, most = min(fits, key=lambda each: each[0])
    level_a, slow_a = float(found[0]), trend @ found[:4]
    if not gauged:  # The mean includes wet days, which lie below the dry level.
        left_a = np.full(len(rain), np.nan)
        left_a[used] = currents_a[used] - slow_a - (cycle - cycle_mean) @ found[4:8]
        by_day = medians(left_a[len(rain) % SLOTS_PER_DAY :].reshape(-1, SLOTS_PER_DAY))
        level_a += float(np.nanquantile(by_day, 0.75))
    thirds_a = [median(part) for part in np.array_split(currents_a[~np.isnan(currents_a)], 3)]
    return Baseline(
        level_a,
        1 + (HARMONICS - cycle_mean) @ found[4:8] / level_a,
        drying_days,
        max(float(found[8]), 0) / (most or 1) / level_a,
        1.5 * most,
        float(np.ptp(thirds_a)),
    )


def learn_scatter(signals: Floats, drying_days: float) -> Scatter:
    """Tells white noise from wetness by how the differences of readings grow with their lag."""
    own = ~np.isnan(signals[:, 0])
    present = (~np.isnan(signals[own])).mean(axis=0) > 0.5
    slots = np.flatnonzero(~np.isnan(signals[:, present]).any(axis=1))
    if len(slots) < 10:
        present, slots = np.array([True, False, False]), np.flatnonzero(own)
    values = signals[slots][:, present]

    def variogram(lag: int) -> tuple[Floats, float]:
        steps = values[lag:] - values[:-lag]
        limit = OUTLIER_SD * MAD_TO_SD * np.median(np.abs(steps), axis=0) + LEAST_NOISE
        steps = np.clip(steps, -limit, limit)
        lag_days = float(np.median(slots[lag:] - slots[:-lag])) * SLOT_DAYS
        return steps.T @ steps / (2 * len(steps)), 1 - math.exp(-lag_days / drying_days)

    per_day = SLOTS_PER_DAY / float(np.median(np.diff(slots)))
    near, near_share = variogram(1)
    far, far_share = variogram(min(max(round(2 * drying_days * per_day), 2), len(slots) // 3))
    wet = _positive((far - near) / max(far_share - near_share, 0.3))
    white = _positive(near - near_share * wet, at_least=0.3 * np.linalg.eigvalsh(near)[0])

    # A neighbour that was not there is taken to be like the section itself.
    full_white, full_wet = white[0, 0] * np.eye(3), wet[0, 0] * (0.9 + 0.1 * np.eye(3))
    full_white[np.ix_(present, present)], full_wet[np.ix_(present, present)] = white, wet
    return Scatter(
        full_white + LEAST_NOISE**2 * np.eye(3),
        _positive(full_wet) + LEAST_WETNESS**2 * (0.95 + 0.05 * np.eye(3)),
        drying_days,
    )


def _positive(matrix: Floats, at_least: float = 0.0) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(sizes, at_least) @ axes.T)
