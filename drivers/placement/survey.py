"""A first pass over a log, which keeps one row of figures for each second."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.interface import InputError
from pipelines.inputs import Complexes, Fix, Floats
from pipelines.signal import geodesy

MAX_SECONDS = 2 * 86_400
WORST_ACCURACY_M = 50.0
MAX_FIX_INTERVAL_S = 6
HALF_CHORD_S = 2
# More slowly than this, the positions' errors swamp the heading.
SLOWEST_TURNING_MPS = 5.0


def mean_each_second(chunks: Iterable[tuple[Floats, Floats]]) -> Floats:
    """From times and rows of x, y and z. NaN for a second with no sample."""
    sums = np.zeros((MAX_SECONDS, 4))
    end = 0
    with suppress(InputError):  # Reported when the replay reaches that point.
        for elapsed_s, xyz in chunks:
            if elapsed_s[0] >= MAX_SECONDS:
                break
            usable = np.isfinite(xyz).all(axis=1) & (elapsed_s >= 0) & (elapsed_s < MAX_SECONDS)
            if len(seconds := elapsed_s[usable].astype(int)):
                first, end = seconds[0], seconds[-1] + 1
                for n, weights in enumerate([*xyz[usable].T, None]):
                    sums[first:end, n] += np.bincount(seconds - first, weights)
    return sums[:end, :3] / np.where(sums[:end, 3:] > 0, sums[:end, 3:], np.nan)


def motion_each_second(fixes: Iterable[Fix], seconds: int) -> tuple[Floats, Floats]:
    """Speed and heading (radians, anticlockwise) at each whole second, from 0 to `seconds`."""
    speeds: dict[int, tuple[float, float]] = {}
    places: dict[int, tuple[float, complex]] = {}
    last: tuple[float, float] | None = None
    place_m = 0j
    with suppress(InputError):
        for fix in fixes:
            if fix.elapsed_s > seconds + MAX_FIX_INTERVAL_S:
                break
            if fix.elapsed_s < -MAX_FIX_INTERVAL_S or (fix.accuracy_m or 0) > WORST_ACCURACY_M:
                continue
            second = math.floor(fix.elapsed_s)
            if fix.speed_mps is not None and abs(fix.speed_mps) < 200:
                speeds.setdefault(second, (fix.elapsed_s, fix.speed_mps))
            if fix.lat and fix.lon and abs(fix.lat) < 90 and (fix.lat, fix.lon) != last:
                if last:
                    north_m, east_m = geodesy.metres_per_degree(fix.lat)
                    east = geodesy.wrapped(fix.lon - last[1])
                    place_m += complex(east * east_m, (fix.lat - last[0]) * north_m)
                last = fix.lat, fix.lon
                places.setdefault(second, (fix.elapsed_s, place_m))

    grid_s = np.arange(seconds + 1.0)
    before_m, after_m = (_at(grid_s + s, places) for s in (-HALF_CHORD_S, HALF_CHORD_S))
    velocity_mps = (after_m - before_m) / (2 * HALF_CHORD_S)
    speed_mps = _at(grid_s, speeds).real
    speed_mps = np.where(np.isnan(speed_mps), np.abs(velocity_mps), speed_mps)
    heading = np.where(np.abs(velocity_mps) > SLOWEST_TURNING_MPS, np.angle(velocity_mps), np.nan)
    # A running median rids the speed of a phone's false zeros and spikes.
    return np.median(sliding_window_view(np.pad(speed_mps, 2, "edge"), 5), axis=1), heading


def _at(
    grid_s: Floats, known: dict[int, tuple[float, float]] | dict[int, tuple[float, complex]]
) -> Complexes:
    """Interpolated, but not across an outage."""
    if len(known) < 2:
        return np.full(len(grid_s), complex(np.nan))
    times, values = np.array([known[second] for second in sorted(known)], complex).T
    times_s = times.real
    after = np.searchsorted(times_s, grid_s).clip(1, len(times_s) - 1)
    bridged = times_s[after] - times_s[after - 1] <= MAX_FIX_INTERVAL_S
    return np.where(bridged, np.interp(grid_s, times_s, values, np.nan, np.nan), np.nan)
