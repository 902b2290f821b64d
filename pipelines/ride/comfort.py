"""Continuous comfort and the mean comfort index of EN 12299."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pipelines.inputs import Floats

RECORD_S = 5
MEAN_COMFORT_RECORDS = 60


def weighting(hz: Floats, axis: str) -> NDArray[np.complex128]:
    """The complex response of Wb for axis z, and of Wd for x and y."""
    s = 1j * hz

    def resonance(corner_hz: float, quality: float) -> NDArray[np.complex128]:
        return np.asarray(1 + s / (quality * corner_hz) + (s / corner_hz) ** 2)

    band = (s / 0.4) ** 2 / resonance(0.4, 0.5**0.5) / resonance(100, 0.5**0.5)
    if axis != "z":
        return np.asarray(band * (1 + s / 2) / resonance(2, 0.63))
    step = 0.4 * resonance(2.5, 0.8) / resonance(4, 0.8)
    return np.asarray(band * (1 + s / 16) / resonance(16, 0.63) * step)


def continuous_comfort_mps2(
    records_mps2: Floats, rate_hz: float, axis: str, before_mps2: Floats | None = None
) -> Floats:
    """The weighted rms of each row, the rows being consecutive; NaN for a row with a gap.

    The analogue weighting is applied by FFT, because a bilinear filter reads 15 % low at 40 Hz
    when sampled at 200 Hz. Each record is led in by the one before it, or else by its own mirror
    image, and so reads as a continuously running filter would.
    """
    length = records_mps2.shape[1]
    pairs = np.empty((len(records_mps2), 2 * length), records_mps2.dtype)
    pairs[0, :length] = np.nan if before_mps2 is None else before_mps2
    pairs[1:, :length], pairs[:, length:] = records_mps2[:-1], records_mps2
    broken = np.isnan(pairs[:, :length]).any(axis=1)
    pairs[broken, :length] = records_mps2[broken, ::-1]
    # The weighting ignores a ramp, and taking one off spares the FFT a step where the ends meet.
    ramp = np.linspace(0, 1, 2 * length, dtype=pairs.dtype)
    for pair in pairs:
        pair -= pair[0] + (pair[-1] - pair[0]) * ramp
    spectra = fft.rfft(pairs)
    spectra *= _response(2 * length, rate_hz, axis).astype(spectra.dtype)
    weighted = fft.irfft(spectra, 2 * length, overwrite_x=True)[:, length:].astype(float)
    return np.asarray(np.sqrt(np.vecdot(weighted, weighted) / length))


def mean_comfort(comfort_mps2: Floats) -> float:
    """N_MV from rows of continuous comfort, with a column for each of the three axes."""
    return float(6 * np.linalg.norm(np.percentile(comfort_mps2, 95, axis=0)))


@lru_cache(maxsize=6)
def _response(length: int, rate_hz: float, axis: str) -> NDArray[np.complex128]:
    return weighting(np.arange(length // 2 + 1) * rate_hz / length, axis)
