"""The lines of a route on the WGS 84 ellipsoid, indexed by place.

The index is over earth-centred coordinates, and all finer work is done in a plane that touches the
earth at the spot. So there is no map projection to outgrow, and no seam at 180°.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from pyproj import Geod
from scipy.spatial import KDTree

from pipelines.inputs import Floats
from pipelines.lines import Line
from pipelines.signal.geodesy import ECCENTRICITY_SQUARED, EQUATOR_RADIUS_M, between

WGS84 = Geod(ellps="WGS84")
LONGEST_EDGE_M = 100.0
PIECE_M = 200.0
# No point of a piece is further than this from the middle of its chord.
PIECE_REACH_M = (PIECE_M + LONGEST_EDGE_M) / 2
SAME_POINT_M = 1e-3


def earth_centred(lat: Floats | float, lon: Floats | float) -> Floats:
    """Metres, with x, y and z along the last axis."""
    phi, lam = np.radians(lat), np.radians(lon)
    sine = np.sin(phi)
    normal_m = EQUATOR_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    ring_m = normal_m * np.cos(phi)
    height_m = normal_m * (1 - ECCENTRICITY_SQUARED) * sine
    return np.array([ring_m * np.cos(lam), ring_m * np.sin(lam), height_m]).T


def east_and_north(lat: float, lon: float) -> Floats:
    """The matrix that takes an earth-centred displacement, as a row, into the local plane."""
    phi, lam = math.radians(lat), math.radians(lon)
    east = [-math.sin(lam), math.cos(lam), 0.0]
    north = [-math.sin(phi) * math.cos(lam), -math.sin(phi) * math.sin(lam), math.cos(phi)]
    return np.array([east, north]).T


class Network:
    """Inside the package a line goes by its number, which is its place in `names`."""

    def __init__(self, lines: Iterable[Line]):
        named = [(line.name, _vertices(line)) for line in lines]
        self.names = [name for name, _ in named]
        self._numbers = {name: number for number, name in enumerate(self.names)}
        if not named or len(self._numbers) < len(named):
            raise ValueError("a network needs lines, each with a name of its own")
        self.lengths_m: list[float] = [float(each[2, -1]) for _, each in named]
        self.starts = np.cumsum([0, *(each.shape[1] for _, each in named)])
        self.lat, self.lon, self.chainage_m = np.hstack([each for _, each in named])

        # A piece is a run of one line's edges. An edge goes by the number of its first vertex.
        is_last = np.zeros(len(self.lat), bool)
        is_last[self.starts[1:] - 1] = True
        breaks = np.flatnonzero(is_last | (np.diff(self.chainage_m // PIECE_M, prepend=-1) != 0))
        breaks = np.union1d(breaks, self.starts[:-1])
        self._pieces = np.column_stack([breaks[:-1], breaks[1:]])[~is_last[breaks[:-1]]]
        first, last = (earth_centred(self.lat[end], self.lon[end]) for end in self._pieces.T)
        self._index = KDTree((first + last) / 2)

    def length_m(self, line: str) -> float:
        return self.lengths_m[self._numbers[line]]

    def point_at(self, line: str, chainage_m: float) -> tuple[float, float]:
        """Latitude and longitude; past an end, those of the end."""
        return self.point_on(self._numbers[line], chainage_m)

    def point_on(self, line: int, chainage_m: float) -> tuple[float, float]:
        start, stop = self.starts[line : line + 2].tolist()
        edge = start + int(self.chainage_m[start + 1 : stop - 1].searchsorted(chainage_m))
        from_m, to_m = self.chainage_m[edge : edge + 2].tolist()
        lat_a, lat_b = self.lat[edge : edge + 2].tolist()
        lon_a, lon_b = self.lon[edge : edge + 2].tolist()
        share = min(max((chainage_m - from_m) / (to_m - from_m), 0), 1)
        return between((lat_a, lon_a), (lat_b, lon_b), share)

    def edges_near(self, centre: Floats, reach_m: float) -> npt.NDArray[np.intp]:
        """In order: all that come within reach of an earth-centred point, and some more."""
        found = sorted(self._index.query_ball_point(centre, reach_m + PIECE_REACH_M))
        runs = [np.arange(first, last) for first, last in self._pieces[found].tolist()]
        return np.concatenate(runs) if runs else np.zeros(0, np.intp)


def _vertices(line: Line) -> Floats:
    """Rows of latitude, longitude and chainage. Edges are straight in degrees, as in GeoJSON."""
    lat, lon = np.asarray(line.lat, float), np.asarray(line.lon, float)
    steps_m = np.asarray(WGS84.line_lengths(lon, lat))
    if steps_m.max() > LONGEST_EDGE_M:
        parts = np.cumsum([0, *np.maximum(np.ceil(1.01 * steps_m / LONGEST_EDGE_M), 1)])
        every = np.arange(parts[-1] + 1)
        lat = np.interp(every, parts, lat)
        lon = (np.interp(every, parts, np.unwrap(lon, period=360)) + 180) % 360 - 180
        steps_m = np.asarray(WGS84.line_lengths(lon, lat))
    kept = np.concatenate([[True], steps_m > SAME_POINT_M])
    if kept.sum() < 2:
        raise ValueError(f"line {line.name!r} has no length")
    return np.array([lat, lon, np.concatenate([[0], np.cumsum(steps_m)])])[:, kept]


class Foot(NamedTuple):
    """Where a line passes closest to a point."""

    line: int
    chainage_m: float
    """Below 0 or above the line's length if the point lies beyond an end."""
    left_m: float
    """Of the point, looking along rising chainage."""
    east: float
    north: float
    """The line's direction, as a unit vector."""


