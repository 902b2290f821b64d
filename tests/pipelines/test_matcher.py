import math
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod

from pipelines.lines import Line
from pipelines.route.matcher import Matcher, Sighting
from pipelines.route.network import Network
from tests.support.railway import (
    beside,
    corridor,
    degrees,
    journeys,
    match,
    network_of,
    ride,
    scores,
)

PLAN = corridor()
JOURNEYS = journeys(PLAN)
SINGLE = {"only": beside(np.arange(0, 6001, 20.0), 0)}
GOOD_GPS = {"drift_m": 0.7, "jitter_m": 0.1}


def run(plan, legs, **condition):
    truth = ride(plan, legs, **condition)
    located = match(network_of(plan, condition.get("centre", (52, 5))), truth.sightings)
    assert [each.elapsed_s for each in located] == [each.elapsed_s for each in truth.sightings]
    return truth, located, scores(plan, truth, located)


def ages_s(network, sightings):
    matcher = Matcher(network)
    return [now.elapsed_s - each.elapsed_s for now in sightings for each in matcher.push(now)]


def test_chainage_is_the_distance_on_the_ellipsoid():
    # The first degree of the equator and of a meridian, as published for WGS 84.
    start = np.zeros(2)
    network = Network([Line("e", start, np.array([0, 1.0])), Line("m", np.array([0, 1.0]), start)])
    assert network.length_m("e") == pytest.approx(111_319.491, abs=0.01)
    assert network.length_m("m") == pytest.approx(110_574.389, abs=0.01)
    _, lat, _ = Geod(ellps="WGS84").fwd(0, 0, 0, 43_210)
    assert network.point_at("m", 43_210) == pytest.approx((lat, 0), abs=1e-8)
    assert network.point_at("e", 1e6) == pytest.approx((0, 1))


@pytest.mark.parametrize("journey", JOURNEYS)
def test_each_journey_is_followed_from_line_to_line(journey):
    truth, located, score = run(PLAN, JOURNEYS[journey], **GOOD_GPS)
    assert score["right"].all()
    assert score["in_doubt"].mean() < 0.25
    assert np.nanmax(np.abs(score["error_m"]) / score["sd_m"]) < 3
    moving = np.abs(np.gradient(truth.points)) > 2
    on_line = np.isfinite(score["error_m"]) & moving
    assert (np.array([each.sense for each in located]) == truth.sense)[on_line].all()


def test_a_fix_nearer_the_other_track_does_not_move_the_train_there():
    truth = ride(PLAN, JOURNEYS["up"], **GOOD_GPS)
    # Between the fork and the crossover, the error swells to 3.5 m towards the other track.
    swell = 3.5 * np.exp(-(((truth.points.real - 2000) / 500) ** 2))
    lat, lon = degrees(truth.points + 1j * swell)
    sightings = [
        replace(each, lat=a, lon=b) for each, a, b in zip(truth.sightings, lat, lon, strict=True)
    ]
    assert scores(PLAN, truth, match(network_of(PLAN), sightings))["right"].all()


def test_midway_between_two_tracks_is_in_doubt_and_does_not_flicker():
    along_m = np.arange(0, 3001, 20.0)
    pair = {"a": beside(along_m, 2), "b": beside(along_m, -2)}
    truth = ride(SINGLE, [("only", 100, 2900)], drift_m=0.3)
    located = match(network_of(pair), truth.sightings)
    assert all(each.in_doubt for each in located)
    assert len({each.line for each in located}) == 1


def test_a_wrong_start_is_mended_when_the_lines_part():
    along_m = np.arange(0, 4001, 20.0)
    wrong = beside(along_m, 6 + np.maximum(along_m - 2000, 0) ** 2 / 2000)
    plan = {"right": beside(along_m, 0), "wrong": wrong}
    truth = ride(plan, [("right", 100, 3900)], **GOOD_GPS)
    lat, lon = degrees(beside(truth.points.real, np.interp(truth.points.real, [900, 1500], [6, 0])))
    sightings = [
        replace(each, lat=a, lon=b) for each, a, b in zip(truth.sightings, lat, lon, strict=True)
    ]
    lines = np.array([each.line for each in match(network_of(plan), sightings)])
    assert lines[0] == "wrong"
    assert (lines[truth.points.real > 2200] == "right").all()


