"""Finds a blow that comes once in each turn of a wheel.

Linear prediction takes out the ringing and any tones, and leaves what is sudden. If that repeats
over a distance that could be a wheel's circumference, and not over a fraction of it, dynamic
programming follows it from turn to turn. So the blows themselves are the tachometer, and neither
the radius nor the speed has to be exact.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import binary_dilation

from pipelines.inputs import Floats
from pipelines.signal.filters import smoothed
from pipelines.wheels.looks import Box, Look

Indices = NDArray[np.intp]

PREDICTORS = 6
BINS_A_TURN = 48
# Blows cannot be mistaken for much, so they are sought far from the stated circumference.
SHORTEST_TURN, LONGEST_TURN = 0.68, 1.32
FLOOR_QUANTILE = 0.7
LEAST_FLOOR_MPS2 = 0.01
CONTRAST, MOST_CONTRAST = 2.0, 12.0
LEAST_CORRELATION = 0.15
LEAST_STRUCK_SHARE = 0.55
# Sleepers and polygons repeat several times in a turn, with this much of a turn's correlation.
FRACTIONS, FRACTION_CORRELATION = range(3, 17), 0.6
STRAY = 0.025
SMOOTHING_TURNS = 13
HIDDEN_MPS2 = 1000.0


@dataclass(frozen=True)
class Impacts:
    samples: Indices
    """Of the blows that stood out."""
    turns: Floats
    """The wheel's angle at each sample of the look: whole at each blow."""
    circumference_m: float
    sharpness_mps2: float
    """The blows' usual height, in what could not be predicted."""


class Suddenness:
    """What could not be predicted at one axle box, and its peaks in short bins of distance."""

    def __init__(self, look: Look, box: Box, edges: Indices, bins_a_turn: int):
        self._look, self._edges, self._bins_a_turn = look, edges, bins_a_turn
        self._sudden_mps2 = _unpredicted(box)
        by_turn = np.maximum.reduceat(self._sudden_mps2, edges)[:-1].reshape(-1, bins_a_turn)
        floors = np.sort(by_turn, axis=1)[:, int(FLOOR_QUANTILE * bins_a_turn)]
        self.floor_mps2 = max(float(np.sort(floors)[len(floors) // 2]), LEAST_FLOOR_MPS2)
        self._contrast = (by_turn / np.maximum(floors, self.floor_mps2 / 2)[:, None]).ravel()

    def impacts(self) -> Impacts | None:
        score = np.log(self._contrast.clip(1, MOST_CONTRAST))
        period = _period(score, self._bins_a_turn)
        if period is None:
            return None
        bins = _followed(score, period)
        struck = np.flatnonzero(self._contrast[bins] >= CONTRAST)
        if len(struck) < max(LEAST_STRUCK_SHARE * len(bins), SMOOTHING_TURNS):
            return None
        spans = zip(self._edges[bins[struck]], self._edges[bins[struck] + 1], strict=True)
        samples = np.array([a + self._sudden_mps2[a : max(b, a + 1)].argmax() for a, b in spans])
        distance_m = self._look.distance_m
        at_m = np.interp(np.arange(struck[0], struck[-1] + 1), struck, distance_m[samples])
        at_m = smoothed(at_m, SMOOTHING_TURNS, 2)
        turn_m = float(at_m[-1] - at_m[0]) / (len(at_m) - 1)
        drift = np.interp(distance_m, at_m, np.arange(len(at_m)) - at_m / turn_m)
        sharpness_mps2 = float(np.median(self._sudden_mps2[samples]))
        return Impacts(samples, distance_m / turn_m + drift, turn_m, sharpness_mps2)


def suddenness_in(look: Look, turn_m: float) -> dict[str, Suddenness]:
    bins = min(BINS_A_TURN, int(turn_m * look.rate_hz / look.speed_mps))
    edges_m = np.arange(int(look.length_m / turn_m) * bins + 1) * turn_m / bins
    edges = np.searchsorted(look.distance_m, edges_m).clip(max=len(look.distance_m) - 1)
    return {wheel: Suddenness(look, box, edges, bins) for wheel, box in look.boxes.items()}


def _predictor(values: Floats) -> Floats:
    """The weights of the samples before, the nearest first."""
    lags = np.arange(PREDICTORS + 1)
    products = np.array([values[lag:] @ values[: len(values) - lag] for lag in lags], float)
    if not np.isfinite(products).all():
        return np.zeros(PREDICTORS)
    loading = (1e-4 * products[0] + 1e-9) * np.eye(PREDICTORS)
    return np.linalg.solve(products[np.abs(lags[1:, None] - lags[1:])] + loading, products[1:])


def _unpredicted(box: Box) -> Floats:
    sudden = box.values_mps2.copy()
    for lag, weight in enumerate(_predictor(box.values_mps2).tolist(), 1):
        sudden[lag:] -= weight * box.values_mps2[:-lag]
    sudden = np.abs(sudden)
    sudden[:PREDICTORS] = 0
    if box.missing is not None and box.hidden is not None:
        sudden[binary_dilation(box.missing & ~box.hidden, iterations=PREDICTORS)] = 0
        sudden[box.hidden] = 0
        runs = np.flatnonzero(np.diff(box.hidden, prepend=False, append=False)).reshape(-1, 2)
        sudden[(runs.sum(axis=1) - 1) // 2] = HIDDEN_MPS2
    return sudden


def _period(score: Floats, bins_a_turn: int) -> float | None:
    """In bins."""
    longest = math.ceil(LONGEST_TURN * bins_a_turn)
    size = fft.next_fast_len(len(score) + longest + 2, real=True)
    products = fft.irfft(np.abs(fft.rfft(score - score.mean(), size)) ** 2, size)[: longest + 2]
    if products[0] <= 0:
        return None
    # A period falls between two bins, which share its correlation.
    pairs = (products[:-1] + products[1:]) / products[0]
    shortest = int(SHORTEST_TURN * bins_a_turn)
    lag = shortest + int(pairs[shortest:-1].argmax())
    if pairs[lag] < LEAST_CORRELATION:
        return None
    before, top, after = pairs[lag - 1 : lag + 2].tolist()
    period = lag + 0.5 + (after - before) / max(4 * top - 2 * (before + after), top / 100)
    period = min(max(period, lag), lag + 1)
    for parts in FRACTIONS:
        lags = (period * np.arange(1, parts) / parts).astype(int)
        if pairs[lags].min() > FRACTION_CORRELATION * pairs[lag]:
            return None
    return period


def _followed(score: Floats, period: float) -> Indices:
    """The chain of bins, about a period apart, with the highest sum."""
    stray = 1 + max(STRAY * period, 0.5)
    nearest, furthest = math.ceil(period - stray), math.floor(period + stray)
    totals = np.concatenate([np.zeros(furthest), score])
    before = sliding_window_view(totals, furthest - nearest + 1)
    for start in range(0, len(score), nearest):
        stop = min(start + nearest, len(score))
        totals[furthest + start : furthest + stop] += before[start:stop].max(axis=1)
    chain = [len(score) - furthest + int(totals[-furthest:].argmax())]
    while chain[-1] >= furthest:
        chain.append(chain[-1] - furthest + int(before[chain[-1]].argmax()))
    return np.array(chain[::-1])
