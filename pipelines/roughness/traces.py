"""What each axle box saw of its rail, as curvature on an even grid of distance.

Curvature is the same whichever axle measures it and whatever drift the filter had, so several
axles can be weighted freely, and one can take over where another has a gap.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pipelines.inputs import GRAVITY_MPS2, Floats
from pipelines.results import Flag
from pipelines.roughness import models
from pipelines.roughness.bands import D0, D1
from pipelines.roughness.noise import noise_densities
from pipelines.roughness.observer import Observer, UnusableModelError, groups_of, model_speed_mps
from pipelines.settings import RoughnessSettings
from pipelines.signal.bands import tapers, without_trend
from pipelines.signal.interpolate import interpolate
from pipelines.signal.resample import decimated
from pipelines.track.stretch import Run, Span
from pipelines.vehicle import RAIL_SPACING_M, Vehicle

STEP_M = 0.0625
TAPER_M = 20.0
# Room on the grid for axles that run ahead of axle 1 or behind it.
MARGIN_M = 64.0


@dataclass(frozen=True)
class Trace:
    """Of the height that the sensor would have if the wheelset followed both rails exactly."""

    channel: str
    curvature_per_m: Floats
    weight: Floats
    """From 0 where there are no samples to 1, smoothly."""
    noise: Floats
    """In the curvature, per cycle per metre."""

    @property
    def axle(self) -> int:
        return models.axle_of(self.channel)

    @property
    def side(self) -> int:
        return models.side_of(self.channel)

    def moved_back(self, distance_m: float) -> "Trace":
        if not distance_m:
            return self
        whole, x = divmod(distance_m / STEP_M, 1)
        # The cubic through four neighbours. No samples lie near enough to the ends to wrap round.
        nodes = range(-1, 3)
        shares = [math.prod([(x - j) / (i - j) for j in nodes if j != i]) for i in nodes]
        between = np.roll(np.correlate(self.curvature_per_m, shares, "same"), -1)
        return replace(
            self,
            curvature_per_m=np.roll(between, -int(whole)),
            weight=np.roll(self.weight, -int(whole)),
            noise=np.roll(self.noise, -int(whole)),
        )


@dataclass(frozen=True)
class Source:
    """The samples that some traces came from."""

    observer: Observer
    run: Run
    densities: list[float]


@dataclass(frozen=True)
class Traces:
    first_m: float
    speed_mps: Floats
    traces: list[Trace]
    """Laid out by where axle 1 was."""
    sources: list[Source]
    flags: set[Flag]


class Tracer:
    def __init__(
        self, channels: tuple[str, ...], rate_hz: int, vehicle: Vehicle, settings: RoughnessSettings
    ):
        self._groups = groups_of(channels, vehicle, settings)
        self._rate_hz = rate_hz
        self._vehicle, self._settings = vehicle, settings
        self._declared = settings.noise_ug_per_sqrt_hz * 1e-6 * GRAVITY_MPS2

    def trace(self, span: Span, faulty: frozenset[str], left_out: frozenset[str]) -> Traces:
        first = math.floor(span.distance_m[0] - MARGIN_M)
        count = round((math.ceil(span.distance_m[-1] + MARGIN_M) - first) / STEP_M)
        grid_m = first + np.arange(count) * STEP_M
        found = Traces(first, np.interp(grid_m, span.distance_m, span.speed_mps), [], [], set())
        groups = [tuple(name for name in each if name not in left_out) for each in self._groups]
        for group in filter(None, groups):
            # Where one sensor alone has a fault, the others carry on without it.
            channels = tuple(name for name in group if name not in faulty) or group
            traces = [
                Trace(name, np.zeros(count), np.zeros(count), np.ones(count)) for name in channels
            ]
            for run in span.runs(channels):
                if run.speed_mps.max() > D1.highest_speed_mps(self._rate_hz):
                    found.flags.add(Flag.LOW_RATE)
                elif run.distance_m[-1] - run.distance_m[0] > 2 * D0.settling_m:
                    try:
                        found.sources.append(self._add(run, traces, grid_m, found.speed_mps))
                    except UnusableModelError:
                        found.flags.add(Flag.UNUSABLE_MODEL)
            found.traces.extend(each for each in traces if each.weight.any())
        if any(max(each.densities) > self._declared for each in found.sources):
            found.flags.add(Flag.NOISY)
        return found

    def _add(self, run: Run, traces: list[Trace], grid_m: Floats, speed_mps: Floats) -> Source:
        channels = tuple(each.channel for each in traces)
        mean_mps, top_mps = float(run.speed_mps.mean()), float(run.speed_mps.max())
        observer = _observer(
            self._vehicle, self._settings, channels, model_speed_mps(self._vehicle, mean_mps)
        )
        height_m, factor = observer.heights_m(run.acceleration_mps2, self._rate_hz, top_mps)
        distance_m = run.distance_m
        if factor > 1:
            samples = np.arange(len(distance_m) * factor - factor + 1) / factor
            distance_m = np.interp(samples, np.arange(len(distance_m)), distance_m)
        # Corrugation would alias into the profile's waves.
        every = math.floor(STEP_M * self._rate_hz * factor / top_mps)
        height_m, kept = decimated(height_m[: len(distance_m)], every)
        distance_m = distance_m[kept]
        # Acceleration cannot tell the initial height and velocity, nor the sensor's bias.
        height_m = without_trend(height_m, 2) @ self._at_sensors(channels)

        first, last = np.searchsorted(grid_m, distance_m[[0, -1]])
        along_m = interpolate(distance_m, height_m, grid_m[first:last], points=4)
        rows = slice(first + 1, last - 1)
        densities = noise_densities(run.acceleration_mps2, self._rate_hz, mean_mps, self._declared)
        weight, along_mps = tapers(last - first - 2, round(TAPER_M / STEP_M)), speed_mps[rows]
        per_speed_cubed = 1 / (along_mps * along_mps * along_mps)
        for trace, rail_m, density in zip(traces, along_m.T, densities, strict=True):
            trace.curvature_per_m[rows] = np.diff(rail_m, 2) / STEP_M**2
            trace.weight[rows] = weight
            trace.noise[rows] = density**2 * per_speed_cubed
        return Source(observer, run, densities)

    def _at_sensors(self, channels: tuple[str, ...]) -> Floats:
        """A sensor outboard of its rail is pressed down by the other one."""
        axles = np.array([models.axle_of(name) for name in channels])
        unit = np.eye(len(channels))
        partners = (axles[:, None] == axles) - unit
        leverage = (self._vehicle.axlebox_spacing_m / RAIL_SPACING_M - 1) / 2
        return np.asarray(unit + leverage * (np.diag(partners.sum(axis=0)) - partners))


_observer = lru_cache(maxsize=64)(Observer)
