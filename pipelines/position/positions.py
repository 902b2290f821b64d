"""The recent positions that can be believed."""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from statistics import median

from pipelines.inputs import Fix
from pipelines.position.gate import Gate
from pipelines.signal import geodesy

TOP_SPEED_MPS = 120.0
WORST_ACCURACY_M = 100.0
USUAL_ACCURACY_M = 10.0
PATIENCE_S = 10.0
# Between positions further apart than this, the track may have curved away from the straight line.
MAX_SPAN_S = 6.0
# A log repeats a position until the next one comes. Repeated for longer, either the train is
# standing or the receiver has lost the sky.
REPEAT_S = (2.5, 12.0)  # twice the last interval, within these
MOVING_MPS = 3.0


@dataclass(frozen=True)
class Position:
    elapsed_s: float
    lat: float
    lon: float
    accuracy_m: float
    speed_mps: float | None

    def metres_to(self, other: "Position") -> float:
        return geodesy.distance_m(self.lat, self.lon, other.lat, other.lon)


def _follows(earlier: Position, later: Position) -> bool:
    interval_s = later.elapsed_s - earlier.elapsed_s
    speed_mps = TOP_SPEED_MPS
    if earlier.speed_mps is not None and later.speed_mps is not None:
        speed_mps = min(speed_mps, max(earlier.speed_mps, later.speed_mps) + 2 + interval_s / 2)
    error_m = 2 * (earlier.accuracy_m + later.accuracy_m)
    return earlier.metres_to(later) <= speed_mps * interval_s + error_m


class Positions:
    def __init__(self) -> None:
        self.gate = Gate(_follows, PATIENCE_S)
        self._good: list[Position] = []
        self._offered: Position | None = None
        self._repeat_s = REPEAT_S[1]
        self._rates_mps: deque[float] = deque(maxlen=5)

    def is_frozen(self, fix: Fix, speed_mps: float | None) -> bool:
        """Whether a receiver that had been following the train is repeating an old position."""
        last = self._offered
        return (
            last is not None
            and bool(self._rates_mps)
            and (last.lat, last.lon) == (fix.lat, fix.lon)
            and fix.elapsed_s - last.elapsed_s >= self._repeat_s
            and (speed_mps or 0) > MOVING_MPS
        )

    def offer(self, fix: Fix, speed_mps: float | None) -> list[Position]:
        """The positions that this fix makes believable. `speed_mps` is the last good one."""
        if fix.lat is None or fix.lon is None or (fix.lat, fix.lon) == (0, 0):
            return []
        accuracy_m = max(fix.accuracy_m or 0, USUAL_ACCURACY_M)
        if accuracy_m > WORST_ACCURACY_M or abs(fix.lat) > 90 or abs(fix.lon) > 180:
            self.gate.rejected += 1
            return []
        last = self._offered
        interval_s = fix.elapsed_s - last.elapsed_s if last else math.inf
        moved = last is None or (last.lat, last.lon) != (fix.lat, fix.lon)
        standing = interval_s >= self._repeat_s and (speed_mps or 0) <= MOVING_MPS
        if interval_s <= 0 or not (moved or standing):
            return []
        # The positions' own recent pace counts too, or a wrong speed would shut out its correction.
        if speed_mps is not None and self._rates_mps:
            speed_mps = max(speed_mps, median(self._rates_mps))
        self._offered = Position(fix.elapsed_s, fix.lat, fix.lon, accuracy_m, speed_mps)
        if last and moved:
            self._rates_mps.append(last.metres_to(self._offered) / interval_s)
            self._repeat_s = min(max(2 * interval_s, REPEAT_S[0]), REPEAT_S[1])
        passed = self.gate.offer(self._offered)
        self._good.extend(passed)
        return passed

    def at(self, elapsed_s: float) -> tuple[float, float] | None:
        """Latitude and longitude, if good positions lie close on either side."""
        after = self._index(elapsed_s)
        if after < len(self._good) and self._good[after].elapsed_s == elapsed_s:
            return self._good[after].lat, self._good[after].lon
        if not 0 < after < len(self._good):
            return None
        a, b = self._good[after - 1], self._good[after]
        if b.elapsed_s - a.elapsed_s > MAX_SPAN_S:
            return None
        share = (elapsed_s - a.elapsed_s) / (b.elapsed_s - a.elapsed_s)
        return geodesy.between((a.lat, a.lon), (b.lat, b.lon), share)

    def near(self, elapsed_s: float, within_s: float) -> Position | None:
        after = self._index(elapsed_s)
        around = self._good[max(after - 1, 0) : after + 1]
        close = [each for each in around if abs(each.elapsed_s - elapsed_s) <= within_s]
        return min(close, key=lambda each: abs(each.elapsed_s - elapsed_s), default=None)

    def forget_before(self, elapsed_s: float) -> None:
        del self._good[: max(self._index(elapsed_s) - 1, 0)]

    def _index(self, elapsed_s: float) -> int:
        return bisect_left(self._good, elapsed_s, key=lambda each: each.elapsed_s)
