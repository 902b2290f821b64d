"""The body's vibration on each segment of a route."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipelines.alarms.findings import LOWEST_SPEED_MPS
from pipelines.inputs import Floats, Layout
from pipelines.position.path import Basis
from pipelines.results import Flag
from pipelines.segments import SEGMENT_M, segment_name
from pipelines.signal.filters import BandPass
from pipelines.track.rulers import Address, Second

CHANNELS = {"body_vertical": "body_z", "body_lateral": "body_y"}
# Where Sperling's weighting is near its largest.
BAND_HZ = (0.7, 8.0)
LEAST_COVERED = 0.8


class Way(NamedTuple):
    """A segment, run over in one direction."""

    line: str
    number: int
    sense: int

    @property
    def segment(self) -> str:
        return segment_name(self.line, self.number)

    @property
    def key(self) -> str:
        return self.segment + ("+" if self.sense > 0 else "-")


@dataclass(frozen=True)
class Reading:
    way: Way
    signal: str
    value: float
    speed_mps: float
    elapsed_s: float


@dataclass
class _Sums:
    way: Way
    entered_s: float
    squares: Floats
    samples: int = 0
    speed_mps: float = 0.0


def way_at(address: Address, distance_m: float) -> Way | None:
    if address.line is None or Flag.PLACE_IN_DOUBT in address.flags:
        return None
    return Way(address.line, int(address.chainage_at(distance_m) // SEGMENT_M), address.sense)


class SegmentVibration:
    def __init__(self, layout: Layout, rate_hz: int):
        self._signals = [name for name, channel in CHANNELS.items() if channel in layout.channels]
        self._columns = [layout.channels.index(CHANNELS[name]) for name in self._signals]
        self._rate_hz = rate_hz
        self._band_pass = BandPass(*BAND_HZ, rate_hz)
        self._sums: _Sums | None = None

    def push(self, second: Second, address: Address) -> Iterator[Reading]:
        """The rms values, in m/s², of each segment that the train has left."""
        motion, values = second.motion, second.frame.acceleration_mps2[:, self._columns]
        filtered = self._band_pass.push(values)
        if motion.worst_basis > Basis.RECKONED or motion.slowest_mps < LOWEST_SPEED_MPS:
            return
        numbers = address.chainage_at(0) + address.sense * motion.distance_m
        borders = np.flatnonzero(np.diff(numbers // SEGMENT_M)) + 1
        for rows in np.split(np.arange(len(values)), borders):
            way = way_at(address, float(motion.distance_m[rows[len(rows) // 2]]))
            if self._sums and self._sums.way != way:
                yield from self._readings(self._sums)
                self._sums = None
            if way:
                entered_s = second.frame.second + int(rows[0]) / self._rate_hz
                sums = self._sums = self._sums or _Sums(way, entered_s, np.zeros(values.shape[1]))
                sums.squares = sums.squares + (filtered[rows] ** 2).sum(axis=0)
                sums.samples += len(rows)
                sums.speed_mps += float(motion.speed_mps[rows].sum())

    def _readings(self, sums: _Sums) -> Iterator[Reading]:
        if sums.speed_mps / self._rate_hz < LEAST_COVERED * SEGMENT_M:
            return
        speed_mps = sums.speed_mps / sums.samples
        for signal, rms in zip(self._signals, np.sqrt(sums.squares / sums.samples), strict=True):
            if rms > 0:
                yield Reading(sums.way, signal, float(rms), speed_mps, sums.entered_s)
