"""Short pieces of a run and of a known profile, side by side as spectra."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from pipelines.inputs import Complexes, Floats
from pipelines.roughness.bands import SAMPLES_PER_WAVE
from pipelines.track.matching import WINDOW_M, Match
from pipelines.track.stretch import Run, unbroken

# Short enough for the speed and the odometer's error to be steady.
PIECE_M = 24.0
SHORTEST_M, LONGEST_M = 0.5, 8.0
BINS = 14
# A spline of this degree keeps the curvature of a wave of three steps.
SPLINE_DEGREE = 7


@dataclass(frozen=True)
class Piece:
    """The spectra are of curvature: of the axle's path, and of the reference."""

    at_m: float
    speed_mps: float
    per_m: Floats
    bins: NDArray[np.int64]
    """Each line's band, among `BINS` of equal ratio."""
    axle: Complexes
    reference: Complexes


def pieces_of(
    runs: list[Run], rate_hz: int, reference: tuple[Floats, Floats], match: Match
) -> list[Piece]:
    """They overlap by half, and come in the order of the run."""
    distance_m, height_m = reference
    step_m = float(np.median(np.diff(distance_m)))
    whole = np.append(np.diff(distance_m) < 2.5 * step_m, True) & np.isfinite(height_m)
    half_m, margin_m, pieces = PIECE_M / 2, SPLINE_DEGREE * step_m, []
    for known in unbroken(whole):
        low_m, high_m = distance_m[known.start] + margin_m, distance_m[known.stop - 1] - margin_m
        if high_m - low_m < PIECE_M:
            continue
        spline = make_interp_spline(distance_m[known], height_m[known], SPLINE_DEGREE)
        curvature = spline.derivative(2)
        for run in runs:
            for at_m in np.arange(run.distance_m[0] + half_m, run.distance_m[-1] - half_m, half_m):
                rows = slice(*np.searchsorted(run.distance_m, [at_m - half_m, at_m + half_m]))
                theirs_m = match.theirs_at(run.distance_m[rows])
                near = np.abs(match.ours_m - at_m).min() < WINDOW_M / 2
                if near and low_m < theirs_m.min() and theirs_m.max() < high_m:
                    pieces.append(
                        _piece(float(at_m), run, rows, curvature(theirs_m), rate_hz, step_m)
                    )
    return sorted((each for each in pieces if len(each.per_m)), key=lambda each: each.at_m)


def _piece(
    at_m: float, run: Run, rows: slice, curvature: Floats, rate_hz: int, step_m: float
) -> Piece:
    bounce_mps2, speeds_mps = run.acceleration_mps2[rows].mean(axis=1), run.speed_mps[rows]
    speed_mps = float(speeds_mps.mean())
    accelerations = np.array([bounce_mps2 - bounce_mps2.mean(), curvature * speeds_mps**2])
    window = np.hanning(len(speeds_mps)) / len(speeds_mps) / speed_mps**2
    per_m: Floats = np.fft.rfftfreq(len(speeds_mps), speed_mps / rate_hz)
    shortest_m = max(SHORTEST_M, SAMPLES_PER_WAVE * max(step_m, speed_mps / rate_hz))
    lines = (per_m >= 1 / LONGEST_M) & (per_m <= 1 / shortest_m)
    axle, reference = np.ascontiguousarray(np.fft.rfft(window * accelerations)[:, lines])
    share = np.log(per_m[lines] * LONGEST_M) / math.log(LONGEST_M / SHORTEST_M)
    bins = np.clip((share * BINS).astype(np.int64), 0, BINS - 1)
    return Piece(at_m, speed_mps, per_m[lines], bins, axle, reference)
