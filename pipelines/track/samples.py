"""Gathers one axle's samples over part of a run, for calibration."""

from collections.abc import Iterator

import numpy as np

from pipelines.results import Output
from pipelines.track.stretch import Run, Stretch


class Samples:
    """A track stage that gives nothing, and keeps what lies between two distances."""

    def __init__(self, channels: tuple[str, ...], behind_m: float, from_m: float, to_m: float):
        self.channels = channels
        self.finished = False
        self._behind_m, self._from_m, self._to_m = behind_m, from_m, to_m
        self._pieces: list[list[Run]] = []

    def assess(self, stretch: Stretch, unix_s: float | None) -> Iterator[Output]:
        self.finished = stretch.from_m > self._to_m
        if stretch.to_m > self._from_m and not self.finished:
            for span in stretch.spans:
                for run in span.runs(self.channels):
                    rows = slice(*np.searchsorted(run.distance_m, [stretch.from_m, stretch.to_m]))
                    distance_m = run.distance_m[rows] - span.trip.sign * self._behind_m
                    if len(distance_m) > 1:
                        self._add(Run(distance_m, run.speed_mps[rows], run.acceleration_mps2[rows]))
        return iter(())

    def runs(self) -> list[Run]:
        """Here the distance is the axle's own."""
        return [
            Run(
                np.concatenate([each.distance_m for each in pieces]),
                np.concatenate([each.speed_mps for each in pieces]),
                np.concatenate([each.acceleration_mps2 for each in pieces], dtype=float),
            )
            for pieces in self._pieces
        ]

    def _add(self, run: Run) -> None:
        step_m = run.distance_m[1] - run.distance_m[0]
        last_m = self._pieces[-1][-1].distance_m[-1] if self._pieces else -np.inf
        if abs(run.distance_m[0] - last_m - step_m) > step_m / 2:
            self._pieces.append([])
        self._pieces[-1].append(run)
