"""Counts segments along the distance run and hands each over once its context is in.

Every segment is then worked out afresh from its own stretch of samples. That costs some repeated
arithmetic, and in return no integrator runs for a year and no fault outlives the context.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats, Layout
from pipelines.intake.framer import Frame
from pipelines.position.direction import Trip
from pipelines.position.path import Basis, Motion
from pipelines.position.positions import Positions
from pipelines.results import Flag, Place
from pipelines.track.stretch import CONTEXT_M, CONTEXT_S, LOWEST_SPEED_MPS, Span, Stretch, unbroken

SEGMENT_M = 100.0


@dataclass(frozen=True)
class _Kept:
    second: int
    distance_m: Floats
    speed_mps: Floats
    acceleration_mps2: NDArray[np.float32]
    trip: Trip
    position: tuple[float, float] | None


@dataclass
class _Segment:
    number: int
    entered_s: float
    last_second: int
    samples: int = 0
    speed_sum_mps: float = 0.0
    past_middle: bool = False
    middle: tuple[float, float] | None = None
    flags: set[Flag] = field(default_factory=lambda: {Flag.NO_ROUTE})
    faults: dict[str, set[Flag]] = field(default_factory=lambda: defaultdict(set))

    @property
    def start_m(self) -> float:
        return self.number * SEGMENT_M

    @property
    def end_m(self) -> float:
        return self.start_m + SEGMENT_M


class Segmenter:
    """Memory is bounded because samples are kept only while the train covers ground."""

    def __init__(
        self,
        layout: Layout,
        rate_hz: int,
        channels: tuple[str, ...],
        positions: Positions,
        stream: str,
    ):
        self._rate_hz = rate_hz
        self._channels = channels
        self._columns = [layout.channels.index(name) for name in channels]
        self._positions = positions
        self._stream = stream
        self._kept: deque[_Kept] = deque()
        self._open: deque[_Segment] = deque()
        self._second = -1
        self._distance_m = 0.0

    def push(self, frame: Frame, motion: Motion, trip: Trip) -> Iterator[Stretch]:
        self._note(frame, motion)
        usable = (motion.basis <= Basis.RECKONED) & (motion.speed_mps >= LOWEST_SPEED_MPS)
        moving = bool(usable.any())
        if moving:
            speed_mps = np.where(usable, motion.speed_mps, np.nan)
            values = frame.acceleration_mps2[:, self._columns]
            position = self._positions.at(frame.second)
            self._kept.append(
                _Kept(frame.second, motion.distance_m, speed_mps, values, trip, position)
            )
        while len(self._open) > 1:
            oldest = self._open[0]
            context_in = (
                self._distance_m >= oldest.end_m + CONTEXT_M
                and frame.second >= oldest.last_second + CONTEXT_S
            )
            if moving and not context_in:
                break
            yield self._stretch(self._open.popleft())
        while self._kept and not _is_context(self._kept[0], self._open[0]):
            self._kept.popleft()

    def finish(self) -> Iterator[Stretch]:
        while self._open:
            yield self._stretch(self._open.popleft())

    def _note(self, frame: Frame, motion: Motion) -> None:
        """Record what happened in each segment that this frame touches."""
        after_gap = frame.second > self._second + 1
        if after_gap and self._open:
            self._open[-1].flags.add(Flag.GAP)
        numbers = (motion.distance_m // SEGMENT_M).astype(int)
        starts = [0, *(np.flatnonzero(np.diff(numbers)) + 1)]
        for start, stop in zip(starts, [*starts[1:], len(numbers)], strict=True):
            if not self._open or numbers[start] > self._open[-1].number:
                entered_s = frame.second + start / self._rate_hz
                self._open.append(_Segment(int(numbers[start]), float(entered_s), frame.second))
            segment = self._open[-1]
            segment.last_second = frame.second
            speed_mps, basis = motion.speed_mps[start:stop], motion.basis[start:stop]
            segment.samples += stop - start
            segment.speed_sum_mps += float(speed_mps.sum())
            conditions = {
                Flag.GAP: after_gap and start == 0,
                Flag.DEAD_RECKONED: (basis == Basis.RECKONED).any(),
                Flag.NO_SPEED: (basis > Basis.RECKONED).any(),
                Flag.TOO_SLOW: (speed_mps < LOWEST_SPEED_MPS).any(),
            }
            segment.flags.update(flag for flag, holds in conditions.items() if holds)
            for channel, fault in frame.faults.items():
                segment.faults[channel].add(fault)
            self._note_middle(segment, frame.second, motion.distance_m)
        self._second, self._distance_m = frame.second, float(motion.distance_m[-1])

    def _note_middle(self, segment: _Segment, second: int, distance_m: Floats) -> None:
        middle_m = segment.start_m + SEGMENT_M / 2
        if not segment.past_middle and distance_m[-1] >= middle_m:
            segment.past_middle = True
            row = int(np.searchsorted(distance_m, middle_m))
            # After a gap, the first sample may lie well beyond the middle.
            if distance_m[row] - middle_m < SEGMENT_M / 10:
                segment.middle = self._positions.at(second + row / self._rate_hz)

    def _stretch(self, segment: _Segment) -> Stretch:
        kept = [each for each in self._kept if _is_context(each, segment)]
        lat, lon = segment.middle or (None, None)
        known = Flag.NO_SPEED not in segment.flags
        place = Place(
            segment=f"{self._stream}-{segment.number:06d}",
            start_m=segment.start_m,
            end_m=segment.end_m,
            lat=lat,
            lon=lon,
            speed_mps=segment.speed_sum_mps / segment.samples if known else None,
        )
        waypoints = [(each.distance_m[0], *each.position) for each in kept if each.position]
        return Stretch(
            place=place,
            from_m=segment.start_m,
            to_m=segment.end_m,
            elapsed_s=segment.entered_s,
            complete=self._distance_m >= segment.end_m,
            flags=frozenset(segment.flags | (set() if segment.middle else {Flag.NO_POSITION})),
            faults=segment.faults,
            spans=[
                span
                for span in self._spans(kept)
                if span.distance_m[0] < segment.end_m and span.distance_m[-1] > segment.start_m
            ],
            waypoints=np.array(waypoints).reshape(-1, 3),
        )

    def _spans(self, kept: list[_Kept]) -> Iterator[Span]:
        for _, numbered in groupby(enumerate(kept), lambda pair: pair[1].second - pair[0]):
            seconds = [each for _, each in numbered]
            speed_mps = np.concatenate([each.speed_mps for each in seconds])
            distance_m = np.concatenate([each.distance_m for each in seconds])
            values = np.concatenate([each.acceleration_mps2 for each in seconds])
            for rows in unbroken(np.isfinite(speed_mps)):
                trip = seconds[(rows.stop - 1) // self._rate_hz].trip
                yield Span(trip, self._channels, distance_m[rows], speed_mps[rows], values[rows])


def _is_context(kept: _Kept, segment: _Segment) -> bool:
    return (
        segment.entered_s - CONTEXT_S - 1 < kept.second <= segment.last_second + CONTEXT_S
        or bool(
            kept.distance_m[-1] > segment.start_m - CONTEXT_M
            and kept.distance_m[0] < segment.end_m + CONTEXT_M
        )
    )
