"""Divides the distance run at each whole 100 m of chainage, and wherever the line changes."""

import math
from dataclasses import dataclass

from pipelines.inputs import Floats
from pipelines.segments import SEGMENT_M
from pipelines.track.rulers import Address

# A greater change of address from one second to the next is a jump, not a correction.
JUMP_M = 10.0
# How near a segment's end the train must join or leave it, for the pass to be whole.
NEAR_END_M = 6.0
SHORTEST_M = 10.0


@dataclass
class Crossing:
    """The train's way over a segment. Its far end is a forecast until the train is there."""

    address: Address
    index: int
    from_m: float
    from_chainage_m: float
    to_m: float = math.inf
    to_chainage_m: float = math.nan
    left: bool = False

    @property
    def ends_m(self) -> tuple[float, float]:
        """The segment's, in rising chainage."""
        start_m = float(self.index * SEGMENT_M)
        return start_m, min(start_m + SEGMENT_M, self.address.length_m)

    @property
    def whole(self) -> bool:
        start_m, end_m = self.ends_m
        covered_m = abs(self.to_chainage_m - self.from_chainage_m)
        return self.left and covered_m >= max(end_m - start_m - 1e-6, SHORTEST_M)

    def aim(self, address: Address) -> None:
        self.address, self.to_chainage_m = address, self.ends_m[address.sense > 0]
        self.to_m = max(address.distance_at(self.to_chainage_m), self.from_m + 1e-3)


class Divider:
    def __init__(self) -> None:
        self._crossing: Crossing | None = None

    def divide(self, address: Address, distance_m: Floats) -> list[tuple[Crossing, slice]]:
        """The rows of one second that lie in each segment."""
        crossing = self._crossing
        if crossing is None or not _follows(crossing.address, address):
            crossing = _joining(address, self._leave(distance_m))
        elif not crossing.left:
            crossing.aim(address)

        pieces, row = [], 0
        while (stop := int(distance_m.searchsorted(crossing.to_m))) < len(distance_m):
            crossing.left = True
            following = _following(crossing, address, float(distance_m[stop]))
            if following is None:  # The line has ended, and the next second will tell what follows.
                break
            pieces.append((crossing, slice(row, stop)))
            crossing, row = following, max(row, stop)
        pieces.append((crossing, slice(row, len(distance_m))))
        self._crossing = crossing
        return [(each, rows) for each, rows in pieces if rows.stop > rows.start]

    def _leave(self, distance_m: Floats) -> float:
        """Ends the present crossing at a change of line, and says where."""
        crossing, first_m = self._crossing, float(distance_m[0])
        if crossing is None or crossing.to_m < first_m - SEGMENT_M:
            return first_m
        line_ends = crossing.to_chainage_m in (0, crossing.address.length_m)
        reach_m = max(distance_m[-1] if line_ends else first_m, first_m) + NEAR_END_M
        if crossing.to_m > reach_m:
            crossing.to_m = max(first_m, crossing.from_m + 1e-3)
            crossing.to_chainage_m = crossing.address.chainage_at(crossing.to_m)
        crossing.left = True
        return crossing.to_m


def _follows(before: Address, now: Address) -> bool:
    same = (before.line, before.sense) == (now.line, now.sense)
    return same and abs(now.offset_m - before.offset_m) < JUMP_M


def _index_at(address: Address, distance_m: float) -> int:
    chainage_m = min(max(address.chainage_at(distance_m), 0), address.length_m - 1e-6)
    return math.floor(chainage_m / SEGMENT_M)


def _joining(address: Address, distance_m: float) -> Crossing:
    crossing = _entering(address, _index_at(address, distance_m + 1e-3))
    if crossing.from_m < distance_m - NEAR_END_M:
        crossing.from_m, crossing.from_chainage_m = distance_m, address.chainage_at(distance_m)
        crossing.aim(address)
    return crossing


def _entering(address: Address, index: int) -> Crossing:
    crossing = Crossing(address, index, 0.0, 0.0)
    crossing.from_chainage_m = crossing.ends_m[address.sense < 0]
    crossing.from_m = address.distance_at(crossing.from_chainage_m)
    crossing.aim(address)
    return crossing


def _following(last: Crossing, address: Address, distance_m: float) -> Crossing | None:
    # After a gap in the samples, it need not be the next one.
    steps = max((_index_at(address, distance_m) - last.index) * address.sense, 1)
    index = last.index + steps * address.sense
    if not 0 <= index * SEGMENT_M < address.length_m:
        return None
    following = _entering(address, index)
    if steps == 1:  # The address may have been corrected since the last one's end was passed.
        following.from_m = last.to_m
        following.aim(address)
    return following
