"""Lets a second stage see the addresses that a ruler gives."""

from pipelines.track.rulers import Address, Point, Ruler, Second


class TappedRuler:
    """`take` must follow each `push`, or the seconds pile up."""

    def __init__(self, ruler: Ruler):
        self._ruler = ruler
        self._given: list[tuple[Second, Address]] = []

    def push(self, second: Second) -> list[tuple[Second, Address]]:
        self._given += (given := self._ruler.push(second))
        return given

    def finish(self) -> list[tuple[Second, Address]]:
        self._given += (given := self._ruler.finish())
        return given

    def point_at(self, line: str, chainage_m: float) -> Point:
        return self._ruler.point_at(line, chainage_m)

    def take(self) -> list[tuple[Second, Address]]:
        given, self._given = self._given, []
        return given
