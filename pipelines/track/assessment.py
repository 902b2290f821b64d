"""All that is worked out for one segment."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from pipelines.alarms.limits import LimitAlarms
from pipelines.alarms.route import RouteWatch
from pipelines.fusion.segments import SegmentStates
from pipelines.geometry.chords import GeometryMeter
from pipelines.results import Flag, Output, ProfilePiece
from pipelines.roughness.meter import Estimate, RoughnessMeter
from pipelines.track.landmarks import Landmarks
from pipelines.track.stretch import Stretch
from pipelines.wheels.monitor import WheelMonitor


class TrackStage(Protocol):
    @property
    def channels(self) -> tuple[str, ...]: ...

    def assess(self, stretch: Stretch, unix_s: float | None, /) -> Iterator[Output]: ...


class Assessment:
    def __init__(
        self,
        roughness: RoughnessMeter,
        geometry: GeometryMeter,
        states: SegmentStates,
        landmarks: Landmarks,
        limit_alarms: LimitAlarms,
        wheels: WheelMonitor,
        rides: RouteWatch,
        gives_profile: bool,
    ):
        self.channels = geometry.channels + roughness.channels
        self._roughness, self._geometry, self._states = roughness, geometry, states
        self._landmarks, self._limit_alarms = landmarks, limit_alarms
        self._wheels, self._gives_profile = wheels, gives_profile
        self._rides = rides
        self._profile_to_m = -np.inf

    def assess(self, as_run: Stretch, unix_s: float | None) -> Iterator[Output]:
        estimate, stretch = None, as_run
        if self._roughness.channels:
            estimate = self._roughness.estimate(as_run, self._wheels.faulty)
        if as_run.place.line is not None:
            path = (estimate and estimate.path()) or self._geometry.path(as_run)
            stretch = self._landmarks.aligned(as_run, path)
        if estimate:
            if self._gives_profile:
                yield self._profile(as_run, stretch, estimate)
            yield from self._rails(stretch, estimate)
        if self._geometry.channels and stretch.complete:
            geometry = self._geometry.measure(stretch)
            if self._rides.vehicle_at_fault:  # A failed suspension moves the bogie's path too.
                geometry = replace(geometry, flags=geometry.flags | {Flag.VEHICLE_FAULT})
            yield geometry
            if state := self._states.observe(geometry, unix_s):
                yield state

    def _profile(self, as_run: Stretch, aligned: Stretch, estimate: Estimate) -> ProfilePiece:
        """Cut as it was run, so that the pieces neither overlap nor leave gaps."""
        piece = self._roughness.profile(as_run, estimate)
        rows = piece.distance_m >= self._profile_to_m
        self._profile_to_m = max(self._profile_to_m, as_run.to_m)
        piece = ProfilePiece(piece.distance_m[rows], piece.height_m[rows], piece.trusted_to_m[rows])
        if aligned.place.line is None or Flag.PLACE_IN_DOUBT in aligned.flags:
            return piece
        return replace(
            piece, line=aligned.place.line, chainage_m=aligned.chainage_at(piece.distance_m)
        )

    def _rails(self, stretch: Stretch, estimate: Estimate) -> Iterator[Output]:
        meter = self._roughness
        findings = meter.findings(stretch, estimate)
        if stretch.complete:
            yield meter.roughness(stretch, estimate, findings)
        flags = frozenset(estimate.flags | stretch.flags_of(meter.channels))
        peak_near_mm = partial(meter.peak_near_mm, stretch, estimate)
        yield from self._limit_alarms.observe(stretch, findings, peak_near_mm, flags)