@pytest.mark.parametrize("seed", range(2))
def test_noise_and_wild_fixes_do_not_stretch_a_segment(seed):
    _, _, score = run(SINGLE, [("only", 6000, 100)], seed=seed, drift_m=3, wild=0.03)
    error_m = score["error_m"]
    assert score["placed"].all()
    assert np.abs(error_m[4:] - error_m[:-4]).max() < 1.2  # Four seconds are at most 100 m.
    assert (np.abs(error_m) < 3 * score["sd_m"]).all()


def test_fixes_with_ragged_time_stamps_stay_on_the_route():
    truth = ride(SINGLE, [("only", 100, 6000)], **GOOD_GPS)
    seconds = np.arange(len(truth.points))
    late_s = np.random.default_rng(0).uniform(-0.4, 0.4, len(seconds))
    lat, lon = degrees(np.interp(seconds + late_s, seconds, truth.points))
    sightings = [
        replace(each, lat=a, lon=b) for each, a, b in zip(truth.sightings, lat, lon, strict=True)
    ]
    score = scores(SINGLE, truth, match(network_of(SINGLE), sightings))
    assert score["placed"].all()
    # The fixes are out by up to 10 m, which takes some seconds to learn.
    assert np.abs(np.diff(score["error_m"][20:])).max() < 1


def test_an_odometer_that_is_sure_but_lags_by_five_seconds_does_not_lose_the_train():
    truth = ride(SINGLE, [("only", 100, 3000), ("only", 3000, 1000)], top_mps=35)
    late = truth.sightings[:1] * 5 + truth.sightings
    sightings = [
        replace(each, distance_m=then.distance_m)
        for each, then in zip(truth.sightings, late, strict=False)
    ]
    score = scores(SINGLE, truth, match(network_of(SINGLE), sightings))
    assert score["placed"].mean() > 0.97
    assert np.nanpercentile(np.abs(score["error_m"]), 90) < 8


@pytest.mark.parametrize(("guess", "within_m"), [(False, 5), (True, 80)])
def test_a_tunnel_is_bridged_with_an_uncertainty_that_grows(guess, within_m):
    truth, located, score = run(SINGLE, [("only", 100, 6000)], tunnel_m=(2000, 3500), guess=guess)
    dark = np.array([each.lat is None for each in truth.sightings])
    assert [each.reckoned for each in located] == dark.tolist()
    assert np.abs(score["error_m"]).max() < within_m
    assert (np.abs(score["error_m"]) < 3 * score["sd_m"]).all()
    _, _, in_the_open = run(SINGLE, [("only", 100, 6000)])
    assert score["sd_m"][dark].max() > in_the_open["sd_m"][dark].max()
    assert np.abs(np.diff(score["error_m"])).max() < within_m / 10


def test_results_come_in_time_and_stay_continuous_out_of_a_long_tunnel():
    legs, condition = [("only", 100, 6000)], {"top_mps": 12, "tunnel_m": (300, 4500)}
    truth, _, score = run(SINGLE, legs, **condition)
    assert np.abs(np.diff(score["error_m"])).max() < 0.5
    assert (np.abs(score["error_m"]) < 3 * score["sd_m"]).all()
    ages = ages_s(network_of(SINGLE), truth.sightings)
    assert len(ages) == len(truth.sightings)  # The stop at the end flushes them all.
    assert max(ages) <= 180
    assert max(ages[-100:]) <= 35


def test_a_junction_in_a_tunnel_is_settled_by_the_way_out():
    _, _, score = run(PLAN, JOURNEYS["branch"], tunnel_m=(4500, 6200), **GOOD_GPS)
    assert score["right"].all()
    assert not score["in_doubt"].any()


