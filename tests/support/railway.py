"""Made-up networks and rides over them, whose truth is known. Plans are metres east + i north."""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np
from pyproj import Proj

from pipelines.lines import Line
from pipelines.route.matcher import Matcher, Sighting
from pipelines.route.network import Network

SPACING_M = 4.0


@cache
def _plane(centre):
    return Proj(proj="aeqd", lat_0=centre[0], lon_0=centre[1], ellps="WGS84")


def degrees(points, centre=(52.0, 5.0)):
    """Latitude and longitude."""
    lon, lat = _plane(centre)(np.real(points), np.imag(points), inverse=True)
    return lat, lon


def lines_of(plan, centre=(52.0, 5.0)):
    return [Line(name, *degrees(np.asarray(points), centre)) for name, points in plan.items()]


def geojson(plan):
    features = [
        {
            "type": "Feature",
            "properties": {"id": line.name},
            "geometry": {"type": "LineString", "coordinates": np.c_[line.lon, line.lat].tolist()},
        }
        for line in lines_of(plan)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def chainages_m(points):
    return np.concatenate([[0], np.cumsum(np.abs(np.diff(points)))])


def beside(along_m, left_m):
    """A point of a winding corridor, whose sharpest curve has a radius of 1 km."""
    along_m = np.asarray(along_m, float)
    slope = 0.6 * np.cos(along_m / 600)
    return along_m + 360j * np.sin(along_m / 600) + left_m * (1j - slope) / np.hypot(1, slope)


def corridor():
    """A single stem, then double track with a crossover, and a branch from its middle."""

    def track(from_m, to_m, left):
        along_m = np.arange(from_m, to_m + 1, 10.0)
        return beside(along_m, left(along_m - from_m))

    def shift(x):
        return SPACING_M * (1 - np.cos(np.pi * np.minimum(x / 80, 1))) / 2

    return {
        "stem": track(0, 1000, np.zeros_like),
        "up": track(1000, 7000, np.zeros_like),
        "down": track(1000, 7000, shift)[::-1],
        "crossover": track(3000, 3080, shift),
        "branch": track(5000, 6500, lambda x: -(x**2) / (1000 + 3 * x)),
    }


def legs_through(plan, *stops):
    """`stops` alternate points and the lines between them: point, line, point, …"""
    legs = []
    for start, line, end in zip(stops[:-1:2], stops[1::2], stops[2::2], strict=True):
        nearest = [np.abs(plan[line] - point).argmin() for point in (start, end)]
        legs.append((line, *chainages_m(plan[line])[nearest]))
    return legs


def journeys(plan):
    at = beside
    start, fork, end = at(100, 0), at(1000, 0), at(6900, 0)
    over, across, turnout = at(3000, 0), at(3080, SPACING_M), at(5000, 0)
    stops = {
        "up": (start, "stem", fork, "up", end),
        "down": (end, "down", fork, "stem", start),
        "crossover": (start, "stem", fork, "up", over, "crossover", across, "down", end),
        "branch": (start, "stem", fork, "up", turnout, "branch", plan["branch"][-5]),
        "from the branch": (plan["branch"][-5], "branch", turnout, "up", fork, "stem", start),
        "reversal": (
            *(start, "stem", fork, "down", at(4000, 0), "down", across),
            *("crossover", over, "up", at(1500, 0)),
        ),
    }
    return {name: legs_through(plan, *each) for name, each in stops.items()}


@dataclass
class Ride:
    sightings: list
    line: np.ndarray
    chainage_m: np.ndarray
    sense: np.ndarray
    points: np.ndarray


def _runs_m(lengths_m, top_mps):
    """Each second's distance, with a stop of 20 s after each length."""
    runs_m, done_m = [0.0], 0.0
    for length_m in lengths_m:
        done_m += length_m
        speed_mps = 0.0
        while runs_m[-1] < done_m:
            left_m = done_m - runs_m[-1]
            wanted_mps = top_mps * (0.85 + 0.15 * np.cos(len(runs_m) / 25))
            speed_mps = min(speed_mps + 0.7, wanted_mps, np.sqrt(1.2 * left_m))
            runs_m.append(min(runs_m[-1] + speed_mps, done_m))
        runs_m += [done_m] * 20
    return np.array(runs_m)


def ride(
    plan, legs, seed=0, *, drift_m=2.0, jitter_m=0.3, drift_s=30.0, accuracy_m=5.0, top_mps=25.0,
    scale=1.015, wild=0.0, tunnel_m=(0, 0), guess=False, centre=(52.0, 5.0),
):  # fmt: skip
    """Over `legs` of (line, from, to). With `guess`, the odometer keeps its speed in the tunnel."""
    random = np.random.default_rng(seed)
    ends_m = np.cumsum([abs(to_m - from_m) for _, from_m, to_m in legs])
    senses = np.array([np.sign(to_m - from_m) for _, from_m, to_m in legs], int)
    turns_m = [
        ends_m[i]
        for i in range(len(legs) - 1)
        if legs[i][0] == legs[i + 1][0] and senses[i] != senses[i + 1]
    ]
    run_m = _runs_m(np.diff([0, *turns_m, ends_m[-1]]), top_mps)
    leg = np.minimum(np.searchsorted(ends_m + 1e-6, run_m), len(legs) - 1)
    line = np.array([name for name, _, _ in legs])[leg]
    chainage_m = np.array([to_m for _, _, to_m in legs])[leg] - senses[leg] * (ends_m[leg] - run_m)
    points = np.zeros(len(run_m), complex)
    for name in set(line):
        on = line == name
        points[on] = np.interp(chainage_m[on], chainages_m(plan[name]), plan[name])

    def normal():
        return random.standard_normal(len(run_m)) + 1j * random.standard_normal(len(run_m))

    error, keep = drift_m * normal(), np.exp(-1 / drift_s)
    for i in range(1, len(error)):
        error[i] = keep * error[i - 1] + np.sqrt(1 - keep**2) * error[i]
    error += jitter_m * normal()
    for i in np.flatnonzero(random.random(len(run_m)) < wild):
        size_m = np.exp(random.uniform(np.log(15), np.log(500)))
        error[i : i + random.integers(1, 8)] += size_m * np.exp(2j * np.pi * random.random())
    lat, lon = degrees(points + error, centre)

    dark = (tunnel_m[0] < run_m) & (run_m < tunnel_m[1])
    steps_m = np.diff(run_m, prepend=0)
    steps_m = np.maximum(scale * steps_m + 0.05 * normal().real * (steps_m > 0), 0)
    if guess and dark.any():
        steps_m[dark] = steps_m[dark.argmax()]
    sightings = [
        Sighting(float(i), distance_m, None, None, None, not guess)
        if dark[i]
        else Sighting(float(i), distance_m, float(lat[i]), float(lon[i]), accuracy_m)
        for i, distance_m in enumerate(np.cumsum(steps_m).tolist())
    ]
    return Ride(sightings, line, chainage_m, senses[leg], points)


def match(network, sightings):
    matcher = Matcher(network)
    return [each for sighting in sightings for each in matcher.push(sighting)] + matcher.finish()


def network_of(plan, centre=(52.0, 5.0)):
    return Network(lines_of(plan, centre))


def scores(plan, truth, located):
    """Arrays over the ride. Within 10 m of passing from one line to the next, either is right."""
    line = np.array([each.line or "" for each in located])
    chainage_m = np.array([each.chainage_m if each.line else np.nan for each in located])
    right = line == truth.line
    for i in np.flatnonzero(~right & (line != "")):
        for change in np.flatnonzero(truth.line[1:] != truth.line[:-1]):
            pair = truth.line[change : change + 2]
            near_m = np.abs(truth.points[i] - truth.points[change : change + 2]).min()
            point = np.interp(chainage_m[i], chainages_m(plan[line[i]]), plan[line[i]])
            limit_m = 10 + 2 * located[i].sd_m
            right[i] |= line[i] in pair and max(near_m, abs(point - truth.points[i])) < limit_m
    return {
        "right": right,
        "placed": line != "",
        "in_doubt": np.array([each.in_doubt for each in located]),
        "error_m": np.where(line == truth.line, chainage_m - truth.chainage_m, np.nan),
        "sd_m": np.array([each.sd_m for each in located]),
    }
