"""Gives each second of a ride its address on a line of the route."""

import math
from collections import deque

import numpy as np

from pipelines.position.direction import Trip
from pipelines.position.path import Basis
from pipelines.results import Flag
from pipelines.route.matcher import Located, Matcher, Sighting
from pipelines.route.network import Network
from pipelines.track.rulers import Address, Point, Second


class RouteRuler:
    """Holds each second for as long as the matcher does."""

    def __init__(self, network: Network, antenna_behind_m: float):
        self._network, self._antenna_behind_m = network, antenna_behind_m
        self._matcher = Matcher(network)
        self._held: deque[Second] = deque()
        self._point: Point | None = None
        self._last_s = self._last_m = -math.inf

    def push(self, second: Second) -> list[tuple[Second, Address]]:
        frame, motion = second.frame, second.motion
        # A log repeats a position until the next, and only its first row has its time.
        new = [fix for fix in frame.fixes if fix.lat and (fix.lat, fix.lon) != self._point]
        fix = new[0] if new else None
        if new and new[-1].lat is not None and new[-1].lon is not None:
            self._point = new[-1].lat, new[-1].lon
        since_s = fix.elapsed_s - frame.second if fix else 0.0
        distance_m = float(motion.distance_m[0] + since_s * np.nan_to_num(motion.mean_mps))
        self._last_s = max(frame.second + since_s, self._last_s + 1e-3)
        self._last_m = max(distance_m, self._last_m)
        sure = motion.worst_basis == Basis.MEASURED
        seen = (fix.lat, fix.lon, fix.accuracy_m) if fix else (None, None, None)
        self._held.append(second)
        return self._addressed(
            self._matcher.push(Sighting(self._last_s, self._last_m, *seen, sure))
        )

    def finish(self) -> list[tuple[Second, Address]]:
        return self._addressed(self._matcher.finish())

    def point_at(self, line: str, chainage_m: float) -> Point:
        return self._network.point_at(line, chainage_m)

    def _addressed(self, located: list[Located]) -> list[tuple[Second, Address]]:
        seconds = [self._held.popleft() for _ in located]
        return [
            (each, self._address(at, each.trip)) for each, at in zip(seconds, located, strict=True)
        ]

    def _address(self, at: Located, trip: Trip) -> Address:
        if at.line is None or at.chainage_m is None:
            why = Flag.PLACE_IN_DOUBT if at.reckoned else Flag.OFF_ROUTE
            return Address(flags=frozenset({Flag.NO_ROUTE, why}))
        ahead_m = trip.sign * self._antenna_behind_m - at.distance_m
        return Address(
            line=at.line,
            sense=at.sense,
            offset_m=at.chainage_m + at.sense * ahead_m,
            length_m=self._network.length_m(at.line),
            sd_m=at.sd_m,
            flags=frozenset({Flag.PLACE_IN_DOUBT} if at.in_doubt else ()),
        )