def test_a_junction_in_a_tunnel_is_in_doubt_if_the_train_never_comes_out():
    truth, _, score = run(PLAN, JOURNEYS["branch"], tunnel_m=(4500, 1e9), **GOOD_GPS)
    assert score["in_doubt"][truth.line == "branch"].all()
    assert not score["in_doubt"][truth.points.real < 4800].any()


def test_a_passing_loop_in_a_tunnel_is_in_doubt():
    along_m = np.arange(2500, 3001, 10.0)
    plan = SINGLE | {"loop": beside(along_m, 5 * np.sin(np.pi * (along_m - 2500) / 500) ** 2)}
    truth, _, score = run(plan, [("only", 100, 6000)], tunnel_m=(2000, 4000))
    assert score["in_doubt"][np.abs(truth.points.real - 2750) < 200].all()
    assert not score["in_doubt"][np.abs(truth.points.real - 2750) > 350].any()


def test_a_reversal_underground_is_found():
    legs = [("only", 100, 2500), ("only", 2500, 100)]
    _, located, score = run(SINGLE, legs, tunnel_m=(1900, 2900))
    assert np.abs(score["error_m"]).max() < 15
    assert located[-30].sense == -1


def test_off_the_route_there_is_no_place():
    truth = ride(PLAN, JOURNEYS["branch"])
    located = match(network_of({name: PLAN[name] for name in ("stem", "up")}), truth.sightings)
    away_m = np.abs(truth.points - beside(truth.points.real, 0))
    assert all(each.line is None for each, m in zip(located, away_m, strict=True) if m > 40)
    assert all(each.line for each, m in zip(located, away_m, strict=True) if m < 3)


@pytest.mark.parametrize("centre", [(-17.0, 179.999), (89.99, 0.0)])
def test_laps_of_a_closed_line_that_crosses_itself_anywhere_on_earth(centre):
    angle = np.linspace(0, 2 * np.pi, 400)
    plan = {"eight": 500 * np.cos(angle) + 250j * np.sin(2 * angle)}
    length_m = np.abs(np.diff(plan["eight"])).sum()
    legs = [("eight", 300, length_m), ("eight", 0, length_m), ("eight", 0, 500)]
    _, _, score = run(plan, legs, centre=centre, **GOOD_GPS)
    assert np.abs((score["error_m"] + length_m / 2) % length_m - length_m / 2).max() < 3
    assert not score["in_doubt"].any()


def test_a_line_that_doubles_back_beside_itself():
    turn = 1000 + 4j + 150 * (1 - np.exp(1j * np.linspace(0.3, 2 * np.pi - 0.3, 60)))
    plan = {"balloon": np.concatenate([[0, 800], turn, [800 + 8j, 8j]])}
    _, _, score = run(plan, [("balloon", 50, 2800)], top_mps=12, **GOOD_GPS)
    assert np.abs(score["error_m"]).max() < 4


@pytest.mark.parametrize("seed", range(5))
def test_any_sightings_give_one_sound_result_each(seed):
    random = np.random.default_rng(seed)
    times_s = np.cumsum(random.choice([0, 0.1, 1, 1, 1, 30, 5000], 120))
    runs_m = np.cumsum(random.choice([0, 0, 1, 20, 900], 120))
    lat, lon = degrees(beside(runs_m % 7000, random.choice([0, 0, 3, 40, 1e4], 120)))
    sightings = [
        Sighting(*row[:2], *(row[2:] if random.random() < 0.8 else (None, None)), 5, seed % 2 == 0)
        for row in zip(times_s, runs_m, lat, lon, strict=True)
    ]
    network = network_of(PLAN)
    located = match(network, sightings)
    assert [(each.elapsed_s, each.distance_m) for each in located] == list(
        zip(times_s, runs_m, strict=True)
    )
    for each in filter(lambda each: each.line, located):
        assert 0 <= each.chainage_m <= network.length_m(each.line)
        assert math.isfinite(each.sd_m)
