"""Lines each pass up with the shape that the track had before, which beats any GPS.

A segment's landmark is its mean slope at each metre, in the waves that a bogie follows as an axle
does. It comes from a reference profile or, failing that, from the first pass that was sure of its
place; so all passes share that one's error, instead of each having its own.
"""

import base64
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pipelines.inputs import Floats
from pipelines.lines import LineProfile
from pipelines.results import Flag
from pipelines.segments import SEGMENT_M, segment_name
from pipelines.signal.correlation import peak_between
from pipelines.track.matching import STEP_M, signature
from pipelines.track.stretch import Stretch

WAVES_M = (6.0, 25.0)
MAX_LANDMARKS = 10_000
# The search reaches this far, and three standard deviations more, within the stretch's context.
LEAST_REACH_M, MOST_REACH_M = 8.0, 60.0
FEWEST_POINTS = 50
# Unrelated track scores under this many over the root of the number of points, at its best lag.
CHANCE = 9.0
LEAST_CORRELATION = 0.7
# Below this, the track has changed enough for a new landmark.
FADED = 0.8
ALIGNED_SD_M = 0.5

Path = tuple[Floats, Floats]
"""Distances, and heights with a column for each side."""

_SAVED = TypeAdapter(dict[str, str])


class Landmarks:
    """Past `MAX_LANDMARKS`, the one made longest ago is forgotten."""

    def __init__(self, profiles: Sequence[LineProfile] = ()):
        self._given = {name: mark for each in profiles for name, mark in _marks_of(each)}
        self._made: dict[str, str] = {}
        self._unmatched: str | None = None

    def learnt(self) -> Any:
        return dict(self._made)

    def restore(self, learnt: Any) -> None:
        made = _SAVED.validate_python(learnt)
        if any(len(_unpacked(each)) > SEGMENT_M for each in made.values()):
            raise ValueError("a landmark is longer than its segment")
        self._made = made

    def aligned(self, stretch: Stretch, path: Path | None) -> Stretch:
        """With its ends moved to where the track says that they are, if it does."""
        place = stretch.place
        slope = path and _Slope.of(path)
        if not slope or abs(stretch.chainages_m[1] - stretch.chainages_m[0]) < 1:
            return stretch
        own = self._mark(place.segment)
        shift_m, correlation = self._best_shift(stretch, slope)
        if correlation:
            stretch = replace(stretch, from_m=stretch.from_m + shift_m, to_m=stretch.to_m + shift_m)
        if correlation and own:
            # The next track does not have this shape, so a match also settles which line it is.
            moved_m = -shift_m * (place.sense or 1)
            place = replace(place, chainage_sd_m=ALIGNED_SD_M, aligned_by_m=moved_m)
            stretch = replace(stretch, place=place, flags=stretch.flags - {Flag.PLACE_IN_DOUBT})

        self._unmatched = None if correlation else place.segment
        sure = stretch.complete and Flag.PLACE_IN_DOUBT not in stretch.flags
        if sure and place.segment not in self._given and not (own and correlation >= FADED):
            chainage_m = np.arange(place.start_m + 0.5, place.end_m)
            values = slope.at(stretch.distance_at(chainage_m)) * (place.sense or 1)
            if mark := _packed(values):
                self._made.pop(place.segment, None)
                self._made[place.segment] = mark
            if len(self._made) > MAX_LANDMARKS:
                del self._made[next(iter(self._made))]
        return stretch

    def _mark(self, segment: str) -> str | None:
        return self._given.get(segment) or self._made.get(segment)

    def _best_shift(self, stretch: Stretch, slope: "_Slope") -> tuple[float, float]:
        """In distance run, with its correlation; zeros if there is no match.

        Half of each neighbour counts too. So a new segment carries on in its neighbour's frame.
        """
        place, index = stretch.place, round(stretch.place.start_m / SEGMENT_M)
        names = {at: segment_name(place.line or "", at) for at in (index - 1, index, index + 1)}
        # One that this pass has just made from GPS alone would pull against the older ones.
        doubtful = self._unmatched if self._mark(place.segment) else None
        marks = {at: self._mark(name) for at, name in names.items() if name != doubtful}
        known = {at: _unpacked(mark) for at, mark in marks.items() if mark}
        if not known:
            return 0.0, 0.0
        chainage_m = np.concatenate(
            [at * SEGMENT_M + 0.5 + np.arange(len(v)) for at, v in known.items()]
        )
        near = np.abs(chainage_m - (index + 0.5) * SEGMENT_M) < SEGMENT_M
        wanted = np.concatenate(list(known.values()))[near] * (place.sense or 1)

        reach_m = min(LEAST_REACH_M + 3 * (place.chainage_sd_m or 0), MOST_REACH_M)
        shifts_m = np.arange(-reach_m, reach_m, STEP_M)
        found = slope.at(stretch.distance_at(chainage_m[near]) + shifts_m[:, None])
        there, found = np.isfinite(found), np.nan_to_num(found)
        power = (found**2).sum(axis=1) * (there @ wanted**2)
        points = there.sum(axis=1)
        scores = (points >= FEWEST_POINTS) * (found @ wanted) / np.sqrt(np.where(power, power, 1))
        at, correlation = peak_between(scores, 0, len(scores))
        by_chance = CHANCE / math.sqrt(max(points[round(at)], 1))
        if (
            correlation < np.clip(by_chance, LEAST_CORRELATION, 0.95)
            or not 0 < at < len(scores) - 1
        ):
            return 0.0, 0.0
        return float(shifts_m[0] + at * STEP_M), correlation


class _Slope:
    def __init__(self, first_m: float, values: Floats):
        self.distance_m, self._values = first_m + STEP_M * np.arange(len(values)), values

    @staticmethod
    def of(path: Path) -> "_Slope | None":
        if len(path[0]) < 2 or np.ptp(path[0]) < FEWEST_POINTS:
            return None
        first_m, sides = signature(*path, WAVES_M)
        counts = np.isfinite(sides).sum(axis=1)
        return _Slope(first_m, np.nansum(sides, axis=1) / np.where(counts, counts, np.nan))

    def at(self, distance_m: Floats) -> Floats:
        return np.asarray(np.interp(distance_m, self.distance_m, self._values, np.nan, np.nan))


def _marks_of(profile: LineProfile) -> Iterator[tuple[str, str]]:
    if slope := _Slope.of((profile.chainage_m, profile.height_m)):
        first, last = (slope.distance_m[[0, -1]] // SEGMENT_M).astype(int).tolist()
        for index in range(first, last + 1):
            if mark := _packed(slope.at(index * SEGMENT_M + np.arange(0.5, SEGMENT_M))):
                yield segment_name(profile.line, index), mark


def _packed(values: Floats) -> str | None:
    """A byte a metre, at a standard deviation of 32. None unless it is whole."""
    if not (len(values) and np.isfinite(values).all() and values.any()):
        return None
    scaled = np.clip(np.rint(32 * values / np.sqrt(np.mean(values**2))), -127, 127)
    return base64.b64encode(scaled.astype(np.int8).tobytes()).decode()


def _unpacked(mark: str) -> Floats:
    return np.frombuffer(base64.b64decode(mark, validate=True), np.int8).astype(float)
