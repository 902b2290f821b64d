"""Matching to a route: on made-up networks whose truth is known, and on real logs."""

import csv
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely

from drivers.files.route import read_route
from pipelines.route.network import Network
from pipelines.signal.geodesy import distance_m
from railmon.matching import RouteMatching
from railmon.positions import PositionLog
from tests.support import railway

BELGIAN = Path(__file__).parents[2] / "shared" / "data" / "belgian-gnss"
SEEDS = 6
CONDITIONS = {
    "0.3 m drift": {"drift_m": 0.3, "jitter_m": 0.05, "accuracy_m": None},
    "1 m drift": {"drift_m": 1.0},
    "2 m drift": {},
    "5 m drift": {"drift_m": 5.0, "jitter_m": 1.0, "accuracy_m": 10.0},
    "3 m white noise": {"drift_m": 0.5, "jitter_m": 3.0, "accuracy_m": None},
    "2 m drift over 120 s": {"drift_s": 120.0},
    "2 m, wild fixes": {"wild": 0.02},
    "2 m, tunnel": {"tunnel_m": (4300, 5800)},
    "2 m, tunnel, speed guessed": {"tunnel_m": (4300, 5800), "guess": True},
}


def made_up():
    plan = railway.corridor()
    network = railway.network_of(plan)
    print(f"{'':27} right  doubt  wrong unmarked  null   rms m  within 2 sd  100 m stretched by")
    for name, condition in CONDITIONS.items():
        scores, stretches = [], []
        for number, legs in enumerate([*railway.journeys(plan).values()] * SEEDS):
            truth = railway.ride(plan, legs, number, **condition)
            scores.append(
                score := railway.scores(plan, truth, railway.match(network, truth.sightings))
            )
            error_m, run_m = score["error_m"], np.abs(truth.chainage_m[5:] - truth.chainage_m[:-5])
            kept = (run_m > 80) & (truth.line[5:] == truth.line[:-5])
            stretches += list((error_m[5:] - error_m[:-5])[kept] / run_m[kept])
        right, placed, doubt, error_m, sd_m = (
            np.concatenate([score[key] for score in scores])
            for key in ("right", "placed", "in_doubt", "error_m", "sd_m")
        )
        known = np.isfinite(error_m)
        print(
            f"{name:26} {right.mean():6.1%} {doubt.mean():6.1%} "
            f"{(placed & ~right & ~doubt).mean():14.2%} {(~placed).mean():6.1%} "
            f"{np.sqrt(np.nanmean(error_m**2)):6.2f} "
            f"{(np.abs(error_m) <= 2 * sd_m)[known].mean():11.1%} "
            f"{100 * np.sqrt(np.nanmean(np.square(stretches))):12.2f} m"
        )


def placed(network, log):
    timed = list(PositionLog(log).timed())
    return np.array([time_s for time_s, _ in timed]), list(RouteMatching(network).records(timed))


def real():
    network = Network(read_route(BELGIAN / "network_airport.geojson").lines)
    for log in sorted(BELGIAN.glob("log_*_L*.csv")):
        times_s, fixes = placed(network, log)
        on = [row for row, fix in enumerate(fixes) if fix["line"]]
        points = [network.point_at(fixes[row]["line"], fixes[row]["chainage_m"]) for row in on]
        speeds_mps = [distance_m(*a, *b) for a, b in pairwise(points)] / np.diff(times_s[on])
        doubt = np.mean(["place_in_doubt" in fix["flags"] for fix in fixes])
        print(
            f"{log.name[:9]}: {len(on) / len(fixes):.1%} on the route, {doubt:.1%} in doubt, "
            f"fastest step between places {speeds_mps.max():.1f} m/s"
        )
        if "28876" in log.name:
            with (BELGIAN / "log_28876-expected.csv").open() as file:
                pairs = list(zip(fixes, csv.DictReader(file), strict=True))
            same = [(fix, row) for fix, row in pairs if fix["line"] == row["line"]]
            apart_m = np.abs([fix["chainage_m"] - float(row["chainage_m"]) for fix, row in same])
            print(
                f"  the reference's line on {len(same) / len(pairs):.1%}; chainage within 5 m "
                f"on {np.mean(apart_m <= 5):.1%}, and at most {apart_m.max():.2f} m apart"
            )


def national():
    """A push, beside shapely's nearest line and projection, with 20,000 km of other lines."""
    plan, random = railway.corridor(), np.random.default_rng(0)
    truth = railway.ride(plan, railway.journeys(plan)["crossover"])
    shape = railway.beside(np.arange(0, 1900, 20.0), 0)
    for number in range(10_000):
        start = complex(*random.uniform(20_000, 500_000, 2))
        plan[str(number)] = start + shape * np.exp(2j * np.pi * random.random())
    lines = railway.lines_of(plan)
    started = time.process_time()
    network = Network(lines)
    loaded = time.process_time()
    railway.match(network, truth.sightings)
    push_s = (time.process_time() - loaded) / len(truth.sightings)

    tree = shapely.STRtree([shapely.LineString(np.c_[line.lon, line.lat]) for line in lines])
    peer_started = time.process_time()
    for each in truth.sightings:
        point = shapely.Point(each.lon, each.lat)
        tree.geometries[tree.nearest(point)].project(point)
    peer_s = (time.process_time() - peer_started) / len(truth.sightings)
    print(
        f"{len(lines):,} lines, {len(network.lat):,} points: indexed in {loaded - started:.1f} s; "
        f"{1000 * push_s:.2f} ms a fix, {push_s / peer_s:.1f} times shapely's nearest line"
    )


def main():
    made_up()
    national()
    if BELGIAN.is_dir():
        real()
