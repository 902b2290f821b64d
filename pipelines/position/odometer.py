"""Turns fixes into distance run, through wrong fixes and outages.

Distance is the integral of the speeds that pass the gate. They are not smoothed: integration
averages their noise, and smoothing would shift the distance wherever the train accelerates. An
outage is bridged once its far end is known, so the path runs up to `MAX_WAIT_S` behind.
"""

import math
from collections import deque

import numpy as np

from pipelines.inputs import Fix
from pipelines.position.gate import Gate
from pipelines.position.path import Basis, Path
from pipelines.position.positions import TOP_SPEED_MPS, Position, Positions
from pipelines.position.speeds import LONGEST_BASELINE_S, Speed, Speeds

MAX_ACCELERATION_MPS2 = 2.5  # a tram's emergency brake
SPEED_NOISE_MPS = 0.5
PATIENCE_S = 60.0

FIX_INTERVAL_S = 3.5  # anything longer is an outage
MAX_WAIT_S = 180.0
MAX_EXTRAPOLATION_S = 30.0
# In an outage longer than this, the speed must be much the same at both ends to be relied on.
SHORT_OUTAGE_S = 20.0
SIMILAR_SPEEDS = 0.25
# The track between two positions is taken to be at most this much longer than the straight line.
MAX_WINDING = 1.1
# With no positions, the speeds at the ends of an outage say nothing about one longer than this.
MAX_BLIND_S = 900.0

# A standing receiver's speed is noise, all of it positive, and would add up to distance.
CREEP_MPS = 0.4
CREEP_S = 2.0


def _follows(earlier: Speed, later: Speed) -> bool:
    # A log may hold each speed for a second, so that its whole change shows in one step.
    interval_s = max(later.elapsed_s - earlier.elapsed_s, 1.0)
    reach_mps = MAX_ACCELERATION_MPS2 * interval_s + SPEED_NOISE_MPS
    return abs(later.speed_mps - earlier.speed_mps) <= reach_mps


