"""Top6 and Align10 of each segment from a measured profile, as a pass would define them."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from pipelines.geometry.chords import STEP_M, chord_offset
from pipelines.inputs import Floats
from pipelines.segments import SEGMENT_M

LONGEST_STEP_M = 1.0


def touched_segments(chainage_m: Floats) -> list[int]:
    return [int(index) for index in np.unique(np.floor(chainage_m / SEGMENT_M))]


def indicator_mm(chainage_m: Floats, rails_m: Floats, index: int, chord_m: float) -> float:
    """The peak mid-chord offset on the smaller side.

    NaN unless both rails are measured over the segment and half a chord beyond each end, since
    the worst spot may be the one that is missing.
    """
    start_m = index * SEGMENT_M - chord_m / 2
    grid_m = np.arange(start_m, start_m + SEGMENT_M + chord_m, STEP_M)
    first, last = np.searchsorted(chainage_m, [grid_m[0], grid_m[-1]])
    near = np.arange(max(first - 8, 0), min(last + 8, len(chainage_m)))
    near = near[~np.isnan(rails_m[near]).any(axis=1)]
    along_m = chainage_m[near]
    if not len(near) or along_m[0] > grid_m[0] or along_m[-1] < grid_m[-1]:
        return math.nan
    within = (along_m[1:] > grid_m[0]) & (along_m[:-1] < grid_m[-1])
    if np.diff(along_m)[within].max() > LONGEST_STEP_M + 1e-6:
        return math.nan
    offsets_m = chord_offset(CubicSpline(along_m, rails_m[near])(grid_m), STEP_M, chord_m)
    return 1000 * float(np.abs(offsets_m).max(axis=0).min())
