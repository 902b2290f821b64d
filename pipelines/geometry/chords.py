"""Top6 and Align10: the peak mid-chord offset of the bogie's path in each segment.

After Truong-Ba et al., "Sensor Fusion for Track Geometry Monitoring".
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipelines.inputs import SIDES, Complexes, Floats
from pipelines.results import Flag, Geometry
from pipelines.signal.bands import DoubleIntegral, butterworth_gain, without_trend
from pipelines.signal.interpolate import interpolate
from pipelines.signal.resample import decimated
from pipelines.track.stretch import CONTEXT_S, Run, Span, Stretch
from pipelines.vehicle import Vehicle

STEP_M = 0.125
HIGHEST_HZ = 40.0
# At this rate or more, a cubic between samples keeps the highest frequency within 0.5 %.
PATH_RATE_HZ = 400
# Steep enough to pass, within 5 %, what lies a quarter above the lower edge.
FILTER_ORDER = 6
TAPER_S = 0.75
# Periods of the lower edge that must separate a segment from the end of the data: under 1 % error.
SETTLING_PERIODS = 1.5
# Below this rate the bogie's own bounce, near 7 Hz, is too coarsely sampled.
LOWEST_RATE_HZ = 40
# No track is this smooth under one side of a bogie and ten times rougher under the other.
DEAF_M = 0.3e-3
DEAF_RATIO = 10.0


@dataclass(frozen=True)
class Indicator:
    axis: str
    chord_m: float
    lowest_hz: float

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(f"bogie_{side}_{self.axis}" for side in SIDES)


TOP6 = Indicator("z", 6.0, 0.8)
ALIGN10 = Indicator("y", 10.0, 0.5)
BOGIE_CHANNELS = (*TOP6.channels, *ALIGN10.channels)


def chord_offset(profile: Floats, step_m: float, chord_m: float) -> Floats:
    """Each point less the mean of the chord's ends; shorter than `profile` by the chord."""
    half = round(chord_m / 2 / step_m)
    return profile[half:-half] - (profile[: -2 * half] + profile[2 * half :]) / 2


def bounce_response(v: Vehicle, hz: Floats) -> Complexes:
    """Of one side of a bogie to its wheels, under its quarter of the body."""
    s = 2j * np.pi * hz
    primary = 2 * (v.primary_vertical_n_per_m + v.primary_vertical_ns_per_m * s)
    secondary = v.secondary_vertical_n_per_m + v.secondary_vertical_ns_per_m * s
    body = v.body_mass_kg / 4 * s**2
    carried = v.bogie_mass_kg / 2 * s**2 + secondary * body / (secondary + body)
    return np.asarray(primary / (primary + carried))


@dataclass(frozen=True)
class _Path:
    """Of some of the bogie's sensors, over one run."""

    distance_m: Floats
    height_m: Floats


