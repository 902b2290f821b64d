"""The whole analysis, on the simulated train."""

import pickle
import re
from dataclasses import fields

import numpy as np
import pytest

from drivers.simulation.instruments import place_of
from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from pipelines.analysis import Analysis, AnalysisSettings
from pipelines.inputs import Block, Fix, Layout
from pipelines.results import Alarm, Flag, Geometry, Result, Ride, Roughness, State
from pipelines.signal.geodesy import distance_m
from pipelines.vehicle import Vehicle
from tests.support.signals import analyse, analyse_blocks, only, profile_in, simulated, steady

EVENTFUL = Scenario(
    rate_hz=400,
    legs=[
        {"speed_mps": 30, "duration_s": 100},
        {"speed_mps": 0, "duration_s": 70},
    ],
    gps_wrong_share=0.05,
    tunnels=[{"start_m": 800, "length_m": 900}],
    dips=[{"at_m": 2250, "depth_mm": 15}],
    dead_sensors=[{"channel": "body_z", "start_s": 110.5, "duration_s": 20}],
)


@pytest.fixture(scope="module")
def run():
    train = SimulatedTrain(EVENTFUL, Vehicle(), 260)
    blocks = list(train.blocks())
    return train, blocks, analyse_blocks(train.layout, blocks)


@pytest.mark.parametrize("cuts", [1, 37, 9000])
def test_any_split_gives_the_same_results(run, cuts):
    train, blocks, expected = run
    times_s = np.concatenate([block.elapsed_s for block in blocks])
    values = np.concatenate([block.acceleration_mps2 for block in blocks])
    found = analyse(
        times_s,
        dict(zip(train.layout.channels, values.T, strict=True)),
        fixes=[fix for block in blocks for fix in block.fixes],
        cuts=np.random.default_rng(cuts).integers(1, len(times_s), cuts),
    )
    assert only(found, Result) == only(expected, Result)
    np.testing.assert_array_equal(profile_in(found)[1], profile_in(expected)[1])


def test_segments_lie_where_they_should_despite_a_tunnel_a_stop_and_wrong_fixes(run):
    train, _, outputs = run
    segments = only(outputs, Geometry)
    true_m = train.timetable.at(np.array([each.elapsed_s for each in segments])).distance_m
    np.testing.assert_allclose(true_m, 100 * np.arange(len(segments)), atol=5)
    placed = [each.place for each in segments if each.place.lat is not None]
    assert len(placed) >= len(segments) - 11
    for place in placed:
        assert distance_m(place.lat, place.lon, *place_of(place.start_m + 50)) < 15
    in_tunnel = segments[12]
    assert {Flag.DEAD_RECKONED, Flag.NO_POSITION} <= in_tunnel.flags
    assert in_tunnel.top6_mm > 1


def test_the_dip_is_the_worst_place_by_every_measure(run):
    outputs = run[2]
    worst = [
        max(only(outputs, Geometry), key=lambda each: each.top6_mm or 0),
        max(only(outputs, State), key=lambda each: each.top6_mm or 0),
        max(only(outputs, Roughness), key=lambda each: each.levels["left_d1"].peak_mm or 0),
    ]
    assert [each.place.start_m for each in worst] == [2200] * 3


def test_every_null_has_a_reason(run):
    results = [each for each in only(run[2], Result) if not isinstance(each, Alarm)]
    for result in results:
        # A forecast is not a measurement: it waits for calibration, or for a history.
        forecast = "limit|expected|bayes|sperling_.*_(low|high)"
        names = [each.name for each in fields(result) if not re.search(forecast, each.name)]
        # A forecast is no measurement: it is null while the detector learns.
        names = [name for name in names if name.count("_") < 2 or "sperling" not in name]
        values = [getattr(result, name) for name in names]
        values += [level.sd_mm for level in getattr(result, "levels", {}).values()]
        if None in values:
            assert result.flags - {Flag.NO_ROUTE, Flag.NO_POSITION, Flag.DEAD_RECKONED}
    assert any(Flag.TOO_SLOW in result.flags for result in results)


def test_a_dead_sensor_opens_one_alarm_and_clears_it(run):
    alarms = [each for each in only(run[2], Alarm) if each.type != "limit"]
    assert [(each.type, each.signal, each.phase, each.onset_elapsed_s) for each in alarms] == [
        ("sensor", "body_z", "open", 111),
        ("sensor", "body_z", "clear", 111),
    ]
    ride = only(run[2], Ride)[1]
    assert (Flag.STUCK in ride.flags, ride.measured_s) == (True, 75)


def test_a_ride_that_worsens_raises_a_change_with_its_onset():
    scenario = Scenario(
        rate_hz=100, channels=["body_z"], legs=steady(30), ride_faults=[{"start_s": 400}]
    )
    train = SimulatedTrain(scenario, Vehicle(), 500)
    alarms = only(analyse_blocks(train.layout, train.blocks(), ride={"window_s": 10}), Alarm)
    (change,) = [each for each in alarms if each.type == "change"]
    assert (change.signal, change.direction) == ("sperling_vertical", "up")
    assert change.onset_elapsed_s == 400
    assert min(each.elapsed_s for each in alarms) == 400


@pytest.mark.parametrize("speed_mps", [0.0, 3.0, 6.0, None])
def test_nothing_piles_up_whatever_the_train_does(speed_mps):
    channels = ("body_z", "bogie_left_y", "axle1_left_z")
    analysis = Analysis(Layout(channels, 50, True), AnalysisSettings(), "test")
    random = np.random.default_rng(0)
    sizes = []
    for second in range(2000):
        fixes = () if speed_mps is None else (Fix(second, speed_mps, 50 + 1e-7 * second, 10),)
        list(analysis.push(Block(second + np.arange(50) / 50, random.random((50, 3)), fixes)))
        if second in (999, 1999):
            sizes.append(len(pickle.dumps(analysis)))
    assert sizes[1] < 1.05 * sizes[0]


def test_segments_that_share_their_samples_read_as_they_do_alone(monkeypatch):
    def figures():
        outputs = simulated(70, rate_hz=1000, legs=steady(35))[1]
        levels = [
            level.sd_mm for each in only(outputs, Roughness) for level in each.levels.values()
        ]
        peaks = [mm for each in only(outputs, Geometry) for mm in (each.top6_mm, each.align10_mm)]
        return np.array(levels + peaks, float)

    shared = figures()
    monkeypatch.setattr("pipelines.track.segmenter.MOST_SHARING", 1)
    alone = figures()
    assert not np.array_equal(shared, alone, equal_nan=True)
    np.testing.assert_allclose(shared, alone, rtol=0.02)
