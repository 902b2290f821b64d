"""Whether axle 1 leads or trails. That can change only while the train stands.

In rising order of weight: it stays as it was, at first forwards; the positions show the train
leaving a stop the way it came; a sensor along the train feels it start; the speed has a sign; and
two axles are seen to cross the same rail in turn, which the roughness meter reports.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from pipelines.inputs import Layout
from pipelines.intake.framer import Frame
from pipelines.position.odometer import CREEP_MPS
from pipelines.position.path import Motion
from pipelines.position.positions import Positions
from pipelines.signal import geodesy

# Far enough for a heading that GPS errors cannot turn round, and too short for the track to.
BASELINE_M = 40.0
FELT_AT_MPS = 3.0
# After this long, a change of gradient has done as much to the sensor as the start itself.
FELT_WITHIN_S = 20
RESTING_S = 10

LatLon = tuple[float, float]


@dataclass
class Trip:
    """From one stop to the next. It is filled in as the evidence comes."""

    reversing: bool = False
    known: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.reversing else 1

    def settle(self, reversing: bool) -> None:
        self.reversing, self.known = reversing, True


class Directions:
    def __init__(self, layout: Layout, positions: Positions):
        self.trip = self._before = Trip()
        self._positions = positions
        along = [column for column, name in enumerate(layout.channels) if name.endswith("x")]
        self._along = along[0] if along else None
        self._signed = False
        self._standing = False
        self._rest_mps2: deque[float] = deque(maxlen=RESTING_S)
        self._felt_mps: list[float] | None = None
        self._trail: deque[tuple[float, LatLon]] = deque(maxlen=60)
        self._arrival: tuple[LatLon, LatLon] | None = None
        self._stop_m = 0.0

    def push(self, frame: Frame, motion: Motion) -> Trip:
        speed_mps, distance_m = float(motion.speed_mps[-1]), float(motion.distance_m[0])
        standing = motion.slowest_mps < CREEP_MPS
        if standing and not self._standing:
            self._stop(distance_m)
        self._standing = standing
        self._feel(frame, speed_mps)
        if position := self._positions.at(frame.second):
            self._follow(distance_m, position)
        for fix in frame.fixes:
            believed = math.isclose(abs(fix.speed_mps or 0), speed_mps, rel_tol=0.25)
            if fix.speed_mps and believed and speed_mps >= FELT_AT_MPS:
                self._signed |= fix.speed_mps < 0
                if self._signed and not self.trip.known:
                    self.trip.settle(fix.speed_mps < 0)
        return self.trip

    def _stop(self, distance_m: float) -> None:
        far = [place for at_m, place in self._trail if at_m <= distance_m - BASELINE_M]
        near = self._trail and self._trail[-1][0] > distance_m - BASELINE_M / 2
        if far and near:
            self._before, self._stop_m = self.trip, distance_m
            self._arrival = far[-1], self._trail[-1][1]
        elif distance_m - self._stop_m > BASELINE_M:  # Not merely drawing up a little.
            self._arrival = None
        self.trip = Trip(self.trip.reversing)
        self._trail.clear()
        self._rest_mps2.clear()

    def _feel(self, frame: Frame, speed_mps: float) -> None:
        if self._along is None or not (self._standing or self._felt_mps is not None):
            return
        along_mps2 = float(np.mean(frame.acceleration_mps2[:, self._along]))
        if not math.isfinite(along_mps2 + speed_mps):
            self._felt_mps = None
        elif self._standing:
            self._rest_mps2.append(along_mps2)
            self._felt_mps = [] if len(self._rest_mps2) >= 5 else None
        elif self._felt_mps is not None:
            self._felt_mps.append(along_mps2 - median(self._rest_mps2))
            if speed_mps >= FELT_AT_MPS:
                share = sum(self._felt_mps) / speed_mps
                if 0.4 < abs(share) < 1.6 and not self._signed:
                    self.trip.settle(share < 0)
            if speed_mps >= FELT_AT_MPS or len(self._felt_mps) >= FELT_WITHIN_S:
                self._felt_mps = None

    def _follow(self, distance_m: float, position: LatLon) -> None:
        if not self._trail or distance_m > self._trail[-1][0] + 1:
            self._trail.append((distance_m, position))
        if self._arrival and distance_m >= self._stop_m + BASELINE_M:
            (came_from, stop), self._arrival = self._arrival, None
            if distance_m < self._stop_m + 5 * BASELINE_M and not self.trip.known:
                turned_back = _step_m(came_from, stop) @ _step_m(stop, position) < 0
                self.trip.reversing = self._before.reversing != bool(turned_back)
                self.trip.known = self._before.known


def _step_m(start: LatLon, end: LatLon) -> np.typing.NDArray[np.float64]:
    degrees = np.array([end[0] - start[0], geodesy.wrapped(end[1] - start[1])])
    return np.asarray(degrees * geodesy.metres_per_degree(start[0]))
