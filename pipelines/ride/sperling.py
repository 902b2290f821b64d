"""Sperling's ride index, as GB/T 5599 has it and in its classical form."""

from bisect import bisect_left
from typing import Literal

import numpy as np
from scipy import fft

from pipelines.inputs import Floats

Axis = Literal["vertical", "lateral"]

LOWEST_HZ = 0.5
HIGHEST_HZ = 40.0
WZ_HIGHEST_HZ = 30.0
# Below this rate even the most heavily weighted frequencies, near 6 Hz, are lost or aliased.
LOWEST_RATE_HZ = 20
GRADES = ("excellent", "good", "acceptable", "poor")

# F(f) is a·f² up to the first corner, b/f² up to the second, and 1 beyond.
_CORRECTION = {"vertical": (0.325, 5.9, 400.0, 20.0), "lateral": (0.8, 5.4, 650.0, 26.0)}
_WZ_GAIN = {"vertical": 0.588, "lateral": 0.737}


def sperling_index(records_mps2: Floats, rate_hz: float, axis: Axis) -> float:
    """The mean over the rows of W = 3.57·(Σ A³·F(f)/f)^0.1, A being each line's peak amplitude."""
    hz, peak_mps2 = _lines(records_mps2, rate_hz, HIGHEST_HZ)
    rising, first_hz, falling, second_hz = _CORRECTION[axis]
    correction = np.select([hz < first_hz, hz < second_hz], [rising * hz**2, falling / hz**2], 1.0)
    return float(np.mean(3.57 * np.sum(peak_mps2**3 * correction / hz, axis=1) ** 0.1))


def classical_wz(records_mps2: Floats, rate_hz: float, axis: Axis) -> float:
    """Wz = (2∫G·B² df)^0.15 with the comfort weighting B, G being the rows' mean spectrum."""
    hz, peak_mps2 = _lines(records_mps2, rate_hz, WZ_HIGHEST_HZ)
    weight = _WZ_GAIN[axis] * np.sqrt(
        (1.911 * hz**2 + (0.25 * hz**2) ** 2)
        / ((1 - 0.277 * hz**2) ** 2 + (1.563 * hz - 0.0368 * hz**3) ** 2)
    )
    peak_cmps2 = 100 * peak_mps2
    return float(np.mean(np.sum((peak_cmps2 * weight) ** 2, axis=1)) ** 0.15)


def grade(index: float, limits: tuple[float, float, float]) -> str:
    return GRADES[bisect_left(limits, index)]


def _lines(records: Floats, rate_hz: float, highest_hz: float) -> tuple[Floats, Floats]:
    """Frequencies and peak amplitudes, with no taper."""
    length = records.shape[1]
    hz = np.arange(length // 2 + 1) * rate_hz / length
    wanted = (hz >= LOWEST_HZ) & (hz <= highest_hz) & (hz < rate_hz / 2)
    lines = fft.rfft(records - records[:, :1])[:, wanted]  # Gravity would cost precision.
    return hz[wanted], 2 * np.abs(lines).astype(float) / length
