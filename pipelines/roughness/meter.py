"""Each segment's rail profile, its levels, its defects and its corrugation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipelines.inputs import SIDES, Floats
from pipelines.position.direction import Trip
from pipelines.results import BandLevel, Finding, Flag, ProfilePiece, Roughness
from pipelines.roughness.axles import LinedUp, lined_up
from pipelines.roughness.bands import BANDS, D1, Band
from pipelines.roughness.corrugation import Placed, short_waves_in
from pipelines.roughness.defects import SAME_DEFECT_M, findings, gravity
from pipelines.roughness.levels import Length
from pipelines.roughness.limits import LimitSettings
from pipelines.roughness.models import axle_of, side_of
from pipelines.roughness.observer import usable_channels
from pipelines.roughness.rails import PROFILE_STEP_M, Rails, rails_of
from pipelines.roughness.traces import MARGIN_M, Tracer, Traces
from pipelines.settings import RoughnessSettings
from pipelines.track.stretch import Span, Stretch
from pipelines.vehicle import Vehicle

QUALITY_LENGTH_M = 200.0
# Two segments may each put a peak on their border on the other's side.
OVERLAP_M = 0.5


@dataclass(frozen=True)
class Estimate:
    """Of a stretch."""

    spans: list[Rails]
    sources: list[Placed]
    flags: set[Flag]
    trip: Trip

    def path(self) -> tuple[Floats, Floats] | None:
        """Distance run and the rails' heights in D1, for lining passes up."""
        rails = max(self.spans, key=lambda each: len(each.distance_m), default=None)
        if rails is None or not rails.supports(D1).any():
            return None
        return rails.distance_m, np.where(rails.supports(D1), rails.waves_m[D1], np.nan)


