"""Gathers each segment's samples, and hands it over once its context is in.

Segments are worked out afresh from their own samples, so that no integrator runs for a year and no
fault outlives the context. The context is four times a segment's length. To pay for it less often,
neighbours that were run alike share their spans, and so the work done on those.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats, Layout
from pipelines.position.direction import Trip
from pipelines.position.path import Basis
from pipelines.results import Flag, Place
from pipelines.segments import SEGMENT_M, segment_name
from pipelines.signal import geodesy
from pipelines.track.divider import Crossing, Divider
from pipelines.track.rulers import Address, Point, Ruler, Second
from pipelines.track.stretch import CONTEXT_M, CONTEXT_S, LOWEST_SPEED_MPS, Span, Stretch, unbroken

WAYPOINTS = 11
MOST_SHARING = 8
LONGEST_WAIT_S = 20.0
ALIKE_SPEED_RATIO = 1.25


@dataclass(frozen=True)
class _Kept:
    second: int
    distance_m: Floats
    speed_mps: Floats
    acceleration_mps2: NDArray[np.float32]
    """A row for each channel, as the transforms and means want them in memory."""
    trip: Trip
    position: Point | None


@dataclass
class _Segment:
    crossing: Crossing
    entered_s: float
    last_second: int
    samples: int = 0
    speed_sum_mps: float = 0.0
    worst_sd_m: float = 0.0
    past_middle: bool = False
    middle: Point | None = None
    flags: set[Flag] = field(default_factory=set)
    faults: dict[str, set[Flag]] = field(default_factory=lambda: defaultdict(set))

    @property
    def speed_mps(self) -> float:
        return self.speed_sum_mps / self.samples

    @property
    def troubled(self) -> bool:
        return bool(self.faults or self.flags & {Flag.GAP, Flag.NO_SPEED, Flag.TOO_SLOW})


class Segmenter:
    """Memory is bounded because samples are kept only while the train covers ground."""

    def __init__(
        self, layout: Layout, rate_hz: int, channels: tuple[str, ...], ruler: Ruler, stream: str
    ):
        self._rate_hz = rate_hz
        self._channels = channels
        self._columns = [layout.channels.index(name) for name in channels]
        self._ruler, self._divider = ruler, Divider()
        self._stream = stream
        self._kept: deque[_Kept] = deque()
        self._open: deque[_Segment] = deque()
        self._ready: list[_Segment] = []
        self._handed_over = 0
        self._second = -1
        self._distance_m = 0.0

    def push(self, second: Second) -> Iterator[Stretch]:
        for each in self._ruler.push(second):
            yield from self._take(*each)

    def finish(self) -> Iterator[Stretch]:
        for each in self._ruler.finish():
            yield from self._take(*each)
        while self._open:
            yield from self._add_ready(self._open.popleft())
        yield from self._hand_over()

    def _take(self, second: Second, address: Address) -> Iterator[Stretch]:
        frame, motion = second.frame, second.motion
        self._note(second, address)
        speed_mps, moving = motion.speed_mps, True
        if motion.worst_basis > Basis.RECKONED or motion.slowest_mps < LOWEST_SPEED_MPS:
            usable = (motion.basis <= Basis.RECKONED) & (speed_mps >= LOWEST_SPEED_MPS)
            speed_mps, moving = np.where(usable, speed_mps, np.nan), bool(usable.any())
        if moving:
            values = frame.acceleration_mps2.T[self._columns]
            samples = motion.distance_m, speed_mps, values
            self._kept.append(_Kept(frame.second, *samples, second.trip, second.positions[0]))
        while len(self._open) > 1:
            oldest = self._open[0]
            context_in = (
                self._distance_m >= oldest.crossing.to_m + CONTEXT_M
                and frame.second >= oldest.last_second + CONTEXT_S
            )
            if moving and not context_in:
                break
            yield from self._add_ready(self._open.popleft())
        if not moving:
            yield from self._hand_over()
        oldest = (self._ready or self._open)[0]
        while self._kept and not _is_context(self._kept[0], oldest):
            self._kept.popleft()

    def _add_ready(self, segment: _Segment) -> Iterator[Stretch]:
        speeds_mps = [each.speed_mps for each in (*self._ready, segment)]
        if segment.troubled or max(speeds_mps) > ALIKE_SPEED_RATIO * min(speeds_mps):
            yield from self._hand_over()
        self._ready.append(segment)
        # Few at first, so that someone who has just started a unit soon sees results.
        full = len(self._ready) >= min(MOST_SHARING, self._handed_over)
        waited_s = segment.last_second - self._ready[0].entered_s
        if segment.troubled or full or waited_s + SEGMENT_M / segment.speed_mps > LONGEST_WAIT_S:
            yield from self._hand_over()

    def _hand_over(self) -> Iterator[Stretch]:
        ready, self._ready = self._ready, []
        kept = [each for each in self._kept if any(_is_context(each, one) for one in ready)]
        spans = list(self._spans(kept))
        self._handed_over += len(ready)
        for segment in ready:
            yield self._stretch(segment, spans)

    def _note(self, second: Second, address: Address) -> None:
        """Record what happened in each segment that this second touches."""
        frame, motion = second.frame, second.motion
        after_gap = frame.second > self._second + 1
        if after_gap and self._open:
            self._open[-1].flags.add(Flag.GAP)
        unsure, slow = motion.worst_basis != Basis.MEASURED, motion.slowest_mps < LOWEST_SPEED_MPS
        for crossing, rows in self._divider.divide(address, motion.distance_m):
            if not self._open or crossing is not self._open[-1].crossing:
                entered_s = frame.second + rows.start / self._rate_hz
                self._open.append(_Segment(crossing, float(entered_s), frame.second))
            segment = self._open[-1]
            segment.last_second = frame.second
            speed_mps, basis = motion.speed_mps[rows], motion.basis[rows]
            segment.samples += len(speed_mps)
            segment.speed_sum_mps += float(speed_mps.sum())
            segment.worst_sd_m = max(segment.worst_sd_m, address.sd_m or 0)
            conditions = {
                Flag.GAP: after_gap and rows.start == 0,
                Flag.DEAD_RECKONED: unsure and (basis == Basis.RECKONED).any(),
                Flag.NO_SPEED: unsure and (basis > Basis.RECKONED).any(),
                Flag.TOO_SLOW: slow and (speed_mps < LOWEST_SPEED_MPS).any(),
            }
            segment.flags.update(address.flags, (f for f, holds in conditions.items() if holds))
            for channel, fault in frame.faults.items():
                segment.faults[channel].add(fault)
            _note_middle(segment, second)
        self._second, self._distance_m = frame.second, float(motion.distance_m[-1])

    def _stretch(self, segment: _Segment, spans: list[Span]) -> Stretch:
        crossing, line = segment.crossing, segment.crossing.address.line
        start_m, end_m = crossing.ends_m
        if line is None:
            name, middle = f"{self._stream}-{crossing.index:06d}", segment.middle
            waypoints = [
                (each.distance_m[0], *each.position)
                for each in self._kept
                if each.position and _is_context(each, segment)
            ]
        else:
            name, along_m = (
                segment_name(line, crossing.index),
                np.linspace(start_m, end_m, WAYPOINTS),
            )
            waypoints = [(at_m, *self._ruler.point_at(line, at_m)) for at_m in along_m.tolist()]
            middle = waypoints[WAYPOINTS // 2][1:]
        lat, lon = middle or (None, None)
        known = Flag.NO_SPEED not in segment.flags
        return Stretch(
            place=Place(
                segment=name,
                start_m=start_m,
                end_m=end_m,
                lat=lat,
                lon=lon,
                speed_mps=segment.speed_mps if known else None,
                line=line,
                sense=None if line is None else crossing.address.sense,
                chainage_sd_m=None if line is None else segment.worst_sd_m,
            ),
            from_m=crossing.from_m,
            to_m=crossing.to_m,
            chainages_m=(crossing.from_chainage_m, crossing.to_chainage_m),
            elapsed_s=segment.entered_s,
            complete=crossing.whole,
            flags=frozenset(segment.flags | (set() if middle else {Flag.NO_POSITION})),
            faults=segment.faults,
            spans=[
                span
                for span in spans
                if span.distance_m[0] < crossing.to_m and span.distance_m[-1] > crossing.from_m
            ],
            waypoints=np.array(waypoints).reshape(-1, 3),
        )

    def _spans(self, kept: list[_Kept]) -> Iterator[Span]:
        for _, numbered in groupby(enumerate(kept), lambda pair: pair[1].second - pair[0]):
            seconds = [each for _, each in numbered]
            speed_mps = np.concatenate([each.speed_mps for each in seconds])
            distance_m = np.concatenate([each.distance_m for each in seconds])
            values = np.hstack([each.acceleration_mps2 for each in seconds]).T
            for rows in unbroken(np.isfinite(speed_mps)):
                trip = seconds[(rows.stop - 1) // self._rate_hz].trip
                yield Span(trip, self._channels, distance_m[rows], speed_mps[rows], values[rows])


def _note_middle(segment: _Segment, second: Second) -> None:
    middle_m, distance_m = segment.crossing.from_m + SEGMENT_M / 2, second.motion.distance_m
    if not segment.past_middle and distance_m[-1] >= middle_m:
        segment.past_middle = True
        row = int(np.searchsorted(distance_m, middle_m))
        start, end = second.positions
        # After a gap, the first sample may lie well beyond the middle.
        if start and end and distance_m[row] - middle_m < SEGMENT_M / 10:
            segment.middle = geodesy.between(start, end, row / len(distance_m))


def _is_context(kept: _Kept, segment: _Segment) -> bool:
    return (
        segment.entered_s - CONTEXT_S - 1 < kept.second <= segment.last_second + CONTEXT_S
        or bool(
            kept.distance_m[-1] > segment.crossing.from_m - CONTEXT_M
            and kept.distance_m[0] < segment.crossing.to_m + CONTEXT_M
        )
    )
