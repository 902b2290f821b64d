"""The whole analysis of one stream: blocks in, results out."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from pipelines.alarms.limits import LimitAlarms
from pipelines.alarms.sensors import SensorAlarms
from pipelines.alarms.stage import RideStage
from pipelines.fusion.filter import DEFAULT_MODEL
from pipelines.fusion.segments import SegmentStates
from pipelines.fusion.settings import FusionSettings
from pipelines.geometry.chords import GeometryMeter
from pipelines.inputs import Block, Fix, Layout
from pipelines.intake.framer import Frame, Framer
from pipelines.learnt import Learner
from pipelines.position.direction import Directions
from pipelines.position.odometer import FIX_INTERVAL_S, Odometer
from pipelines.references import NO_REFERENCES, References
from pipelines.results import Geometry, Output, Ride
from pipelines.ride.windows import BODY_CHANNELS
from pipelines.roughness.limits import LimitSettings
from pipelines.roughness.meter import RoughnessMeter
from pipelines.roughness.observer import check_model
from pipelines.settings import AlarmSettings, RideSettings, RoughnessSettings, RouteSettings, Table
from pipelines.signal.filters import BandPass
from pipelines.track.assessment import Assessment, TrackStage
from pipelines.track.landmarks import Landmarks
from pipelines.track.rulers import Ruler, RunRuler, Second
from pipelines.track.segmenter import Segmenter
from pipelines.track.stretch import Stretch
from pipelines.track.tap import TappedRuler
from pipelines.vehicle import Vehicle
from pipelines.wheels.monitor import WheelMonitor
from pipelines.wheels.settings import WheelSettings


class AnalysisSettings(Table):
    vehicle: Vehicle = Vehicle()
    ride: RideSettings = RideSettings()
    roughness: RoughnessSettings = RoughnessSettings()
    limits: LimitSettings = LimitSettings()
    alarms: AlarmSettings = AlarmSettings()
    wheels: WheelSettings = WheelSettings()
    route: RouteSettings = RouteSettings()
    fusion: FusionSettings = FusionSettings()

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.vehicle.state_space or self.roughness != RoughnessSettings():
            check_model(self.vehicle, self.roughness)
        return self


@dataclass(frozen=True)
class Snapshot:
    """How things stand at the newest frame, which may be ahead of the results."""

    elapsed_s: float = 0.0
    distance_m: float = 0.0
    speed_mps: float | None = None
    lat: float | None = None
    lon: float | None = None
    ride: Ride | None = None
    failed_sensors: tuple[str, ...] = ()
    lost_samples: int = 0
    overflows: int = 0
    gaps: int = 0
    gap_s: float = 0.0
    rejected_speeds: int = 0
    overruled_speeds: int = 0
    rejected_positions: int = 0
    outages: int = 0


class Analysis:
    """`push` and `finish` are generators: the work is done as their outputs are taken."""

    def __init__(
        self,
        layout: Layout,
        settings: AnalysisSettings,
        stream: str,
        references: References = NO_REFERENCES,
        track: TrackStage | None = None,
        gives_profile: bool = True,
    ):
        """`track` stands in for the usual assessment of each segment."""
        self.start_unix_s = layout.start_unix_s
        """UTC at elapsed time 0, as known when the latest output was given."""
        self._has_fixes = layout.has_fixes
        self._framer = Framer(layout)
        rate_hz = self._rate_hz = self._framer.rate_hz
        self._odometer = Odometer()
        self._directions = Directions(layout, self._odometer.positions)
        self._waiting: deque[Frame] = deque()
        self._end_s = 0.0
        self._lost_samples = self._overflows = 0

        self._sensor_alarms = SensorAlarms(layout)
        has_route = bool(references.lines) and layout.has_fixes
        self._rides = RideStage(
            layout, rate_hz, (settings.ride, settings.alarms), stream, has_route
        )
        self._wheels = WheelMonitor(layout, rate_hz, settings.vehicle, settings.wheels)
        geometry = GeometryMeter(layout.channels, rate_hz, settings.vehicle)
        roughness = RoughnessMeter(
            layout.channels, rate_hz, settings.vehicle, settings.roughness, settings.limits
        )
        states = SegmentStates(
            references.model or DEFAULT_MODEL, settings.fusion, references.inspections
        )
        landmarks, limit_alarms = Landmarks(references.profiles), LimitAlarms()
        self.learners: dict[str, Learner] = {
            "alarms": self._rides.alarms,
            "baselines": self._rides.alarms.route.baselines,
            "sensors": self._sensor_alarms,
            "wheels": self._wheels,
            "fusion": states,
            "landmarks": landmarks,
            "limits": limit_alarms,
        }
        self._track = track or Assessment(
            roughness,
            geometry,
            states,
            landmarks,
            limit_alarms,
            self._wheels,
            self._rides.alarms.route,
            gives_profile,
        )
        ruler = self._ruler = TappedRuler(_ruler(references, settings.route))
        self._segmenter = Segmenter(layout, rate_hz, self._track.channels, ruler, stream)

        self.lacking: dict[str, str] = {}
        """For each kind of result that this layout cannot give, what it would take."""
        if not set(BODY_CHANNELS) & set(layout.channels):
            self.lacking["ride"] = "body_z or body_y"
        for kind, channels, wanted in (
            ("geometry", geometry.channels, "a bogie channel such as bogie_left_z"),
            ("roughness", roughness.channels, "an axle-box channel such as axle1_left_z"),
        ):
            needs = ([] if channels else [wanted]) + ([] if layout.has_fixes else ["speed"])
            if needs:
                self.lacking[kind] = " and ".join(reversed(needs))
        self._has_track = not {"geometry", "roughness"} <= self.lacking.keys()

    def push(self, block: Block) -> Iterator[Output]:
        self._lost_samples += block.lost_samples
        self._overflows += block.overflows
        for frame in self._framer.push(block):
            yield from self._receive(frame)

    def finish(self) -> Iterator[Output]:
        for frame in self._framer.finish():
            yield from self._receive(frame)
        self._odometer.finish(self._end_s)
        while self._waiting:
            yield from self._assess(self._waiting.popleft())
        if self._has_track:
            for stretch in self._segmenter.finish():
                yield from self._assess_track(stretch)
        elif self._rides.uses_route:
            self._ruler.finish()
        yield from self._place_ride()
        yield from self._rides.finish(len(self._wheels.faulty), self._unix_s)

    def snapshot(self) -> Snapshot:
        odometer = self._odometer
        position = odometer.positions.near(self._end_s, FIX_INTERVAL_S)
        return Snapshot(
            elapsed_s=self._end_s,
            distance_m=float(odometer.path.end.distance_m),
            speed_mps=odometer.speed_now_mps(self._end_s),
            lat=position.lat if position else None,
            lon=position.lon if position else None,
            ride=self._rides.latest,
            failed_sensors=self._sensor_alarms.failed,
            lost_samples=self._lost_samples,
            overflows=self._overflows,
            gaps=self._framer.gaps,
            gap_s=self._framer.gap_s,
            rejected_speeds=odometer.gate.rejected,
            overruled_speeds=odometer.speeds.overruled,
            rejected_positions=odometer.positions.gate.rejected,
            outages=odometer.outages,
        )

    def _receive(self, frame: Frame) -> Iterator[Output]:
        self._end_s = frame.second + len(frame.acceleration_mps2) / self._rate_hz
        for fix in frame.fixes:
            if fix.unix_s is not None:
                self.start_unix_s = fix.unix_s - fix.elapsed_s
        yield from self._sensor_alarms.observe(frame)
        if self._has_fixes:
            self._odometer.advance(self._end_s, frame.fixes)
        else:
            self._odometer.finish(self._end_s)
        self._waiting.append(frame)
        # A frame waits until the path has passed it and the position after it has had time to come.
        ready_s = min(self._odometer.path.end.elapsed_s, self._end_s - FIX_INTERVAL_S)
        while self._waiting and self._waiting[0].second + 1 <= ready_s:
            yield from self._assess(self._waiting.popleft())

    def _assess(self, frame: Frame) -> Iterator[Output]:
        times_s = frame.second + np.arange(len(frame.acceleration_mps2)) / self._rate_hz
        motion = self._odometer.path.motion(times_s)
        at = self._odometer.positions.at
        position = at(frame.second)
        if self._has_track or self._rides.uses_route:
            trip = self._directions.push(frame, motion)
            second = Second(frame, motion, trip, (position, at(frame.second + 1)))
            if self._has_track:
                for stretch in self._segmenter.push(second):
                    yield from self._assess_track(stretch)
            else:
                self._ruler.push(second)
            yield from self._place_ride()
        yield from self._wheels.push(frame, motion)
        if "ride" not in self.lacking:
            yield from self._rides.push(
                frame, motion, position, len(self._wheels.faulty), self._unix_s
            )
        self._odometer.path.forget_before(frame.second)
        self._odometer.positions.forget_before(frame.second)

    def _assess_track(self, stretch: Stretch) -> Iterator[Output]:
        for output in self._track.assess(stretch, self._unix_s(stretch.elapsed_s)):
            yield output
            if isinstance(output, Geometry):
                yield from self._rides.compare(output, self._unix_s)

    def _place_ride(self) -> Iterator[Output]:
        for second, address in self._ruler.take():
            yield from self._rides.place(second, address, self._unix_s)

    def _unix_s(self, elapsed_s: float) -> float | None:
        return None if self.start_unix_s is None else self.start_unix_s + elapsed_s


def _ruler(references: References, settings: RouteSettings) -> Ruler:
    if not references.lines:
        return RunRuler()
    # Only now, because a unit with no route can do without their memory.
    from pipelines.route.network import Network
    from pipelines.track.route_ruler import RouteRuler

    return RouteRuler(Network(references.lines), settings.antenna_behind_axle1_m)


def warm_up(layout: Layout, settings: AnalysisSettings, references: References) -> None:
    """Compile the loops on a few seconds of noise, so that live samples never wait for that."""
    elapsed_s = np.arange(8 * round(layout.rate_hz)) / layout.rate_hz
    noise = np.random.default_rng(0).random((len(elapsed_s), len(layout.channels)))
    fixes = tuple(Fix(float(second), speed_mps=20.0) for second in range(8))
    analysis = Analysis(layout, settings, "warm-up")
    deque(analysis.push(Block(elapsed_s, noise, fixes)), maxlen=0)
    deque(analysis.finish(), maxlen=0)
    if references.lines:
        BandPass(1, 2, 10).push(noise[:1])
    if references.lines or references.model:
        SegmentStates(references.model or DEFAULT_MODEL).warm_up()