class RoughnessMeter:
    def __init__(
        self,
        channels: tuple[str, ...],
        rate_hz: int,
        vehicle: Vehicle,
        settings: RoughnessSettings,
        limits: LimitSettings,
    ):
        self.channels = usable_channels(vehicle, channels)
        self._tracer = Tracer(self.channels, rate_hz, vehicle, settings)
        self._rate_hz = rate_hz
        self._vehicle, self._settings, self._limits = vehicle, settings, limits

    def estimate(self, stretch: Stretch, faulty_wheels: tuple[str, ...] = ()) -> Estimate:
        """Also settles the direction of each trip whose axles show it."""
        spans, sources, flags = [], [], set()
        left_out = self._left_out_for(faulty_wheels)
        if faulty_wheels:
            flags.add(Flag.WHEEL_FAULT)
        for span in stretch.spans:
            found, axles, rails = span.once(self._trace, (frozenset(stretch.faults), left_out))
            flags |= found.flags
            if axles and rails:
                mirrored = stretch.mirrored(span.trip)
                spans.append(rails.mirrored() if mirrored else rails)
                sources += [Placed(each, axles.behind_m, mirrored) for each in found.sources]
                flags |= rails.flags
                if stretch.place.line is not None and not span.trip.known:
                    flags.add(Flag.SIDES_ASSUMED)
        trip = stretch.spans[-1].trip if stretch.spans else Trip()
        return Estimate(spans, sources, flags, replace(trip))

    def _left_out_for(self, faulty_wheels: tuple[str, ...]) -> frozenset[str]:
        """The channels of their axles, if other axles can stand in."""
        axles = {axle_of(f"{wheel}_z") for wheel in faulty_wheels}
        shaken = frozenset(name for name in self.channels if axle_of(name) in axles)
        covered = {side_of(name) for name in self.channels if name not in shaken}
        return shaken if {side_of(name) for name in shaken} <= covered else frozenset()

    def _trace(
        self, span: Span, unwanted: tuple[frozenset[str], frozenset[str]]
    ) -> tuple[Traces, LinedUp | None, Rails | None]:
        found = self._tracer.trace(span, *unwanted)
        if not found.traces:
            return found, None, None
        axles = lined_up(found.traces, self._vehicle, span.trip.sign)
        if axles.reversing is not None:
            span.trip.settle(axles.reversing)
        return found, axles, rails_of(found, axles, self._vehicle, self._limits.shortest_wave_m)

    def profile(self, stretch: Stretch, estimate: Estimate) -> ProfilePiece:
        first, last = (
            math.ceil(end_m / PROFILE_STEP_M) for end_m in (stretch.from_m, stretch.to_m)
        )
        grid_m = np.arange(first, last) * PROFILE_STEP_M
        height_m = np.full((len(grid_m), len(SIDES)), np.nan)
        trusted_to_m = np.zeros(height_m.shape)
        for rails in estimate.spans:
            rows = rails.rows(stretch.from_m, stretch.to_m)
            at = np.searchsorted(grid_m, rails.distance_m[rows])
            longest_m = np.max([band.longest_m * rails.supports(band, rows) for band in BANDS], 0)
            # Trailing axles end sooner. Near an end, wait for every rail that has a sensor.
            waiting = (longest_m == 0) & rails.has_sensor
            longest_m[waiting.any(axis=1) & (rails.settled_m[rows].max(axis=1) < MARGIN_M)] = 0
            height_m[at] = np.where(longest_m > 0, rails.profile_m()[rows], height_m[at])
            trusted_to_m[at] = np.maximum(longest_m, trusted_to_m[at])
        given = trusted_to_m.any(axis=1)
        both_to_m = np.where(trusted_to_m > 0, trusted_to_m, np.inf).min(axis=1)
        return ProfilePiece(grid_m[given], height_m[given], both_to_m[given])

    def roughness(self, stretch: Stretch, estimate: Estimate, found: list[Finding]) -> Roughness:
        middle_m = (stretch.from_m + stretch.to_m) / 2
        offered = ((each, each.sides_at(middle_m)) for each in estimate.spans)
        rails, sides = next((pair for pair in offered if pair[1]), (None, []))
        flags = estimate.flags | stretch.flags_of(self.channels)
        if len({side_of(name) for name in self.channels}) < len(SIDES):
            flags |= {Flag.MISSING_CHANNEL, Flag.ONE_SIDE}
        if len(sides) == 1:
            flags.add(Flag.ONE_SIDE)
        if not sides and not flags & {Flag.LOW_RATE, Flag.UNUSABLE_MODEL, Flag.AXLES_DISAGREE}:
            flags.add(Flag.UNSETTLED)

        def supported(length: Length, band: Band) -> list[int]:
            objections = length.objections(band, self._rate_hz)
            flags.update(filter(None, (objections[side] for side in sides)))
            return [side for side in sides if not objections[side]]

        levels = {f"{rail}_{band.name}": BandLevel() for rail in SIDES for band in BANDS}
        sd200_mm: list[float | None] = [None] * len(SIDES)
        if rails:
            length = Length(rails, rails.rows(stretch.from_m, stretch.to_m))
            observer = estimate.sources[0].source.observer
            measured = length.levels(observer, self._settings.model_uncertainty)
            for number, band in enumerate(BANDS):
                for side in supported(length, band):
                    levels[f"{SIDES[side]}_{band.name}"] = measured[side][number]
            half_m = QUALITY_LENGTH_M / 2
            length = Length(rails, rails.rows(middle_m - half_m, middle_m + half_m))
            sds_mm = length.sds_mm(D1).tolist()
            for side in supported(length, D1):
                sd200_mm[side] = sds_mm[side]

        speed_kmh = self._speed_kmh(stretch, estimate)
        worse_mm = max(filter(None, sd200_mm), default=None)
        return Roughness(
            elapsed_s=stretch.elapsed_s,
            flags=frozenset(flags),
            place=stretch.place,
            levels=levels,
            left_d1_sd200_mm=sd200_mm[0],
            right_d1_sd200_mm=sd200_mm[1],
            quality_class=(
                self._limits.quality_class(worse_mm, speed_kmh) if worse_mm and speed_kmh else None
            ),
            line_speed_kmh=speed_kmh,
            axle_boxes=rails.axle_boxes if rails else 0,
            reversing=estimate.trip.reversing,
            reversing_known=estimate.trip.known,
            defects={f"{each.rail}_defect": each.peak for each in reversed(found)},
            short_waves=short_waves_in(stretch, estimate.sources, self._rate_hz),
        )

    def findings(self, stretch: Stretch, estimate: Estimate) -> list[Finding]:
        """The gravest first. One on the very border may come from both segments."""
        found = []
        if speed_kmh := self._speed_kmh(stretch, estimate):
            for rails in estimate.spans:
                rows = rails.rows(stretch.from_m - OVERLAP_M, stretch.to_m + OVERLAP_M)
                found += findings(rails, rows, self._limits, speed_kmh, stretch.chainage_at)
        return sorted(found, key=gravity, reverse=True)

    def peak_near_mm(self, stretch: Stretch, estimate: Estimate, old: Finding) -> float | None:
        """Of both rails, where a defect once was; None unless its own rail is measured there."""
        at_m = float(stretch.distance_at(np.array(old.peak.at_m)))
        for rails in estimate.spans:
            rows = rails.rows(at_m - SAME_DEFECT_M, at_m + SAME_DEFECT_M)
            for name, band, waves_m in rails.defect_bands():
                measured = rails.supports(band, rows).all(axis=0) & (rows.stop > rows.start)
                if name == old.band and measured[SIDES.index(old.rail)]:
                    return 1000 * float(np.abs(waves_m[rows, measured]).max())
        return None

    def _speed_kmh(self, stretch: Stretch, estimate: Estimate) -> float | None:
        speeds_mps = [
            rails.speed_mps[rails.rows(stretch.from_m, stretch.to_m)].max(initial=0)
            for rails in estimate.spans
        ]
        return self._limits.speed_kmh(float(max(speeds_mps, default=0))) or None