class Odometer:
    def __init__(self) -> None:
        self.path = Path()
        self.positions = Positions()
        self.gate = Gate(_follows, PATIENCE_S)
        self.speeds = Speeds()
        self.outages = 0
        self._anchor: Speed | None = None
        self._anchor_m = 0.0
        self._anchor_position: Position | None = None
        self._lost = False
        self._reported: Speed | None = None
        self._moving_s = -math.inf
        self._creep: deque[tuple[float, float]] = deque()

    def advance(self, now_s: float, fixes: tuple[Fix, ...]) -> None:
        """Take the fixes up to `now_s`, and stop waiting for those that are overdue."""
        for fix in fixes:
            self._give_up_by(fix.elapsed_s)
            self._receive(fix)
        self._give_up_by(now_s)

    def finish(self, end_s: float) -> None:
        self._offer(self.speeds.overdue(math.inf))
        for passed in self.gate.finish():
            self._take(passed)
        self._run_on(end_s)
        self.path.extend(end_s, 0.0, Basis.UNKNOWN, step_m=0.0)

    def speed_now_mps(self, now_s: float) -> float | None:
        """The latest good speed, unless it is stale."""
        last = self.gate.last
        return last.speed_mps if last and now_s - last.elapsed_s <= LONGEST_BASELINE_S else None

    def _receive(self, fix: Fix) -> None:
        last_mps = self.gate.last.speed_mps if self.gate.last else None
        if fix.lat is not None:
            self.speeds.expect_positions(fix.elapsed_s)
        if fix.speed_mps is not None:
            before, speed = self._reported, Speed(fix.elapsed_s, abs(fix.speed_mps))
            repeated = before is not None and before.speed_mps == speed.speed_mps
            if repeated and self.positions.is_frozen(fix, last_mps):
                return
            self._reported = speed
            self.speeds.report(speed)
            # A fix whose speed leaps is seldom right about the place.
            if before and not _follows(before, speed):
                return
        for position in self.positions.offer(fix, last_mps):
            self._offer(self.speeds.locate(position))

    def _offer(self, speeds: list[Speed]) -> None:
        for speed in speeds:
            if speed.speed_mps > TOP_SPEED_MPS:
                self.gate.rejected += 1
                continue
            for passed in self.gate.offer(speed):
                self._take(passed)

    def _take(self, speed: Speed) -> None:
        if speed.elapsed_s < self.path.end.elapsed_s:
            return
        position = self.positions.near(speed.elapsed_s, FIX_INTERVAL_S)
        anchor = self._anchor
        if anchor is None:
            self._begin(speed)
        elif speed.elapsed_s - anchor.elapsed_s <= FIX_INTERVAL_S:
            self._step(speed)
        else:
            self._cross_outage(anchor, speed, position)
        self._anchor, self._anchor_position = speed, position
        self._anchor_m = self.path.end.distance_m
        self._lost = False

    def _begin(self, first: Speed) -> None:
        """A receiver takes a while to start; its first speed stands for that time."""
        if self._lost or first.elapsed_s > MAX_EXTRAPOLATION_S:
            self.path.restart(first.elapsed_s, 0.0, first.speed_mps)
            return
        self.path.restart(0.0, 0.0, first.speed_mps)
        self.path.extend(first.elapsed_s - FIX_INTERVAL_S, first.speed_mps, Basis.DOUBTFUL)
        self.path.extend(first.elapsed_s, first.speed_mps, Basis.MEASURED)

    def _step(self, speed: Speed) -> None:
        """Crawling counts as distance only just after a stop and just before a start."""
        end = self.path.end
        step_m = (end.speed_mps + speed.speed_mps) / 2 * (speed.elapsed_s - end.elapsed_s)
        if speed.speed_mps >= CREEP_MPS:
            self._moving_s = speed.elapsed_s
            step_m += sum(crept_m for _, crept_m in self._creep)
            self._creep.clear()
        elif speed.elapsed_s - self._moving_s > CREEP_S:
            self._creep.append((speed.elapsed_s, step_m))
            while self._creep[0][0] < speed.elapsed_s - CREEP_S:
                self._creep.popleft()
            step_m = 0.0
        self.path.extend(speed.elapsed_s, speed.speed_mps, Basis.MEASURED, step_m)

    def _cross_outage(self, before: Speed, after: Speed, position: Position | None) -> None:
        span_s = after.elapsed_s - before.elapsed_s
        fastest_mps = max(before.speed_mps, after.speed_mps)
        steady_m = (before.speed_mps + after.speed_mps) / 2 * span_s
        if fastest_mps < CREEP_MPS:
            steady_m = 0.0
        measured_m = self._distance_if_not(steady_m, before, after, position)
        self.outages += span_s > SHORT_OUTAGE_S

        if self._lost:
            if measured_m is None:
                measured_m = steady_m if position or span_s <= MAX_BLIND_S else 0.0
            distance_m = max(self._anchor_m + measured_m, self.path.end.distance_m)
            self.path.restart(after.elapsed_s, distance_m, after.speed_mps)
        elif measured_m is None:
            similar = abs(after.speed_mps - before.speed_mps) <= SIMILAR_SPEEDS * fastest_mps
            basis = Basis.RECKONED if similar or span_s <= SHORT_OUTAGE_S else Basis.DOUBTFUL
            self.path.extend(after.elapsed_s, after.speed_mps, basis, steady_m)
        else:
            # The train slowed or sped up in between: bend the speed until the distance is right.
            share = np.linspace(0, 1, math.ceil(span_s) + 1)
            speeds_mps = before.speed_mps + (after.speed_mps - before.speed_mps) * share
            speeds_mps += 6 * (measured_m - steady_m) / span_s * share * (1 - share)
            speeds_mps = np.maximum(speeds_mps, 0)
            steps = speeds_mps[1:] + speeds_mps[:-1]
            steps_m = steps * measured_m / steps.sum()
            for along, speed_mps, step_m in zip(share[1:], speeds_mps[1:], steps_m, strict=True):
                elapsed_s = after.elapsed_s - (1 - along) * span_s
                self.path.extend(elapsed_s, speed_mps, Basis.DOUBTFUL, step_m)

    def _distance_if_not(
        self, steady_m: float, before: Speed, after: Speed, end: Position | None
    ) -> float | None:
        """The distance that the positions show across an outage, where it rules out `steady_m`."""
        start = self._anchor_position
        if start is None or end is None or after.elapsed_s - before.elapsed_s <= SHORT_OUTAGE_S:
            return None
        straight_m = max(
            start.metres_to(end)
            + before.speed_mps * (start.elapsed_s - before.elapsed_s)
            + after.speed_mps * (after.elapsed_s - end.elapsed_s),
            0.0,
        )
        error_m = start.accuracy_m + end.accuracy_m
        agrees = straight_m - error_m <= steady_m <= MAX_WINDING * straight_m + error_m
        return None if agrees else straight_m

    def _give_up_by(self, now_s: float) -> None:
        self._offer(self.speeds.overdue(now_s))
        held = self.gate.held
        if held and now_s - held[-1].elapsed_s > PATIENCE_S:
            self.gate.drop_held()
        # Held speeds may yet pass, and speeds from positions come late: leave room for both.
        silent_s = self.gate.held[0].elapsed_s if self.gate.held else now_s - 2 * LONGEST_BASELINE_S
        silent_s = min(silent_s, self.speeds.waiting_since_s)
        if not self._lost:
            since_s = self._anchor.elapsed_s if self._anchor else 0.0
            if silent_s - since_s <= (MAX_WAIT_S if self._anchor else MAX_EXTRAPOLATION_S):
                return
            self._run_on(since_s + FIX_INTERVAL_S)
            self._lost = True
        self.path.extend(silent_s, 0.0, Basis.UNKNOWN, step_m=0.0)

    def _run_on(self, until_s: float) -> None:
        if self._anchor is None or self._lost:
            return
        last = self._anchor
        for span_s, basis in (
            (FIX_INTERVAL_S, Basis.MEASURED),
            (MAX_EXTRAPOLATION_S, Basis.DOUBTFUL),
        ):
            self.path.extend(min(until_s, last.elapsed_s + span_s), last.speed_mps, basis)