class GeometryMeter:
    def __init__(self, channels: tuple[str, ...], rate_hz: int, vehicle: Vehicle):
        self.channels = tuple(name for name in BOGIE_CHANNELS if name in channels)
        self._rate_hz = rate_hz
        self._vehicle = vehicle
        self._behind_m = vehicle.wheelbase_m / 2
        self._every = 2 ** max(math.floor(math.log2(rate_hz / PATH_RATE_HZ)), 0)

    def measure(self, stretch: Stretch) -> Geometry:
        flags = stretch.flags_of(self.channels)
        if LOWEST_RATE_HZ <= self._rate_hz < 2 * HIGHEST_HZ:
            flags.add(Flag.NARROW_BAND)
        top6_mm = self._indicator_mm(stretch, TOP6, flags)
        align10_mm = self._indicator_mm(stretch, ALIGN10, flags)
        return Geometry(
            elapsed_s=stretch.elapsed_s,
            flags=frozenset(flags),
            place=stretch.place,
            top6_mm=top6_mm,
            align10_mm=align10_mm,
        )

    def path(self, stretch: Stretch) -> tuple[Floats, Floats] | None:
        """Distance run and the height of the bogie's sides, for lining passes up."""
        channels = [name for name in TOP6.channels if name in self.channels]
        sound = tuple(name for name in channels if name not in stretch.faults)
        if not sound or self._rate_hz < LOWEST_RATE_HZ:
            return None
        paths = [
            (path, span) for span in stretch.spans for path in span.once(self._unlagged, sound)
        ]
        if not paths:
            return None
        path, span = max(paths, key=lambda each: len(each[0].distance_m))
        inner = slice(self._rate_hz // self._every, -self._rate_hz // self._every)
        return path.distance_m[inner] - span.trip.sign * self._behind_m, path.height_m[inner]

    def _indicator_mm(
        self, stretch: Stretch, indicator: Indicator, flags: set[Flag]
    ) -> float | None:
        """The smaller of the sides, since a sensor's artefacts seldom strike both at once."""
        channels = [name for name in indicator.channels if name in self.channels]
        if not channels or self._rate_hz < LOWEST_RATE_HZ:
            flags.add(Flag.LOW_RATE if channels else Flag.MISSING_CHANNEL)
            return None
        peaks_m = [
            peak_m
            for span in stretch.spans
            for path in span.once(self._paths, indicator)
            for peak_m in self._peaks_m(stretch, path, span.trip.sign, indicator)
        ]
        deaf_m = min(DEAF_M, max(peaks_m, default=0) / DEAF_RATIO)
        peaks_m = [peak_m for peak_m in peaks_m if peak_m >= deaf_m]
        # At a low speed the filter's lower edge cuts into the waves that the chord feels most.
        if peaks_m and (stretch.place.speed_mps or 0) < 2 * indicator.chord_m * indicator.lowest_hz:
            flags.add(Flag.NARROW_BAND)
        if len(peaks_m) < len(SIDES):
            flags.add(Flag.ONE_SIDE if peaks_m else Flag.UNSETTLED)
        return 1000 * min(peaks_m) if peaks_m else None

    def _peaks_m(
        self, stretch: Stretch, path: _Path, sign: int, indicator: Indicator
    ) -> list[float]:
        half_m = indicator.chord_m / 2
        grid_m = np.arange(stretch.from_m - half_m, stretch.to_m + half_m, STEP_M)
        grid_m += sign * self._behind_m  # Where axle 1 was when the bogie's middle was there.
        first, last = path.distance_m.searchsorted([grid_m[0], grid_m[-1]]).tolist()
        settling = SETTLING_PERIODS / indicator.lowest_hz * self._rate_hz / self._every
        if first < settling or last > len(path.distance_m) - settling:
            return []
        rows = slice(first - 2, last + 2)
        height_m = interpolate(path.distance_m[rows], path.height_m[rows], grid_m, points=4)
        return [float(np.abs(chord_offset(h, STEP_M, indicator.chord_m)).max()) for h in height_m.T]

    def _paths(self, span: Span, indicator: Indicator) -> list[_Path]:
        channels = [name for name in indicator.channels if name in self.channels]
        runs = list(span.runs(channels))
        if [len(run.distance_m) for run in runs] != [len(span.distance_m)]:
            runs = [run for name in channels for run in span.runs([name])]  # Each has its own gaps.
        return [self._path(run, indicator) for run in runs if self._is_long(run)]

    def _unlagged(self, span: Span, channels: tuple[str, ...]) -> list[_Path]:
        """The bogie lags behind the track, and so would misplace it one way or the other."""
        runs = filter(self._is_long, span.runs(channels))
        return [self._path(run, TOP6, unlagged=True) for run in runs]

    def _is_long(self, run: Run) -> bool:
        return len(run.distance_m) > 2 * TAPER_S * self._rate_hz

    def _path(self, run: Run, indicator: Indicator, unlagged: bool = False) -> _Path:
        thinned_mps2, rows = decimated(run.acceleration_mps2, self._every)
        rate_hz = self._rate_hz / self._every
        integral = DoubleIntegral(without_trend(thinned_mps2, 1), 1 / rate_hz, TAPER_S, CONTEXT_S)
        gain: Floats | Complexes = _gain(integral.size, rate_hz, indicator.lowest_hz)
        if unlagged:
            gain = gain * np.exp(-1j * np.angle(bounce_response(self._vehicle, integral.frequency)))
        return _Path(np.ascontiguousarray(run.distance_m[rows]), integral.within(gain))


@lru_cache(maxsize=32)
def _gain(size: int, rate_hz: float, lowest_hz: float) -> Floats:
    return butterworth_gain(np.fft.rfftfreq(size, 1 / rate_hz), lowest_hz, HIGHEST_HZ, FILTER_ORDER)
