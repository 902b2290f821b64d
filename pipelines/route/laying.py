"""Lines laid along a ride, wherever it does not run on what is laid already."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import shapely
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import savgol_filter

from pipelines.inputs import Floats
from pipelines.route.sifting import Points

STEP_M = 10.0
TANGENT_M = 50.0
# The other track of a double line is the same line here: GPS cannot draw the two apart.
SAME_LINE_M = 20.0
PARALLEL = 0.8
JOIN_M = 60.0
# In steps.
SHORTEST_BRANCH, SHORTEST_LOOP, LEAD_IN, SMOOTHING = 15, 10, 10, 13
TOLERANCE_M = 0.2


class _Sleeper(NamedTuple):
    """One of the evenly spaced points of a ride."""

    point: complex
    heading: complex
    guessed: bool


@dataclass(eq=False)
class _Line:
    points: list[complex]
    meets: "dict[int, _Line]" = field(default_factory=dict)
    """What its first (0) or last (−1) point lies on."""


class Layer:
    def __init__(self) -> None:
        self._lines: list[_Line] = []
        self._cells: defaultdict[complex, dict[_Sleeper, _Line]] = defaultdict(dict)

    def follow(self, places: Points, after_outage: list[bool]) -> None:
        steps = np.diff(places)
        reversals = np.flatnonzero((steps[1:] * steps[:-1].conj()).real < 0) + 1
        for first, last in pairwise([0, *reversals.tolist(), len(places) - 1]):
            if last > first:
                self._lay(_sleepers(places[first : last + 1], after_outage[first : last + 1]))

    def lines(self) -> list[Points]:
        """Smoothed, simplified, and touching where they meet."""
        smooth = {line: _smoothed(np.array(line.points)) for line in self._lines}
        for line in self._lines:
            points = smooth[line]
            for end, other in line.meets.items():
                fade = np.maximum(1 - np.arange(len(points)) / min(LEAD_IN, len(points) - 1), 0)
                target = _meeting(points, end, points if other is line else smooth[other])
                points = points + (target - points[end]) * (fade[::-1] if end else fade)
            smooth[line] = points
        simplified = (shapely.simplify(_shape(each), TOLERANCE_M) for each in smooth.values())
        return [_complex(shapely.get_coordinates(each)) for each in simplified]

    def _lay(self, sleepers: list[_Sleeper]) -> None:
        """Of a stretch without a reversal."""
        new, first, came_from = _Line([]), 0, None
        for row, sleeper in enumerate(sleepers):
            # Entered late, so that a line does not cover itself until it has come round.
            if row - SHORTEST_LOOP >= first:
                self._enter(sleepers[row - SHORTEST_LOOP], new)
            if under := self._under(sleeper):
                if row > first:
                    self._keep(new, sleepers, first, row, came_from, under)
                new, first, came_from = _Line([]), row + 1, under
        if first < len(sleepers):
            self._keep(new, sleepers, first, len(sleepers), came_from, None)

    def _keep(
        self,
        new: _Line,
        ride: list[_Sleeper],
        first: int,
        stop: int,
        came_from: _Line | None,
        goes_to: _Line | None,
    ) -> None:
        sleepers = ride[first:stop]
        points = [each.point for each in sleepers]
        measured = sum(not each.guessed for each in sleepers)
        owner: _Line | None = new
        if found := self._end_behind(points[0], sleepers[0].heading):
            owner, end = found
            owner.points = owner.points + points if end else points[::-1] + owner.points
            if goes_to:
                owner.meets[end] = owner if goes_to is new else goes_to
        elif not came_from and (found := self._end_behind(points[-1], -sleepers[-1].heading)):
            owner, end = found
            owner.points = owner.points + points[::-1] if end else points + owner.points
        elif measured >= SHORTEST_BRANCH or not (self._lines or len(points) < 2):
            lead_in = ride[max(first - LEAD_IN, 0) : first] if came_from else []
            lead_out = ride[stop : stop + LEAD_IN] if goes_to and goes_to is not new else []
            new.points = [each.point for each in (*lead_in, *sleepers, *lead_out)]
            new.meets = {end: line for end, line in ((0, came_from), (-1, goes_to)) if line}
            self._lines.append(new)
        else:
            owner = None
        for sleeper in sleepers:
            if owner:
                self._enter(sleeper, owner)
            else:
                self._cells[_cell(sleeper.point)].pop(sleeper, None)

    def _enter(self, sleeper: _Sleeper, line: _Line) -> None:
        self._cells[_cell(sleeper.point)][sleeper] = line

    def _under(self, sleeper: _Sleeper) -> _Line | None:
        cell = _cell(sleeper.point)
        for east, north in product((0, -1, 1), repeat=2):
            for laid, line in self._cells.get(cell + complex(east, north), {}).items():
                seen = (sleeper.point - laid.point) / laid.heading
                parallel = abs((sleeper.heading / laid.heading).real) > PARALLEL
                if parallel and abs(seen.real) < 0.7 * STEP_M and abs(seen.imag) < SAME_LINE_M:
                    return line
        return None

    def _end_behind(self, point: complex, heading: complex) -> tuple[_Line, int] | None:
        """A free end that a train at this point has just run off."""
        for line, end in product(self._lines, (-1, 0)):
            inner = line.points[-4:][0] if end else line.points[:4][-1]
            onward = ((line.points[end] - inner) / heading).real > 0
            if end not in line.meets and onward and abs(point - line.points[end]) < JOIN_M:
                return line, end
        return None


def _cell(point: complex) -> complex:
    return complex(point.real // (SAME_LINE_M + STEP_M), point.imag // (SAME_LINE_M + STEP_M))


def _sleepers(places: Points, after_outage: list[bool]) -> list[_Sleeper]:
    """Along a curve that leaves and enters each gap in the direction that the train had."""
    run_m = np.concatenate([[0], np.cumsum(np.abs(np.diff(places)))])
    behind = np.maximum(run_m.searchsorted(run_m - TANGENT_M, "right") - 1, 0)
    ahead = np.minimum(run_m.searchsorted(run_m + TANGENT_M), len(places) - 1)
    chords = np.array([places - places[behind], places[ahead] - places])
    tangents = (chords / np.maximum(np.abs(chords), TANGENT_M) ** 2).sum(axis=0)
    tangents = np.exp(1j * np.angle(tangents))
    curve = CubicHermiteSpline(run_m, _columns(places), _columns(tangents))
    even_m = np.linspace(0, run_m[-1], int(np.ceil(run_m[-1] / STEP_M)) + 1)
    points = _complex(curve(even_m))
    headings = np.exp(1j * np.angle(np.gradient(_smoothed(points))))
    guessed = np.array(after_outage)[run_m.searchsorted(even_m)]
    return list(map(_Sleeper, points.tolist(), headings.tolist(), guessed.tolist()))


def _smoothed(points: Points) -> Points:
    """By local parabolas, which do not cut the inside of a curve as an average does."""
    if len(points) < 5:
        return points
    window = min(SMOOTHING, len(points) - 1 + len(points) % 2)
    return _complex(savgol_filter(_columns(points), window, 2, axis=0))


def _meeting(points: Points, end: int, other: Points) -> complex:
    """Where an end is to lie: on another line, or else on its own, which then makes a loop."""
    if other is points:
        away = min(SHORTEST_LOOP, len(points) - 2)
        other = points[: len(points) - away] if end else points[away:]
    shape = _shape(other)
    tip = shapely.Point(points[end].real, points[end].imag)
    nearest = shape.interpolate(shape.project(tip))
    target = complex(nearest.x, nearest.y)
    return target if abs(target - points[end]) < JOIN_M else complex(points[end])


def _complex(columns: Floats) -> Points:
    return np.asarray(columns[:, 0] + 1j * columns[:, 1])


def _columns(points: Points) -> Floats:
    return np.column_stack([points.real, points.imag])


def _shape(points: Points) -> shapely.LineString:
    return shapely.LineString(_columns(points))
