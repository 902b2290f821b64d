"""What a route adds to the ride alarms: each segment's baseline, and alarms for places."""

import math
from collections import defaultdict, deque

from pipelines.alarms.baselines import REFERENCE_MPS, Baselines
from pipelines.alarms.causes import INDEX_POWER, Crossed
from pipelines.alarms.places import PlaceAlarms
from pipelines.inputs import Layout
from pipelines.intake.framer import grid_rate_hz
from pipelines.results import Flag, Geometry, RideAlarm
from pipelines.ride.by_segment import Reading, SegmentVibration, Way, way_at
from pipelines.ride.sperling import LOWEST_RATE_HZ
from pipelines.segments import SEGMENT_M
from pipelines.track.rulers import Address, Second

BY_SEGMENT = {"sperling_vertical": "body_vertical", "sperling_lateral": "body_lateral"}
MAX_CROSSED = 2000
UNRELIABLE = {Flag.PLACE_IN_DOUBT, Flag.WHEEL_FAULT, Flag.UNSETTLED, Flag.CLIPPED, Flag.SPIKE}


class RouteWatch:
    def __init__(self, layout: Layout, window_s: int, false_alarms_per_1000_h: float):
        self.baselines = Baselines()
        self.places = PlaceAlarms(false_alarms_per_1000_h)
        self.vehicle_at_fault = False
        """Then its readings say little of the track."""
        self._window_s = window_s
        rate_hz = grid_rate_hz(layout.rate_hz)
        has_body = {"body_z", "body_y"} & set(layout.channels) and rate_hz >= LOWEST_RATE_HZ
        self._vibration = SegmentVibration(layout, rate_hz) if has_body else None
        self._expected: dict[tuple[int, str], list[float]] = defaultdict(list)
        self._crossed: dict[str, deque[Crossed]] = {
            name: deque(maxlen=MAX_CROSSED) for name in BY_SEGMENT.values()
        }

    def push(self, second: Second, address: Address, unix_s: float | None) -> list[RideAlarm]:
        if self._vibration is None:
            return []
        motion, start_s = second.motion, second.frame.second // self._window_s * self._window_s
        middle = len(motion.distance_m) // 2
        way = way_at(address, float(motion.distance_m[middle]))
        speed = float(motion.speed_mps[middle]) / REFERENCE_MPS
        for signal, name in BY_SEGMENT.items():
            roughness = self.baselines.roughness(name, way) if way and speed > 0 else None
            if roughness is not None:
                rougher = math.expm1(INDEX_POWER * roughness)
                self._expected[start_s, signal].append(rougher * speed**INDEX_POWER)
        readings = self._vibration.push(second, address)
        return [alarm for each in readings for alarm in self._observe(each, unix_s)]

    def observe(self, geometry: Geometry, unix_s: float | None) -> list[RideAlarm]:
        place = geometry.place
        if not (place.line and place.sense and place.speed_mps) or geometry.flags & UNRELIABLE:
            return []
        way, alarms = Way(place.line, round(place.start_m / SEGMENT_M), place.sense), []
        for signal, value_mm in ("top6", geometry.top6_mm), ("align10", geometry.align10_mm):
            if value_mm:
                reading = Reading(way, signal, value_mm, place.speed_mps, geometry.elapsed_s)
                alarms += self._observe(reading, unix_s)
        return alarms

    def take(self, start_s: int, signal: str) -> tuple[float, float]:
        """A window's regressors: its share on known segments, and how rough those have been."""
        seconds = self._expected.pop((start_s, signal), [])
        return round(len(seconds) / self._window_s, 3), round(sum(seconds) / self._window_s, 4)

    def crossed(self, signal: str, from_s: float, to_s: float) -> list[Crossed]:
        crossed = self._crossed[BY_SEGMENT[signal]]
        return [each for each in crossed if from_s <= each.elapsed_s < to_s]

    def _observe(self, reading: Reading, unix_s: float | None) -> list[RideAlarm]:
        departure = self.baselines.observe(reading, unix_s, not self.vehicle_at_fault)
        if reading.signal in self._crossed:
            overall = departure.overall if departure else None
            self._crossed[reading.signal].append(Crossed(reading.elapsed_s, reading.way, overall))
        return self.places.observe(reading, departure) if departure else []
