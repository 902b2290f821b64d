"""Cuts the stream into frames of one second on a uniform grid.

This is why the size of the blocks cannot matter: a frame depends only on the samples in and just
around it, and every later stage sees frames alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import CLIPPED, GAP_PERIODS, SPIKE, STUCK, Block, Fix, Floats, Layout, Marks
from pipelines.intake.screen import LOOK_BACK_S, Screen
from pipelines.results import Flag
from pipelines.signal.compiled import compiled
from pipelines.signal.interpolate import ON_NODE, interpolate

STENCIL_POINTS = 8
# Samples that come this much faster than the grid would alias onto it.
MAX_SURPLUS = 1.5
FAULTS = {STUCK: Flag.STUCK, CLIPPED: Flag.CLIPPED, SPIKE: Flag.SPIKE}


@dataclass(frozen=True)
class Frame:
    second: int
    """Since the first sample. Seconds that hold no sample have no frame."""
    acceleration_mps2: NDArray[np.float32]
    """NaN where there is nothing to trust. Only the last frame may be short."""
    faults: dict[str, Flag]
    """Why a channel has NaN."""
    fixes: tuple[Fix, ...]
    problems: dict[str, str]


def grid_rate_hz(rate_hz: float) -> int:
    """A whole number, rounded up unless it is as good as one, so that nothing aliases."""
    return max(1, math.ceil(rate_hz * (1 - 2e-4)))


class Framer:
    def __init__(self, layout: Layout):
        self.rate_hz = grid_rate_hz(layout.rate_hz)
        self.gaps = 0
        self.gap_s = 0.0
        self._channels = layout.channels
        self._max_step_s = GAP_PERIODS / layout.rate_hz
        self._offsets_s = np.arange(self.rate_hz) / self.rate_hz
        # A sample may fall a rounding error short of the grid point it stands for.
        self._slack_s = ON_NODE / 2 / self.rate_hz
        self._screen = Screen(layout)
        self._elapsed_s: Floats = np.empty(0)
        self._values: Floats = np.empty((0, len(layout.channels)))
        self._marks: Marks = np.empty(self._values.shape, np.uint8)
        self._fixes: list[Fix] = []
        self._problems: dict[str, str] = {}
        self._second = 0

    def push(self, block: Block) -> Iterator[Frame]:
        held = len(self._elapsed_s)
        self._elapsed_s = np.concatenate([self._elapsed_s, block.elapsed_s])
        self._values = np.concatenate([self._values, block.acceleration_mps2])
        unmarked = np.zeros(block.acceleration_mps2.shape, np.uint8)
        self._marks = np.concatenate(
            [self._marks, unmarked if block.marks is None else block.marks]
        )
        self._problems = block.problems
        self._fixes.extend(block.fixes)
        self._screen.mark(self._elapsed_s, self._values, self._marks, held)
        steps_s = np.diff(self._elapsed_s[max(held - 1, 0) :])
        gaps_s = steps_s[steps_s > self._max_step_s]
        self.gaps += len(gaps_s)
        self.gap_s += float(gaps_s.sum())
        return self._frames(final=False)

    def finish(self) -> Iterator[Frame]:
        return self._frames(final=True)

    def _frames(self, final: bool) -> Iterator[Frame]:
        slack_s = self._slack_s
        while len(times_s := self._elapsed_s) and times_s[-1] + slack_s >= self._second:
            start, end = times_s.searchsorted((self._second - slack_s, self._second + 1)).tolist()
            if start == end:
                self._second = math.floor(times_s[start])
                continue
            stop = end + STENCIL_POINTS
            if not final and (
                stop > len(times_s) or times_s[-1] <= times_s[stop - 1] + LOOK_BACK_S
            ):
                return
            grid_s = self._second + self._offsets_s
            frame = self._frame(grid_s[: grid_s.searchsorted(times_s[-1] + slack_s, "right")], stop)
            self._second += 1
            keep = slice(max(end - STENCIL_POINTS, 0), None)
            self._elapsed_s = times_s[keep]
            self._values, self._marks = self._values[keep], self._marks[keep]
            yield frame

    def _frame(self, grid_s: Floats, stop: int) -> Frame:
        times_s, values, marks = self._elapsed_s[:stop], self._values[:stop], self._marks[:stop]
        faults: dict[str, Flag] = {}
        by_channel = np.empty((len(self._channels), len(grid_s)), np.float32)
        if not _copy_if_clean(times_s, values, marks, grid_s, self._slack_s, by_channel):
            by_channel[:] = self._mended(times_s, values, marks, grid_s).T
            for column in np.flatnonzero(np.isnan(by_channel).any(axis=1)):
                faults[self._channels[column]] = _fault(marks[:, column])
        if stop > MAX_SURPLUS * self.rate_hz + 2 * STENCIL_POINTS + 1:
            by_channel[:], faults = np.nan, dict.fromkeys(self._channels, Flag.RATE_CHANGED)
        fixes = tuple(fix for fix in self._fixes if fix.elapsed_s < self._second + 1)
        self._fixes = [fix for fix in self._fixes if fix.elapsed_s >= self._second + 1]
        return Frame(self._second, by_channel.T, faults, fixes, self._problems)

    def _mended(self, times_s: Floats, values: Floats, marks: Marks, grid_s: Floats) -> Floats:
        if not marks.any() and np.isfinite(values).all():
            return self._resampled(times_s, values, grid_s)
        # A missing sample may be interpolated; a bad one must spoil its neighbours.
        present = np.isfinite(values) | (marks > 0)
        spoilt = np.where(marks, np.nan, values)
        return np.hstack(
            [
                self._resampled(times_s[rows], spoilt[rows, column, None], grid_s)
                for column, rows in enumerate(present.T)
            ]
        )

    def _resampled(self, times_s: Floats, values: Floats, grid_s: Floats) -> Floats:
        return interpolate(
            times_s, values, grid_s, points=STENCIL_POINTS, max_step=self._max_step_s
        )


@compiled
def _copy_if_clean(
    times_s: Floats, values: Floats, marks: Marks, grid_s: Floats, slack_s: float, copy: Floats
) -> bool:
    """The usual case: a good sample of every channel at every point of the grid."""
    first = 0
    while first < len(times_s) and times_s[first] < grid_s[0] - slack_s:
        first += 1
    if first + len(grid_s) > len(times_s):
        return False
    for row in range(len(grid_s)):
        bad = abs(times_s[first + row] - grid_s[row]) > slack_s
        for column in range(len(copy)):
            value = copy[column, row] = values[first + row, column]
            bad |= (marks[first + row, column] != 0) | (not abs(value) < math.inf)
        if bad:
            return False
    return True


def _fault(marks: Marks) -> Flag:
    return next((fault for mark, fault in FAULTS.items() if mark in marks), Flag.GAP)
