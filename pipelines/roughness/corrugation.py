"""Short-wave roughness in third octaves of wavelength, in dB re 1 µm.

Only its level matters, so it comes straight from the accelerations' spectra and the model's
response: the sampled filter is too coarse at these frequencies.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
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
ISO_3095_DB = (math.inf, math.inf, 17.1, 15, 13, 11, 9, 7, 4.9, 2.9, 0.9, -1.1, -3.2)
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
        offset_m = sum(behind_m[models.axle_of(name)] for name in channels) / len(channels)
        ends_m = stretch.from_m + offset_m, stretch.to_m + offset_m
        first, last = run.distance_m.searchsorted(ends_m).tolist()
        count, speeds_mps = last - first, run.speed_mps[first:last]
        if count < 2:
            continue
        size = max(2 ** round(math.log2(PIECE_M * rate_hz * count / speeds_mps.sum())), 16)
        if count < size:
            continue
        number = 2 * count // size
        starts = np.arange(number) * (count - size) // (number - 1)
        cut = _pieces(
            np.ascontiguousarray(run.acceleration_mps2[first:last].T), starts, _window(size)
        )
        lengths_m = speeds_mps[starts + size // 2] * (size / rate_hz)
        found_m2, floors_m2 = _band_powers(
            fft.rfft(cut),
            source.observer.inverse(rate_hz, size),
            np.square(source.densities) * (rate_hz / size),
            lengths_m,
        )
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

    sampled = EDGES_PER_M[1:] * (top_mps * SAMPLES_PER_WAVE) <= 1.13 * rate_hz
    given = sampled & (power_m2 > LEAST_OVER_NOISE * noise_m2)
    fields: dict[str, float] = {}
    for side in sorted(sides):
        rail, means_m2 = SIDES[side], ((power_m2[side] - noise_m2[side]) / pieces[side]).tolist()
        bands = given[side].nonzero()[0].tolist()
        levels_db = {band: 10 * math.log10(means_m2[band]) + 120 for band in bands}
        fields |= {f"{rail}_{NOMINAL_MM[band]}mm_db": db for band, db in levels_db.items()}
        over_db = {band: db - ISO_3095_DB[band] for band, db in levels_db.items()}
        worst = max(bands, key=over_db.__getitem__, default=None)
        if worst is not None and math.isfinite(over_db[worst]):
            fields[f"{rail}_corrugation_wavelength_m"] = NOMINAL_MM[worst] / 1000
            fields[f"{rail}_corrugation_db"] = over_db[worst]
    return fields


@compiled
def _pieces(rows: Floats, starts: NDArray[np.intp], window: Floats) -> Floats:
    """By piece and sensor, each without its mean and tapered."""
    pieces = np.empty((len(starts), len(rows), len(window)), np.float32)
    for piece in range(len(starts)):
        for sensor in range(len(rows)):
            values, mean = rows[sensor, starts[piece] :], 0.0
            for i in range(len(window)):
                mean += values[i]
            mean /= len(window)
            for i in range(len(window)):
                pieces[piece, sensor, i] = (values[i] - mean) * window[i]
    return pieces


@compiled
def _band_powers(
    spectra: Complexes, inverse: Complexes, floors: Floats, lengths_m: Floats
) -> tuple[Floats, Floats]:
    """By rail and band, summed over the pieces: the power of the heights, and the noise in it.

    `floors` is each sensor's noise in one line. A line on the edge of two bands is shared.
    """
    (rails, sensors, lines), bands = inverse.shape, len(EDGES_PER_M) - 1
    power_m2, noise_m2 = np.zeros((rails, bands)), np.zeros((rails, bands))
    heights, floor_m2 = np.empty(lines, np.complex128), np.empty(lines)
    for rail in range(rails):
        for piece in range(len(lengths_m)):
            for line in range(lines):
                heights[line] = 0
            for sensor in range(sensors):
                for line in range(lines):
                    heights[line] += inverse[rail, sensor, line] * spectra[piece, sensor, line + 1]
            for line in range(0 if piece else lines):
                floor_m2[line] = 0
                for sensor in range(sensors):
                    floor_m2[line] += floors[sensor] * _power(inverse[rail, sensor, line])
            for band in range(bands):
                low = max(EDGES_PER_M[band] * lengths_m[piece] - 0.5, 0)
                high = min(EDGES_PER_M[band + 1] * lengths_m[piece] - 0.5, lines)
                power = noise = 0.0
                for line in range(int(low), math.ceil(high)):
                    share = min(high, line + 1) - max(low, line)
                    power += share * _power(heights[line])
                    noise += share * floor_m2[line]
                power_m2[rail, band] += power
                noise_m2[rail, band] += noise
    return power_m2, noise_m2


@compiled
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@lru_cache(maxsize=16)
def _window(size: int) -> Floats:
    """Hann's, scaled so that the squared lines add up to the variance."""
    window = np.hanning(size)
    return np.asarray(window * math.sqrt(2 / size / (window @ window)))
