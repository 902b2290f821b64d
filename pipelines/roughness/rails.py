"""Both rails' heights in each band, from all the axles' traces together."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Literal

import numpy as np

from pipelines.inputs import SIDES, Floats
from pipelines.results import Flag
from pipelines.roughness.axles import LinedUp, agreeing, scatter_m
from pipelines.roughness.bands import BANDS, D0, D1, D2, FILTER_ORDER, Band
from pipelines.roughness.traces import STEP_M, TAPER_M, Trace, Traces
from pipelines.signal.bands import DoubleIntegral, butterworth_gain, smooth_step
from pipelines.track.stretch import CONTEXT_M, unbroken
from pipelines.vehicle import RAIL_SPACING_M, Vehicle

PROFILE_STEP_M = 2 * STEP_M
# An error in the speed moves the other bogie by much of a short wave, which would cancel it. So
# under 3 m, an axle further than this from the first one only fills in gaps.
NEAR_M, FAR_WEIGHT = 5.0, 1e-3
# The long waves have faded out of the profile where their noise is this many times the allowed.
FADED_AT = 2.15
EVERYWHERE = slice(None)


@dataclass(frozen=True)
class Rails:
    """Each array has a row for each point; those of heights have a column for each rail."""

    distance_m: Floats
    speed_mps: Floats
    profile_m: Callable[[], Floats]
    """Worked out only if it is wanted."""
    waves_m: dict[Band, Floats]
    level_m: Floats
    """In the band where isolated defects are sought."""
    settled_m: Floats
    """How far each point is from the nearest one with no estimate."""
    noise_m: dict[Band, Floats]
    unpaired: Floats
    """The share of the other rail's height that is mixed in, for want of a sensor there."""
    axle_boxes: int
    flags: set[Flag]

    def rows(self, from_m: float, to_m: float) -> slice:
        return slice(self._row(from_m), self._row(to_m))

    def _row(self, distance_m: float) -> int:
        """The first at or beyond it."""
        row = math.ceil((distance_m - self.distance_m.item(0)) / PROFILE_STEP_M)
        return min(max(row, 0), len(self.distance_m))

    def mirrored(self) -> "Rails":
        return replace(
            self,
            profile_m=lambda: self.profile_m()[:, ::-1],
            waves_m={band: each[:, ::-1] for band, each in self.waves_m.items()},
            level_m=self.level_m[:, ::-1],
            settled_m=self.settled_m[:, ::-1],
            noise_m={band: each[:, ::-1] for band, each in self.noise_m.items()},
            unpaired=self.unpaired[:, ::-1],
        )

    def defect_bands(self) -> list[tuple[Literal["level", "long_level"], Band, Floats]]:
        return [("level", D1, self.level_m), ("long_level", D2, self.waves_m[D2])]

    def sides_at(self, distance_m: float) -> list[int]:
        """The rails that have an estimate there."""
        settled_m = self.settled_m[self.rows(distance_m, distance_m + 1)].max(axis=0, initial=0)
        return [side for side in range(len(SIDES)) if settled_m[side] >= D0.settling_m]

    def supports(self, band: Band, rows: slice = EVERYWHERE) -> np.typing.NDArray[np.bool_]:
        quiet = self.noise_m[band][rows] <= band.max_noise_m
        return (self.settled_m[rows] >= band.settling_m) & quiet

    @cached_property
    def has_sensor(self) -> list[bool]:
        return [bool(each.any()) for each in self.settled_m.T]


