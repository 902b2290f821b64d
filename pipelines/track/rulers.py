"""Gives each second of a ride its address: here, by the distance run alone."""

import math
from dataclasses import dataclass
from typing import Protocol

from pipelines.intake.framer import Frame
from pipelines.position.direction import Trip
from pipelines.position.path import Motion
from pipelines.results import Flag

Point = tuple[float, float]


@dataclass(frozen=True)
class Second:
    frame: Frame
    motion: Motion
    trip: Trip
    positions: tuple[Point | None, Point | None]
    """Latitude and longitude at its start and end."""


@dataclass(frozen=True)
class Address:
    """Axle 1's chainage is `offset_m` + `sense` · the distance run. With no line, that distance."""

    line: str | None = None
    sense: int = 1
    offset_m: float = 0.0
    length_m: float = math.inf
    sd_m: float | None = None
    flags: frozenset[Flag] = frozenset({Flag.NO_ROUTE})

    def chainage_at(self, distance_m: float) -> float:
        return self.offset_m + self.sense * distance_m

    def distance_at(self, chainage_m: float) -> float:
        return (chainage_m - self.offset_m) * self.sense


class Ruler(Protocol):
    def push(self, second: Second) -> list[tuple[Second, Address]]: ...

    def finish(self) -> list[tuple[Second, Address]]: ...

    def point_at(self, line: str, chainage_m: float) -> Point: ...


class RunRuler:
    def push(self, second: Second) -> list[tuple[Second, Address]]:
        return [(second, Address())]

    def finish(self) -> list[tuple[Second, Address]]:
        return []

    def point_at(self, line: str, chainage_m: float) -> Point:
        raise LookupError(line)
