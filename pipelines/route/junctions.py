"""Where a train can pass from one line to another, inferred from ends that meet other lines.

They are worked out for a line when a train first comes to it, so a large network loads quickly.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pipelines.route.network import LONGEST_EDGE_M, Network, Vicinity, earth_centred

# Half the distance between parallel tracks.
MEETS_M = 2.0
# An end that meets nothing may still point at another end.
LONGEST_GAP_M = 15.0
SHARPEST_TURN_RAD = math.radians(100)
EASY_TURN_RAD = math.radians(20)
CHORD_M = 40.0
# Costs are negative log probabilities.
DIVERGING_COST = 1.5
SHARP_TURN_COST = 6.0


class Link(NamedTuple):
    """From chainage `at_m` of one line, onto `line` at `to_m`."""

    at_m: float
    line: int
    sense: int
    to_m: float
    gap_m: float
    cost: float


class Junctions:
    def __init__(self, network: Network):
        self.network = network
        ends = np.column_stack([network.starts[:-1], network.starts[1:] - 1]).ravel()
        self._ends = KDTree(earth_centred(network.lat[ends], network.lon[ends]))
        self._exits: dict[tuple[int, int], list[Link]] = {}
        self._links: dict[tuple[int, int], list[Link]] = {}

    def end_m(self, line: int, sense: int) -> float:
        return self.network.lengths_m[line] if sense > 0 else 0.0

    def links(self, line: int, sense: int) -> list[Link]:
        """Every way off a line: its turnouts, then its exits."""
        if (line, sense) not in self._links:
            self._links[line, sense] = self._turnouts(line, sense) + self.exits(line, sense)
        return self._links[line, sense]

    def exits(self, line: int, sense: int) -> list[Link]:
        """The ways on from the end of a line, straightest first."""
        if (line, sense) not in self._exits:
            self._exits[line, sense] = self._find_exits(line, sense)
        return self._exits[line, sense]

    def _turnouts(self, line: int, sense: int) -> list[Link]:
        """Other lines' exits onto the middle of this one, taken the other way."""
        network = self.network
        span = slice(*network.starts[line : line + 2])
        points = earth_centred(network.lat[span], network.lon[span])
        near = self._ends.query_ball_point(points, LONGEST_EDGE_M / 2 + MEETS_M)
        found = []
        for end in sorted({end for ends in np.asarray(near, object) for end in ends}):
            other, outward = end // 2, 1 if end % 2 else -1
            for link in self.exits(other, outward):
                midway = abs(link.to_m - self.end_m(line, sense)) > MEETS_M
                if (link.line, link.sense) == (line, -sense) and midway:
                    to_m, cost = self.end_m(other, outward), max(link.cost, DIVERGING_COST)
                    found.append(Link(link.to_m, other, -outward, to_m, link.gap_m, cost))
        return found

    def _find_exits(self, line: int, sense: int) -> list[Link]:
        network, end_m = self.network, self.end_m(line, sense)
        vicinity = Vicinity(network, *network.point_on(line, end_m), LONGEST_GAP_M)

        def chord(line: int, from_m: float, to_m: float) -> complex:
            a, b = (earth_centred(*network.point_on(line, each)) for each in (from_m, to_m))
            return vicinity.flat(b) - vicinity.flat(a) or 1

        heading = chord(line, end_m - sense * MEETS_M, end_m)
        found = []
        for foot in vicinity.feet(0j, LONGEST_GAP_M):
            to_m = min(max(foot.chainage_m, 0), network.lengths_m[foot.line])
            for onward in 1, -1:
                gap_m = onward * (to_m - foot.chainage_m)
                room_m = abs(self.end_m(foot.line, onward) - to_m)
                if abs(foot.left_m) > MEETS_M or room_m < min(MEETS_M, to_m + room_m) / 2:
                    continue
                turn = abs(cmath.phase(chord(foot.line, to_m, to_m + onward * MEETS_M) / heading))
                if turn < SHARPEST_TURN_RAD and gap_m > -MEETS_M:
                    bend = abs(
                        cmath.phase(chord(foot.line, to_m, to_m + onward * CHORD_M) / heading)
                    )
                    cost = min(max(turn / EASY_TURN_RAD - 1, 0) ** 2, SHARP_TURN_COST)
                    found.append((bend, Link(end_m, foot.line, onward, to_m, gap_m, cost)))
        links = [link for _, link in sorted(found)]
        links = [link for link in links if link.gap_m <= MEETS_M] or links
        return [
            link._replace(cost=link.cost + DIVERGING_COST if rank else 0.0)
            for rank, link in enumerate(links)
        ]