def rails_of(found: Traces, axles: LinedUp, vehicle: Vehicle, shortest_defect_m: float) -> Rails:
    flags, count = set(found.flags), len(found.speed_mps)
    every, near, present = np.zeros((3, len(SIDES), count))
    noise = np.ones((len(SIDES), count))
    scatters: list[dict[Band, float]] = [{} for _ in SIDES]
    axle_boxes, any_far = 0, False
    for side in range(len(SIDES)):
        offered = [each for each in axles.traces if each.side == side]
        traces = agreeing(offered)
        if len(traces) < len(offered):
            flags.add(Flag.AXLES_DISAGREE)
        if traces:
            axle_boxes += len(traces)
            lead_m = axles.behind_m[min(each.axle for each in traces)]
            far = [abs(axles.behind_m[each.axle] - lead_m) > NEAR_M for each in traces]
            any_far |= any(far)
            present[side] = np.minimum(np.sum([each.weight for each in traces], axis=0), 1)
            every[side], noise[side] = _mean(traces, np.ones(len(traces)))
            near[side] = _mean(traces, np.where(far, FAR_WEIGHT, 1))[0] if any(far) else every[side]
            scatters[side] = scatter_m(traces, every[side])

    leverage = (1 - RAIL_SPACING_M / vehicle.axlebox_spacing_m) / 2

    def integrated(curvature: Floats) -> DoubleIntegral:
        at_rails = curvature - leverage * present[::-1] * (curvature - curvature[::-1])
        return DoubleIntegral((at_rails * present).T, STEP_M, 0, CONTEXT_M, every=2)

    integral = integrated(every)
    gains = _gains(integral.size, shortest_defect_m)
    short = integrated(near) if any_far else integral

    def within(gain: Floats) -> Floats:
        if not any_far:
            return integral.within(gain)
        return short.within(gain * gains.short) + integral.within(gain * (1 - gains.short))

    settled_m = np.array([_settled_m(each[::2]) for each in present]).T
    noise_m = {
        band: np.maximum(band.noise_m(noise[:, ::2].T), [each.get(band, 0) for each in scatters])
        for band in BANDS
    }

    @cache
    def profile_m() -> Floats:
        # The profile is flat over all three bands. Its long waves fade out where they cannot be
        # trusted, because a sudden switch would leave a step in it.
        trust = smooth_step(noise_m[D2], FADED_AT * D2.max_noise_m, D2.max_noise_m)
        trust *= smooth_step(settled_m, D0.settling_m, D2.settling_m)
        return within(gains.profile) + trust * integral.within(gains.long_profile)

    return Rails(
        distance_m=found.first_m + np.arange(len(settled_m)) * PROFILE_STEP_M,
        speed_mps=found.speed_mps[::2],
        profile_m=profile_m,
        waves_m={band: within(gains.bands[band]) for band in BANDS},
        level_m=within(gains.level),
        settled_m=settled_m,
        noise_m=noise_m,
        unpaired=abs(leverage / (1 - 2 * leverage)) * (1 - present[::-1, ::2].T),
        axle_boxes=axle_boxes,
        flags=flags,
    )


def _mean(traces: list[Trace], preference: Floats) -> tuple[Floats, Floats]:
    """The curvature, each trace weighted by its precision, and the noise left in it."""
    if len(traces) == 1:
        return traces[0].curvature_per_m, traces[0].noise
    noise = np.array([each.noise for each in traces])
    shares = np.array([each.weight for each in traces]) * preference[:, None] / noise
    total = shares.sum(axis=0)
    shares /= np.where(total > 0, total, 1)
    mean = (shares * [each.curvature_per_m for each in traces]).sum(axis=0)
    return mean, (shares**2 * noise).sum(axis=0) + (total == 0)


def _settled_m(present: Floats) -> Floats:
    settled_m = np.zeros(len(present))
    for rows in unbroken(present > 0.999):
        inside_m = np.arange(rows.stop - rows.start) * PROFILE_STEP_M
        settled_m[rows] = TAPER_M + np.minimum(inside_m, inside_m[::-1])
    return settled_m


@dataclass(frozen=True)
class _Gains:
    bands: dict[Band, Floats]
    profile: Floats
    long_profile: Floats
    level: Floats
    short: Floats


@lru_cache(maxsize=16)
def _gains(size: int, shortest_defect_m: float) -> _Gains:
    per_m = np.fft.rfftfreq(size, STEP_M)
    # A second difference falls short of the second derivative by this factor.
    exact = 1 / np.sinc(per_m * STEP_M) ** 2
    flat = exact * smooth_step(per_m, 1.5 / D0.shortest_m, 1 / D0.shortest_m)
    flat *= smooth_step(per_m, 0.3 / D2.longest_m, 0.9 / D2.longest_m)
    long = smooth_step(per_m, 0.8 / D1.longest_m, 0.4 / D1.longest_m)
    level = butterworth_gain(per_m, 1 / D1.longest_m, 1 / shortest_defect_m, FILTER_ORDER)
    return _Gains(
        bands={band: exact * band.gain(per_m) for band in BANDS},
        profile=flat * (1 - long),
        long_profile=flat * long,
        level=exact * level,
        short=smooth_step(per_m, 0.5 / D0.longest_m, 1 / D0.longest_m),
    )
