"""The samples of one segment and of the track on either side of it."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats
from pipelines.position.direction import Trip
from pipelines.results import Flag, Place
from pipelines.signal import geodesy

# What the zero-phase filters get to see on either side: enough for 70 m waves and for 0.5 Hz.
CONTEXT_M = 200.0
CONTEXT_S = 6.0
LOWEST_SPEED_MPS = 5.0
WAYPOINT_REACH_M = 60.0

Key = TypeVar("Key", bound=Hashable)
Work = TypeVar("Work")


def unbroken(good: NDArray[np.bool_]) -> list[slice]:
    """Each row of two or more good values."""
    if good.all():
        return [slice(0, len(good))] if len(good) > 1 else []
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges.tolist() if stop - start > 1]


@dataclass(frozen=True)
class Run:
    """Unbroken samples of some channels."""

    distance_m: Floats
    """Of axle 1."""
    speed_mps: Floats
    acceleration_mps2: Floats


@dataclass(frozen=True)
class Span:
    """Unbroken time at a usable speed. Several stretches may hold the same one."""

    trip: Trip
    channels: tuple[str, ...]
    distance_m: Floats
    """Of axle 1."""
    speed_mps: Floats
    acceleration_mps2: NDArray[np.float32]
    _done: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, work: Callable[["Span", Key], Work], key: Key) -> Work:
        """What `work` gives, kept for the other stretches."""
        if (work, key) not in self._done:
            self._done[work, key] = work(self, key)
        return cast(Work, self._done[work, key])

    def runs(self, channels: Sequence[str]) -> Iterator[Run]:
        values = self.acceleration_mps2.T[[self.channels.index(name) for name in channels]]
        for rows in unbroken(np.logical_and.reduce(np.isfinite(values))):
            yield Run(self.distance_m[rows], self.speed_mps[rows], values.T[rows])


@dataclass(frozen=True)
class Stretch:
    place: Place
    from_m: float
    to_m: float
    """Where the train came onto the segment and left it, in distance run."""
    chainages_m: tuple[float, float]
    """The same two places on the line."""
    elapsed_s: float
    complete: bool
    """False if the train ran over only part of the segment."""
    flags: frozenset[Flag]
    faults: dict[str, set[Flag]]
    """By channel, within the segment."""
    spans: list[Span]
    """Those that come near the segment."""
    waypoints: Floats
    """Rows of chainage, latitude and longitude."""

    def chainage_at(self, distance_m: Floats) -> Floats:
        first_m, last_m = self.chainages_m
        share = (distance_m - self.from_m) / (self.to_m - self.from_m)
        return np.asarray(first_m + share * (last_m - first_m))

    def distance_at(self, chainage_m: Floats) -> Floats:
        first_m, last_m = self.chainages_m
        return np.asarray(
            self.from_m + (chainage_m - first_m) / (last_m - first_m) * (self.to_m - self.from_m)
        )

    def mirrored(self, trip: Trip) -> bool:
        """Whether the train's left is the line's right."""
        return self.place.sense == -trip.sign

    def place_at(self, chainage_m: float) -> Place:
        """The segment's place, with the position of this point in it."""
        along_m, lats, lons = self.waypoints.T
        if not len(along_m) or np.abs(along_m - chainage_m).min() > WAYPOINT_REACH_M:
            return replace(self.place, lat=None, lon=None)
        lon = np.interp(chainage_m, along_m, np.unwrap(lons, period=360))
        lat = np.interp(chainage_m, along_m, lats)
        return replace(self.place, lat=float(lat), lon=geodesy.wrapped(float(lon)))

    def flags_of(self, channels: Sequence[str]) -> set[Flag]:
        """The segment's own flags, and the faults of these channels in it."""
        return set(self.flags).union(*(self.faults.get(name, ()) for name in channels))
