"""Ways through the network. Distance along one is its `run_m`, which rises as the train moves."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from pipelines.route.junctions import Junctions, Link

MAX_LEGS = 200
MAX_PATHS = 300
# More than one, so that a second way to the same place is seen and casts doubt on the first.
MAX_PATHS_PER_LINK = 4


class Leg(NamedTuple):
    line: int
    sense: int
    zero_m: float
    """The run at which the line's chainage would be 0."""
    from_m: float = -math.inf
    cost: float = 0.0
    """Of all the turnouts taken to come here."""

    def chainage_m(self, run_m: float) -> float:
        return self.sense * (run_m - self.zero_m)

    def run_m(self, chainage_m: float) -> float:
        return self.zero_m + self.sense * chainage_m

    def onto(self, link: Link) -> "Leg":
        from_m = self.run_m(link.at_m)
        zero_m = from_m + link.gap_m - link.sense * link.to_m
        return Leg(link.line, link.sense, zero_m, from_m, self.cost + link.cost)


Path = tuple[Leg, ...]


def up_to(path: Path, run_m: float) -> Path:
    """Without the legs that begin later."""
    stop = len(path)
    while stop > 1 and path[stop - 1].from_m > run_m:
        stop -= 1
    return path[:stop]


def run_at(path: Path, line: int, chainage_m: float, near_m: float) -> float | None:
    runs_m = [leg.run_m(chainage_m) for leg in path if leg.line == line]
    return min(runs_m, key=lambda run_m: abs(run_m - near_m), default=None)


def ways_on(junctions: Junctions, path: Path, from_m: float, to_m: float) -> Iterator[Path]:
    """What the path may become through the junctions between two runs, likeliest first."""
    order = count()
    waiting = [(0.0, next(order), up_to(path, from_m))]
    taken: Counter[Link] = Counter()
    for _ in range(MAX_PATHS):
        if not waiting:
            return
        path = heapq.heappop(waiting)[2]
        yield path
        leg = path[-1]
        for link in junctions.links(leg.line, leg.sense):
            at_m = leg.run_m(link.at_m)
            if from_m < at_m <= to_m and at_m > leg.from_m and taken[link] < MAX_PATHS_PER_LINK:
                taken[link] += 1
                onward = leg.onto(link)
                heapq.heappush(waiting, (onward.cost, next(order), (*path[-MAX_LEGS:], onward)))


def straight_on(junctions: Junctions, path: Path, from_m: float, to_m: float) -> tuple[Path, float]:
    """The likeliest way on, and the run at which there first was another."""
    choice_m = math.inf
    for _ in range(MAX_LEGS):
        leg = path[-1]
        exits = junctions.exits(leg.line, leg.sense)
        for link in junctions.links(leg.line, leg.sense):
            if link not in exits[:1] and (at_m := leg.run_m(link.at_m)) > max(from_m, leg.from_m):
                choice_m = min(choice_m, at_m)
        if not exits or leg.run_m(exits[0].at_m) >= to_m:
            break
        path = (*path[-MAX_LEGS:], leg.onto(exits[0]))
    return path, choice_m
