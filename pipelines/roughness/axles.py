"""Lines up the axles' traces, which all show the same rails, and finds the one that is wrong."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import fft

from pipelines.inputs import Floats
from pipelines.roughness.bands import D1, D2, FILTER_ORDER, Band
from pipelines.roughness.traces import MARGIN_M, STEP_M, Trace
from pipelines.signal.bands import butterworth_gain, padded_size
from pipelines.signal.correlation import peak_between
from pipelines.vehicle import Vehicle

MATCHED_WAVES_M = (1.5, 25.0)
# How far an axle may be from where the configuration and the odometer put it.
SLACK_SHARE, SLACK_M = 0.4, 0.4
LEAST_CORRELATION = 0.4
# By how much another lag must be better than the expected one. A pure wave matches at many.
CLEARLY = 0.1
# Two axles agree if they differ in D1 by under half the level, 3 times the noise and this.
AGREEMENT_M = 0.2e-3
# Times its upper edge, beyond which a band has nothing to speak of.
PASSED_TO = 4.0


@dataclass(frozen=True)
class LinedUp:
    traces: list[Trace]
    """Laid out by where each sensor was."""
    behind_m: dict[int, float]
    """Each axle's place behind axle 1, in the direction of travel."""
    reversing: bool | None
    """None unless the traces showed it."""


def lined_up(traces: list[Trace], vehicle: Vehicle, sign: int) -> LinedUp:
    """`sign` is −1 if the train is thought to be reversing."""
    lead, *others = sorted({each.axle for each in traces})
    apart_m = {a: vehicle.behind_axle1_m(a) - vehicle.behind_axle1_m(lead) for a in others}
    lags: dict[int, dict[int, tuple[float, float]]] = {1: {}, -1: {}}
    for axle in others:
        correlation = _correlation(traces, lead, axle)
        for way in lags:
            lags[way][axle] = _lag(correlation, way * apart_m[axle])
    scores = {way: max((score for _, score in lags[way].values()), default=0.0) for way in lags}
    shown = max(scores.values()) > LEAST_CORRELATION and abs(scores[1] - scores[-1]) > CLEARLY
    if shown:
        sign = max(scores, key=scores.__getitem__)

    behind_m = {lead: sign * vehicle.behind_axle1_m(lead)}
    for axle, (lag_m, score) in lags[sign].items():
        behind_m[axle] = behind_m[lead] + (
            lag_m if score > LEAST_CORRELATION else sign * apart_m[axle]
        )
    moved = [each.moved_back(behind_m[each.axle]) for each in traces]
    return LinedUp(moved, behind_m, sign < 0 if shown else None)


def _correlation(traces: list[Trace], lead: int, axle: int) -> Floats:
    """At each step of lag, the middle being none; on the sides that both have, if any."""
    both = {each.side for each in traces if each.axle == lead}
    both &= {each.side for each in traces if each.axle == axle}
    both = both or {each.side for each in traces}
    size = padded_size(len(traces[0].weight))
    summed = [
        sum(t.curvature_per_m * t.weight for t in traces if t.axle == one and t.side in both)
        for one in (lead, axle)
    ]
    spectra = fft.rfft(np.array(summed, np.float32), size) * _matched(size)
    power = math.sqrt(math.prod(np.vecdot(spectra, spectra).real.tolist()))
    products = fft.irfft(spectra[0].conj() * spectra[1], size)
    reach = round(MARGIN_M / STEP_M)
    near = np.concatenate([products[-reach:], products[: reach + 1]], dtype=float)
    return np.asarray(near * size / 2 / (power or 1.0))


def _lag(correlation: Floats, expected_m: float) -> tuple[float, float]:
    middle = len(correlation) // 2

    def best_within(slack_m: float) -> tuple[float, float]:
        low, high = (middle + round((expected_m + each) / STEP_M) for each in (-slack_m, slack_m))
        step, score = peak_between(correlation, low, high)
        return (step - middle) * STEP_M, score

    near, far = best_within(SLACK_M), best_within(SLACK_M + SLACK_SHARE * abs(expected_m))
    return far if far[1] > near[1] + CLEARLY else near


def agreeing(traces: list[Trace]) -> list[Trace]:
    """Of one side's traces, the majority that agree; none if there is no majority."""
    allies = [[each] for each in traces]
    for (i, one), (j, other) in combinations(enumerate(traces), 2):
        shared = one.weight * other.weight
        if shared.sum() * STEP_M > 2 * D1.longest_m:
            pair = np.array([one.curvature_per_m, other.curvature_per_m])
            *levels_m, apart_m = _rms_m(np.vstack([pair, pair[0] - pair[1]]), shared, D1)
            noise_m = D1.noise_m((one.noise + other.noise) @ shared / shared.sum())
            if apart_m > min(levels_m) / 2 + 3 * noise_m + AGREEMENT_M:
                continue
        allies[i].append(other)
        allies[j].append(one)
    most = max(allies, key=len, default=[])
    return most if 2 * len(most) > len(traces) else []


def scatter_m(traces: list[Trace], mean_per_m: Floats) -> dict[Band, float]:
    """The error of the traces' mean in the long bands, as their differences show it."""
    if len(traces) < 2:
        return {}
    weights = np.array([each.weight for each in traces])
    apart = np.array([each.curvature_per_m - mean_per_m for each in traces]) * weights
    spare = np.maximum((weights**2).sum(axis=0) - 1, 0) * weights.sum(axis=0)
    if spare.sum() * STEP_M < 2 * D2.longest_m:
        return {}
    squares_m2 = _squares_m2(apart, D1, D2).sum(axis=0)
    return dict(zip((D1, D2), np.sqrt(squares_m2 / spare.sum()).tolist(), strict=True))


def _rms_m(curvatures_per_m: Floats, window: Floats, band: Band) -> Floats:
    return np.sqrt(_squares_m2(curvatures_per_m * window, band)[:, 0] / (window @ window))


def _squares_m2(curvatures_per_m: Floats, *bands: Band) -> Floats:
    """For each row, the sum of its squared heights in each band, by Parseval's theorem."""
    size = padded_size(curvatures_per_m.shape[1])
    weights = _to_heights(size, bands)
    spectra = fft.rfft(curvatures_per_m.astype(np.float32), size)[:, 1 : len(weights) + 1]
    return np.asarray(np.abs(spectra).astype(float) ** 2 @ weights * 2 / size)


@lru_cache(maxsize=64)
def _to_heights(size: int, bands: tuple[Band, ...]) -> Floats:
    per_m = np.fft.rfftfreq(size, STEP_M)[1:]
    per_m = per_m[per_m < PASSED_TO / min(band.shortest_m for band in bands)]
    return np.column_stack([band.gain(per_m) ** 2 / (2 * np.pi * per_m) ** 4 for band in bands])


@lru_cache(maxsize=32)
def _matched(size: int) -> Floats:
    shortest_m, longest_m = MATCHED_WAVES_M
    per_m = np.fft.rfftfreq(size, STEP_M)
    return butterworth_gain(per_m, 1 / longest_m, 1 / shortest_m, FILTER_ORDER).astype(np.float32)
