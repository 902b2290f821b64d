"""Short-wave roughness in third octaves of wavelength, in dB re 1 µm.

Only its level matters, so it comes straight from the accelerations' spectra and the model's
response: the sampled filter is too coarse at these frequencies.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from pipelines.inputs import SIDES, Complexes, Floats
from pipelines.roughness import models
from pipelines.roughness.bands import SAMPLES_PER_WAVE
from pipelines.roughness.traces import Source
from pipelines.signal.compiled import compiled
from pipelines.track.stretch import Stretch

NOMINAL_MM = (630, 500, 400, 315, 250, 200, 160, 125, 100, 80, 63, 50, 40)
EDGES_PER_M = 10 ** ((np.arange(len(NOMINAL_MM) + 1) + 1.5) / 10)
# ISO 3095's limit for a test track, which begins at 400 mm.
ISO_3095_DB = np.array([np.inf, np.inf, 17.1, 15, 13, 11, 9, 7, 4.9, 2.9, 0.9, -1.1, -3.2])
# Short enough for the speed to be steady, long enough for five lines in the longest band.
PIECE_M = 14.0
LEAST_COVER = 0.5
LEAST_OVER_NOISE = 2.0


@dataclass(frozen=True)
class Placed:
    source: Source
    behind_m: dict[int, float]
    """Each axle's place behind axle 1."""
    mirrored: bool


def short_waves_in(stretch: Stretch, sources: list[Placed], rate_hz: int) -> dict[str, float]:
    """The record's fields, for the bands that the rate carries and that are over the noise."""
    power_m2, noise_m2 = np.zeros((2, len(SIDES), len(NOMINAL_MM)))
    pieces, top_mps = np.zeros(len(SIDES)), 0.0
    covered_m: dict[str, float] = {}
    sides: set[int] = set()
    for placed in sources:
        source, behind_m = placed.source, placed.behind_m
        run, channels = source.run, source.observer.channels
        offset_m = np.mean([behind_m[models.axle_of(name)] for name in channels])
        first, last = np.searchsorted(
            run.distance_m, np.add([stretch.from_m, stretch.to_m], offset_m)
        )
        if last - first < 2:
            continue
        speeds_mps = run.speed_mps[first:last]
        size = max(2 ** round(math.log2(PIECE_M * rate_hz / speeds_mps.mean())), 16)
        if last - first < size:
            continue
        starts = np.linspace(0, last - first - size, 2 * (last - first) // size).astype(int)
        cut = sliding_window_view(run.acceleration_mps2[first:last], size, axis=0)[starts]
        spectra = fft.rfft((cut - cut.mean(axis=2, keepdims=True)) * _window(size))
        inverse = source.observer.inverse(rate_hz, size)
        floor_m2 = (np.abs(inverse) ** 2 @ np.square(source.densities)).T * rate_hz / size
        lengths_m = speeds_mps[starts + size // 2] * size / rate_hz
        found_m2, floors_m2 = _band_powers(spectra, inverse, floor_m2, lengths_m)
        length_m = float(run.distance_m[last - 1] - run.distance_m[first])
        for column, name in enumerate(channels):
            side = models.side_of(name) ^ placed.mirrored
            power_m2[side] += found_m2[column]
            noise_m2[side] += floors_m2[column]
            pieces[side] += len(starts)
            covered_m[name] = covered_m.get(name, 0.0) + length_m
            if covered_m[name] > LEAST_COVER * (stretch.to_m - stretch.from_m):
                sides.add(side)
        top_mps = max(top_mps, float(speeds_mps.max()))

    sampled = EDGES_PER_M[1:] * top_mps * SAMPLES_PER_WAVE <= 1.13 * rate_hz
    audible = power_m2 > LEAST_OVER_NOISE * noise_m2
    fields = {}
    for side in sorted(sides):
        bands, rail = np.flatnonzero(sampled & audible[side]), SIDES[side]
        levels_db = 10 * np.log10((power_m2 - noise_m2)[side, bands] / pieces[side]) + 120
        for band, level_db in zip(bands, levels_db.tolist(), strict=True):
            fields[f"{rail}_{NOMINAL_MM[band]}mm_db"] = level_db
        over_db = levels_db - ISO_3095_DB[bands]
        if np.isfinite(over_db).any():
            fields[f"{rail}_corrugation_wavelength_m"] = NOMINAL_MM[bands[over_db.argmax()]] / 1000
            fields[f"{rail}_corrugation_db"] = float(over_db.max())
    return fields


@compiled
def _band_powers(
    spectra: Complexes, inverse: Complexes, floor_m2: Floats, lengths_m: Floats
) -> tuple[Floats, Floats]:
    """By rail and band, summed over the pieces: the power of the heights, and the noise in it.

    A line on the edge of two bands is shared. `inverse` and `floor_m2` start at line 1.
    """
    rails, bands = inverse.shape[1], len(EDGES_PER_M) - 1
    power_m2, noise_m2 = np.zeros((rails, bands)), np.zeros((rails, bands))
    for piece in range(len(lengths_m)):
        for band in range(bands):
            low, high = (
                EDGES_PER_M[band] * lengths_m[piece],
                EDGES_PER_M[band + 1] * lengths_m[piece],
            )
            for line in range(max(int(low + 0.5), 1), min(int(high + 0.5), len(inverse)) + 1):
                share = min(high, line + 0.5) - max(low, line - 0.5)
                for rail in range(rails):
                    height = 0j
                    for sensor in range(inverse.shape[2]):
                        height += inverse[line - 1, rail, sensor] * spectra[piece, sensor, line]
                    power_m2[rail, band] += share * (height.real**2 + height.imag**2)
                    noise_m2[rail, band] += share * floor_m2[rail, line - 1]
    return power_m2, noise_m2


@lru_cache(maxsize=16)
def _window(size: int) -> Floats:
    """Hann's, scaled so that the squared lines add up to the variance."""
    window = np.hanning(size)
    return np.asarray(window * math.sqrt(2 / size / (window @ window)))
