"""Train or track: from raw signals, from passes, and across a fleet."""

import numpy as np
import pytest

from edge.messages import record_of
from pipelines.alarms import baselines
from pipelines.alarms.fleet import SegmentPass, across_trains
from pipelines.alarms.judging import Window
from pipelines.alarms.ride import RideAlarms
from pipelines.results import Alarm, Flag, Geometry, Ride, State
from pipelines.ride.circumstances import Circumstances
from pipelines.settings import AlarmSettings
from tests.support.ride_faults import Trained, changes, failed_damper, passed
from tests.support.signals import only


@pytest.fixture(scope="module")
def unit():
    return Trained("body, bogie", passes=5)


def test_a_failed_damper_is_the_vehicle_and_clears_when_mended(unit):
    assert changes(unit.healthy) == []
    broken, mended = unit.trial(failed_damper(10), {})
    assert {each.cause for each in changes(broken)} == {"vehicle"}
    first = record_of(changes(broken)[0], None)
    assert (first["witness"][:5], first["segment"]) == ("bogie", None)
    assert "Check the dampers" in first["message"]
    assert {each.signal for each in changes(mended, "clear")} == {a.signal for a in changes(broken)}

    opened_s = min(each.elapsed_s for each in changes(broken))
    flagged = [each for each in only(broken, Geometry) if Flag.VEHICLE_FAULT in each.flags]
    assert min(each.elapsed_s for each in flagged) == pytest.approx(opened_s, abs=30)
    assert not {e.place.segment for e in flagged} & {e.place.segment for e in only(broken, State)}
    assert Flag.VEHICLE_FAULT not in only(mended, Geometry)[-1].flags


def test_a_new_dip_is_the_track_at_its_place(unit):
    first, second = unit.trial(*[{"dips": [{"at_m": 1840, "depth_mm": 14}]}] * 2)
    (alarm,) = changes(first + second)
    assert (alarm.cause, alarm.grounds.segment, alarm.grounds.passes) == (
        "track",
        "simulated:001800",
        2,
    )


def test_rides_carry_their_forecast_once_it_is_learnt(unit):
    rides = only(unit.healthy, Ride)
    assert {each.sperling_vertical_expected for each in rides[:30]} == {None}
    judged = [each for each in rides if each.sperling_lateral_expected]
    inside = [r.sperling_lateral_low < r.sperling_lateral < r.sperling_lateral_high for r in judged]
    assert len(inside) > 25
    assert np.mean(inside) > 0.8


def test_rough_track_is_foreseen_once_it_is_known():
    rough = [{"at_m": at_m, "depth_mm": 25, "length_m": 20} for at_m in range(2400, 3800, 47)]
    on_route = Trained("body", passes=6, dips=rough)
    rides = [each for each in only(on_route.healthy, Ride)[-12:] if each.sperling_vertical_high]
    assert changes(on_route.healthy) == []
    assert np.ptp([each.sperling_vertical for each in rides]) > 0.6
    assert max(each.sperling_vertical_high - each.sperling_vertical_low for each in rides) < 0.6


def test_without_a_route_the_axle_box_tells_rough_track_from_a_suspension():
    unit = Trained("body, axle box", on_route=False, passes=5)
    for scenario, cause in (failed_damper(10), "vehicle"), ({"roughness_factor": 2.5}, "track"):
        found = {each.signal: each.cause for each in changes(*unit.trial(scenario))}
        assert found["sperling_vertical"] == cause


def windows(values, **window):
    alarms, nothing = RideAlarms(AlarmSettings(), "s"), dict.fromkeys(Ride.__annotations__)
    for n, value in enumerate(values):
        known = {"elapsed_s": 100 * n, "duration_s": 100, "measured_s": 100, "speed_mps": 30}
        ride = Ride(**nothing | known | {"sperling_vertical": value})
        yield from alarms.judge(Window(ride, **window if n >= 100 else {}))[1]


