"""Zero-phase, band-limited double integration, in time or in distance."""

import math
from typing import Literal

import numpy as np
from scipy import fft

from pipelines.inputs import Complexes, Floats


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
        ramp = smooth_step(np.arange(min(length, count), dtype=float), 0, length)
        weights[: len(ramp)] = ramp
        weights[count - len(ramp) :] *= ramp[::-1]
    return weights


class DoubleIntegral:
    """The double integral of each column of a finite record, to be taken in any band.

    The record's ends are tapered: cut off abruptly, whatever slope the short waves have there
    would run on as a false long wave. Zeros beyond them keep one end from wrapping onto the other.
    """

    def __init__(self, second_derivative: Floats, step: float, taper: float, padding: float):
        self._count = len(second_derivative)
        self.size = 4 * fft.next_fast_len(math.ceil((self._count + padding / step) / 4), real=True)
        tapered = second_derivative.T * tapers(self._count, round(taper / step))
        self.frequency: Floats = np.arange(self.size // 2 + 1, dtype=float) / (self.size * step)
        self._spectrum = fft.rfft(tapered, self.size)
        self._spectrum[:, 0] = 0
        self._spectrum[:, 1:] /= -((2 * np.pi * self.frequency[1:]) ** 2)

    def within(self, gain: Floats | Complexes, every: Literal[1, 2, 4] = 1) -> Floats:
        """The integral after weighting each of `frequency` by `gain`, at every so many steps."""
        lines = self.size // every // 2 + 1
        values = fft.irfft(self._spectrum[:, :lines] * (gain[:lines] / every), self.size // every)
        return np.asarray(values[:, : math.ceil(self._count / every)].T)


def without_trend(values: Floats, degree: int) -> Floats:
    """Each column less its least-squares polynomial."""
    along = np.linspace(-1, 1, len(values))
    basis = np.ones((degree + 1, len(values)))
    for power in range(degree):
        basis[power + 1] = basis[power] * along
    return np.asarray(values - basis.T @ np.linalg.solve(basis @ basis.T, basis @ values))
