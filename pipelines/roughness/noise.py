"""Finds a sensor that is noisier than it was declared to be.

A track's part of an axle box's spectrum is never flat for long: over the long waves it rises
steeply, and above the contact resonance it falls and has peaks. So a flat floor is noise.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import fft

from pipelines.inputs import Floats
from pipelines.signal.bands import tapers

TOP_BANDS = np.array([0.16, 0.22, 0.28, 0.34, 0.4])  # of the sample rate
TOP_FLATNESS = 1.4
LONG_BANDS_M = np.array([500, 60, 25, 8, 3])
# In the published spectra, waves of 3 to 8 m have 11 to 21 times the power of those over 25 m.
LONG_FLATNESS = 3.0
# A floor must have this many times the declared power, lest its own scatter count.
EXCESS = 2.0
FEWEST_LINES = 2


def noise_densities(
    acceleration_mps2: Floats, rate_hz: int, speed_mps: float, declared: float
) -> list[float]:
    """For each column, in m/s²/√Hz: the declared density, or the floor's if that is well above."""
    count = len(acceleration_mps2)
    window = tapers(count, count // 8).astype(np.float32)
    size = fft.next_fast_len(count, real=True)
    spectra = fft.rfft((acceleration_mps2 - acceleration_mps2.mean(axis=0)).T * window, size)
    scale = 2 / rate_hz / float(window @ window)

    def powers(edges_hz: Floats) -> Floats | None:
        edges = np.ceil(edges_hz * size / rate_hz).astype(int) + 1
        if np.diff(edges).min() < FEWEST_LINES or edges[-1] > spectra.shape[1]:
            return None
        bands = [spectra[:, low:high] for low, high in pairwise(edges)]
        return np.array([scale * np.vecdot(b, b).real / b.shape[1] for b in bands], float).T

    top, long = powers(TOP_BANDS * rate_hz), powers(speed_mps / LONG_BANDS_M)
    if long is None:
        return [declared] * len(spectra)
    densities = []
    for column, bands in enumerate(long):
        floor = 0.0
        # The longest band alone would take a change of gradient for noise.
        long_power = min(bands[:2].mean(), 1.5 * bands[1])
        if LONG_FLATNESS * long_power > bands[3] > long_power / LONG_FLATNESS:
            floor = min(long_power, bands[3])
        elif top is not None and top[column].max() < TOP_FLATNESS * top[column].min():
            floor = min(top[column].mean(), 2 * long_power)  # Noise cannot exceed the whole.
        densities.append(math.sqrt(floor) if floor > EXCESS * declared**2 else declared)
    return densities
