"""All that is worked out for one segment."""

from collections.abc import Iterator
from typing import Protocol

from pipelines.alarms.limits import LimitAlarms
from pipelines.fusion.segments import SegmentStates
from pipelines.geometry.chords import GeometryMeter
from pipelines.results import Output
from pipelines.roughness.meter import RoughnessMeter
from pipelines.track.stretch import Stretch


class TrackStage(Protocol):
    @property
    def channels(self) -> tuple[str, ...]: ...

    def assess(self, stretch: Stretch, unix_s: float | None) -> Iterator[Output]: ...


class Assessment:
    def __init__(self, roughness: RoughnessMeter, geometry: GeometryMeter, states: SegmentStates):
        self.channels = geometry.channels + roughness.channels
        self._roughness, self._geometry, self._states = roughness, geometry, states
        self._limit_alarms = LimitAlarms()

    def assess(self, stretch: Stretch, unix_s: float | None) -> Iterator[Output]:
        if (meter := self._roughness).channels:
            estimate = meter.estimate(stretch)
            yield meter.profile(stretch, estimate)
            if stretch.complete:
                yield meter.roughness(stretch, estimate)
                if corrugation := meter.corrugation(stretch, estimate):
                    yield corrugation
            findings = meter.findings(stretch, estimate)
            yield from self._limit_alarms.observe(stretch, findings, frozenset(estimate.flags))
        if self._geometry.channels and stretch.complete:
            geometry = self._geometry.measure(stretch)
            yield geometry
            if state := self._states.observe(geometry, unix_s):
                yield state
