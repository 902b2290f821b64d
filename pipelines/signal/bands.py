"""Zero-phase, band-limited double integration, in time or in distance."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import fft

from pipelines.inputs import Complexes, Floats
from pipelines.signal.compiled import compiled


def butterworth_gain(frequency: Floats, low: float, high: float, order: int) -> Floats:
    """The magnitude of a Butterworth high-pass and low-pass: −3 dB at each edge."""
    rising = (frequency / low) ** (2 * order)
    falling = (frequency / high) ** (2 * order)
    return np.asarray(np.sqrt(rising / (1 + rising) / (1 + falling)))


def smooth_step(value: Floats, zero_at: float, one_at: float) -> Floats:
    """Half a cosine from 0 to 1, flat on either side."""
    share = np.clip((value - zero_at) / (one_at - zero_at), 0, 1)
    return np.asarray((1 - np.cos(np.pi * share)) / 2)


def tapers(count: int, length: int) -> Floats:
    """Ones, but for a smooth rise from 0 over `length` points at either end."""
    weights = np.ones(count)
    if length:
        ramp = _ramp(length)[:count]
        weights[: len(ramp)] = ramp
        weights[count - len(ramp) :] *= ramp[::-1]
    return weights


@lru_cache(maxsize=16)
def _ramp(length: int) -> Floats:
    return smooth_step(np.arange(length, dtype=float), 0, length)


class DoubleIntegral:
    """The double integral of each column of a finite record, to be taken in any band.

    The record's ends are tapered: cut off abruptly, whatever slope the short waves have there
    would run on as a false long wave. Zeros beyond them keep one end from wrapping onto the other.
    """

    def __init__(
        self, second_derivative: Floats, step: float, taper: float, padding: float, every: int = 1
    ):
        """The integral is given `every` so many steps, without the waves too short for that."""
        count = len(second_derivative)
        self._every, self._count = every, math.ceil(count / every)
        self.size = 2 * every * padded_size((count + padding / step) / (2 * every))
        # Single precision is far finer than any sensor, and its transforms are much quicker.
        tapered = np.zeros((second_derivative.shape[1], self.size), np.float32)
        tapered[:, :count] = second_derivative.T
        if taper:
            tapered[:, :count] *= tapers(count, round(taper / step)).astype(np.float32)
        self.frequency, twice = _integrating(self.size, step, every)
        self._spectrum = fft.rfft(tapered)[:, : len(twice)] * twice

    def within(self, gain: Floats | Complexes) -> Floats:
        """The integral after weighting each of `frequency` by `gain`."""
        weighted = self._spectrum * gain[: len(self.frequency)].astype(np.complex64)
        return fft.irfft(weighted, self.size // self._every)[:, : self._count].astype(float).T


@lru_cache(maxsize=32)
def _integrating(size: int, step: float, every: int) -> tuple[Floats, Complexes]:
    """The frequency of each line, and the response there."""
    frequency = np.arange(size // every // 2 + 1, dtype=float) / (size * step)
    response = np.append(0, -1 / every / (2 * np.pi * frequency[1:]) ** 2)
    return frequency, response.astype(np.complex64)


def padded_size(least: float) -> int:
    """A quick size for a transform. There are few, so that what is cached by size is used again."""
    unit = 1 << max(math.floor(math.log2(least)) - 3, 0)
    return unit * next(
        each for each in (*range(1, 7), 8, 9, 10, 12, 15, 16) if unit * each >= least
    )


def without_trend(values: Floats, degree: Literal[1, 2]) -> Floats:
    """Each column less its least-squares polynomial."""
    return _less_polynomial(np.ascontiguousarray(values.T, dtype=float), degree).T


@compiled
def _less_polynomial(rows: Floats, degree: int) -> Floats:
    """By Gram's polynomials, which are orthogonal on an even grid."""
    count = rows.shape[1]
    middle, spread = (count - 1) / 2, (count * count - 1) / 12
    rest = np.empty_like(rows)
    for row in range(len(rows)):
        level = slope = bend = 0.0
        for i in range(count):
            x, value = i - middle, rows[row, i]
            level += value
            slope += value * x
            bend += value * (x * x - spread)
        level /= count
        slope = slope / (count * spread) if count > 1 else 0.0
        bend = (
            bend / (count * spread * (count * count - 4) / 15)
            if min(degree + 1, count) > 2
            else 0.0
        )
        for i in range(count):
            x = i - middle
            rest[row, i] = rows[row, i] - level - slope * x - bend * (x * x - spread)
    return rest
