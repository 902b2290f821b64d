"""Puts sensors that each keep their own time onto one grid."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.acquisition.packet import Packet
from drivers.hardware.settings import SensorSettings
from pipelines.inputs import CLIPPED, GAP_PERIODS, Block, Fix, Floats, at_resolution
from pipelines.signal.interpolate import interpolate

# How long the grid waits for samples that are still in a FIFO or on their way.
DELAY_S = 0.6
# How long the stream's start waits for sensors that have neither started nor failed.
START_PATIENCE_S = 10.0
STENCIL_POINTS = 8


class _Series:
    """One sensor's samples that the grid has not passed yet."""

    def __init__(self, sensor: SensorSettings):
        self.times_s: Floats = np.empty(0)
        self._values_mps2: Floats = np.empty((0, 3))
        self._rate_hz = sensor.rate_hz

    def add(self, times_s: Floats, values_mps2: Floats) -> int:
        """Returns how many samples are missing before these."""
        last_s = self.times_s[-1] if len(self.times_s) else None
        new = times_s > (-math.inf if last_s is None else last_s)
        self.times_s = np.concatenate([self.times_s, times_s[new]])
        self._values_mps2 = np.concatenate([self._values_mps2, values_mps2[new]])
        periods = 0.0 if last_s is None else (times_s[0] - last_s) * self._rate_hz
        return round(periods - 1) if periods > GAP_PERIODS else 0

    def take(self, grid_s: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Values, and which of them clipping spoilt; the samples behind them are then forgotten."""

        def on_grid(values: Floats) -> Floats:
            max_step_s = GAP_PERIODS / self._rate_hz
            return interpolate(
                self.times_s, values, grid_s, points=STENCIL_POINTS, max_step=max_step_s
            )

        values_mps2 = on_grid(self._values_mps2)
        clipped = np.isnan(values_mps2)
        if clipped.any():
            clipped &= ~np.isnan(on_grid(np.zeros((len(self.times_s), 1))))
        keep = slice(max(np.searchsorted(self.times_s, grid_s[-1]) - STENCIL_POINTS, 0), None)
        self.times_s, self._values_mps2 = self.times_s[keep], self._values_mps2[keep]
        return at_resolution(values_mps2), clipped


class Merger:
    def __init__(self, sensors: tuple[SensorSettings, ...]):
        self.rate_hz = max(sensor.rate_hz for sensor in sensors)
        self._series = {sensor.position: _Series(sensor) for sensor in sensors}
        self._first_packet_s: float | None = None
        self._origin_s: float | None = None
        self._next = 0
        self._fixes: list[Fix] = []
        self._lost = 0
        self._overflows = 0

    def push(self, packet: Packet) -> Block | None:
        for piece in packet.pieces:
            self._lost += self._series[piece.position].add(piece.times_s, piece.acceleration_mps2)
        self._fixes += packet.fixes
        self._overflows += packet.overflows
        if self._origin_s is None:
            self._origin_s = packet.now_s if self._all_heard_from(packet) else None
            self._lost = self._overflows = 0
            return None

        origin_s = self._origin_s
        stop = math.floor((packet.now_s - DELAY_S - origin_s) * self.rate_hz)
        # After a long silence, only the last moments can hold samples; the rest is a gap.
        self._next = max(self._next, stop - round(START_PATIENCE_S * self.rate_hz))
        if stop <= self._next:
            return None
        elapsed_s, self._next = np.arange(self._next, stop) / self.rate_hz, stop
        values, clipped = zip(
            *(each.take(origin_s + elapsed_s) for each in self._series.values()), strict=True
        )
        fixes = [replace(fix, elapsed_s=fix.elapsed_s - origin_s) for fix in self._fixes]
        block = Block(
            elapsed_s,
            np.hstack(values),
            tuple(fix for fix in fixes if fix.elapsed_s >= 0),
            marks=(CLIPPED * np.hstack(clipped)).astype(np.uint8),
            problems=packet.problems,
            lost_samples=self._lost,
            overflows=self._overflows,
        )
        self._fixes, self._lost, self._overflows = [], 0, 0
        return block

    def _all_heard_from(self, packet: Packet) -> bool:
        if self._first_packet_s is None:
            self._first_packet_s = packet.now_s
        return packet.now_s - self._first_packet_s > START_PATIENCE_S or all(
            len(series.times_s) or position in packet.problems
            for position, series in self._series.items()
        )
