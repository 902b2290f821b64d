"""An odometer for a position log on its own, whose speeds may be missing or wrong."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from statistics import median

from pipelines.inputs import Fix
from pipelines.route.fixes import LEAST_INTERVAL_S
from pipelines.route.matcher import OUTAGE_S, Sighting
from pipelines.route.network import earth_centred

# Strides on either side that have a say in the speed. Two jumps among them change nothing.
REACH = 3
MAX_STRIDE_FIXES = 1000
SPEEDS_AGREE_MPS, SPEEDS_AGREE_SHARE = 3.0, 0.1


@dataclass
class _Stride:
    """From one fix that the matcher is given to the next, with the fixes between."""

    start: Fix
    fixes: list[Fix] = field(default_factory=list)
    velocity_mps: list[float] = field(default_factory=lambda: [0.0] * 3)

    @property
    def duration_s(self) -> float:
        return self.fixes[-1].elapsed_s - self.start.elapsed_s


def sightings(fixes: Iterable[Fix]) -> Iterator[Sighting]:
    """One for each fix. They all have positions, and their times do not fall."""
    window: deque[_Stride | None] = deque([None] * REACH, maxlen=2 * REACH + 1)
    distance_m = 0.0
    for newest in chain(_strides(fixes), [None] * REACH):
        window.append(newest)
        if len(window) <= 2 * REACH or (stride := window[REACH]) is None:
            continue
        speed_mps, sure = _speed_mps(stride, [each for each in window if each])
        for fix in stride.fixes:
            run_m = distance_m + speed_mps * (fix.elapsed_s - stride.start.elapsed_s)
            place = (fix.lat, fix.lon) if fix is stride.fixes[-1] else (None, None)
            yield Sighting(fix.elapsed_s, run_m, *place, fix.accuracy_m, sure)
        distance_m = run_m


def _strides(fixes: Iterable[Fix]) -> Iterator[_Stride]:
    stride = None
    for fix in fixes:
        is_first = stride is None
        stride = stride or _Stride(fix)
        stride.fixes.append(fix)
        if (
            is_first
            or stride.duration_s >= LEAST_INTERVAL_S
            or len(stride.fixes) > MAX_STRIDE_FIXES
        ):
            yield _measured(stride)
            stride = _Stride(fix)
    if stride and stride.fixes:
        yield _measured(stride)


def _measured(stride: _Stride) -> _Stride:
    if stride.duration_s > 0:
        ends = (stride.start, stride.fixes[-1])
        start, end = (earth_centred(fix.lat or 0, fix.lon or 0) for fix in ends)
        stride.velocity_mps = ((end - start) / stride.duration_s).tolist()
    return stride


def _speed_mps(stride: _Stride, around: list[_Stride]) -> tuple[float, bool]:
    """And whether it is a measured one that the positions bear out."""
    if stride.duration_s > OUTAGE_S:
        return math.hypot(*stride.velocity_mps), False
    # Of the vector, since noise adds to every step's length and would move a standing train.
    velocities = [each.velocity_mps for each in around if 0 < each.duration_s <= OUTAGE_S]
    pace_mps = math.hypot(*map(median, zip(*velocities, strict=True)))
    before_mps, after_mps = stride.start.speed_mps, stride.fixes[-1].speed_mps
    if before_mps is not None and after_mps is not None:
        stated_mps = (before_mps + after_mps) / 2
        if abs(stated_mps - pace_mps) < SPEEDS_AGREE_MPS + SPEEDS_AGREE_SHARE * pace_mps:
            return stated_mps, True
    return pace_mps, False