class Vicinity:
    """The edges within `reach_m` of a point, laid out flat as complex numbers, east + i north."""

    def __init__(self, network: Network, lat: float, lon: float, reach_m: float):
        self._centre, self._plane = earth_centred(lat, lon), east_and_north(lat, lon)
        edges = network.edges_near(self._centre, reach_m)
        lines = network.starts.searchsorted(edges, "right") - 1
        both = np.concatenate([edges, edges + 1])
        flat = (earth_centred(network.lat[both], network.lon[both]) - self._centre) @ self._plane
        self._from, to = (flat[:, 0] + 1j * flat[:, 1]).reshape(2, -1)
        self._length_m = np.abs(to - self._from)
        self._unturn = (to - self._from).conj() / self._length_m
        self._edges, self._lines, self._network = edges, lines, network

    def flat(self, point: Floats) -> complex:
        east_m, north_m = ((point - self._centre) @ self._plane).tolist()
        return complex(east_m, north_m)

    def covers(self, point: Floats, within_m: float) -> bool:
        return math.dist(point.tolist(), self._centre.tolist()) <= within_m

    def feet(self, point: complex, radius_m: float) -> list[Foot]:
        """Nearest first. A line that comes by twice has two."""
        seen = (point - self._from) * self._unturn
        away_m = np.abs(seen - np.minimum(np.maximum(seen.real, 0), self._length_m))
        close = np.flatnonzero(away_m <= radius_m)
        # Edges in a row make one passage, whose nearest edge gives the foot.
        passages: list[tuple[float, int]] = []
        previous = -2
        rows = zip(away_m[close].tolist(), close.tolist(), self._edges[close].tolist(), strict=True)
        for distance_m, row, edge in rows:
            if edge != previous + 1 or self._turns_back(passages[-1][1], row):
                passages.append((distance_m, row))
            elif distance_m < passages[-1][0]:
                passages[-1] = (distance_m, row)
            previous = edge
        return [self._foot(row, complex(seen[row])) for _, row in sorted(passages)]

    def _turns_back(self, row: int, later_row: int) -> bool:
        return bool((self._unturn[row] / self._unturn[later_row]).real < -0.5)

    def _foot(self, row: int, seen: complex) -> Foot:
        network, edge, line = self._network, int(self._edges[row]), int(self._lines[row])
        along_m = seen.real
        if edge > network.starts[line]:
            along_m = max(along_m, 0)
        if edge + 2 < network.starts[line + 1]:
            along_m = min(along_m, float(self._length_m[row]))
        unturn = complex(self._unturn[row])
        chainage_m = float(network.chainage_m[edge]) + along_m
        return Foot(line, chainage_m, seen.imag, unturn.real, -unturn.imag)