STEP = 2 + 0.05 * np.random.default_rng(0).standard_normal(120) + 0.3 * (np.arange(120) >= 100)


@pytest.mark.parametrize(
    ("window", "causes"),
    [
        ({}, ["unknown"]),
        ({"faulty_wheels": 1}, ["vehicle"]),
        ({"circumstances": Circumstances(faulty=frozenset({"sperling_vertical"}))}, []),
        ({"circumstances": Circumstances(standing_share=0.6)}, []),
        ({"circumstances": Circumstances(doubtful_share=0.5)}, []),
    ],
)
def test_the_body_alone_is_no_ground_for_a_guess_and_odd_windows_are_left_out(window, causes):
    assert [each.cause for each in changes(list(windows(STEP, **window)))] == causes


def test_a_place_opens_once_and_clears_and_neither_a_worse_train_nor_one_pass_opens_it():
    route, random = RideAlarms(AlarmSettings(), "s").route, np.random.default_rng(0)
    quiet = [({}, 1)] * 20 + [({12: 3}, 1), ({}, 1)] + [({}, 2)] * 3 + [({}, 1)]
    assert [a for each in quiet for a in passed(route, *each, random)] == []
    faults = [{12: 2.5, 13: 2}] * 5 + [{}] * 3
    found = [passed(route, each, 1, random, unix_s=day) for day, each in enumerate(faults)]
    assert [[a.phase for a in each] for each in found] == [
        [],
        ["open"],
        [],
        [],
        [],
        [],
        ["clear"],
        [],
    ]
    assert (found[1][0].onset_unix_s, found[1][0].grounds.start_m) == (0, 1200)


def test_a_place_that_decays_slowly_does_not_take_its_baseline_with_it():
    route, random = RideAlarms(AlarmSettings(), "s").route, np.random.default_rng(1)
    (alarm,) = [a for day in range(100) for a in passed(route, {23: 1.01**day}, 1, random)]
    assert alarm.grounds.segment == "coast:002300"


def test_baselines_are_bounded(monkeypatch):
    monkeypatch.setattr(baselines, "MAX_WAYS", 10)
    passed(route := RideAlarms(AlarmSettings(), "s").route, {})
    assert len(route.baselines.learnt()["signals"]["top6"]["ways"]) == 10


@pytest.mark.parametrize(
    ("kind", "cause"), [("limit", "track"), ("wheel", "vehicle"), ("sensor", None)]
)
def test_some_types_tell_their_cause(kind, cause):
    assert Alarm(elapsed_s=0, type=kind, signal="", onset_elapsed_s=0, message="").cause == cause


ALARM = {"unit": "a", "type": "change", "phase": "open", "direction": "up", "cause": "unknown"}
ALARM |= {"signal": "sperling_vertical", "line": "coast", "start_m": 1200, "end_m": 1500}


def passes(unit, before_mm, since_mm):
    return [SegmentPass(unit, s, since_mm if s > 0 else before_mm, None) for s in (-2, -1, 1, 2)]


@pytest.mark.parametrize(
    ("own", "others", "seen", "cause"),
    [
        ({}, [ALARM], passes("a", 2, 4), "unknown"),
        ({}, [ALARM | {"unit": "b"}], [], "track"),
        ({}, [ALARM | {"unit": "b", "line": "hill"}], [], "unknown"),
        ({}, [ALARM | {"unit": "b", "start_m": 0, "end_m": 9000}], [], "unknown"),
        ({}, [], passes("b", 2, 4), "track"),
        ({}, [], passes("b", 3, 3.1), "vehicle"),
        ({"cause": "track"}, [], passes("b", 3, 3.1), "unknown"),
        ({"cause": "track", "type": "limit"}, [], passes("b", 3, 3.1), "track"),
    ],
)
def test_other_trains_settle_the_cause(own, others, seen, cause):
    assert across_trains(ALARM | own, 0, others, seen)[0] == cause
