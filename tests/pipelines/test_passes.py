"""Passes on a route: the same segments whichever way, lined up by the track's own shape."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.simulation.instruments import simulated_line
from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from pipelines.lines import Line, LineProfile
from pipelines.references import References
from pipelines.results import Flag, Geometry, LimitAlarm, ProfilePiece, Roughness, State
from pipelines.track.divider import Divider
from pipelines.track.rulers import Address
from pipelines.vehicle import Vehicle
from tests.support.passes import AXLES, BOGIE, LINE, Unit, misplaced_m, whole_chain
from tests.support.signals import analyse_blocks, only, steady

TUNNEL = {"start_m": 1000, "length_m": 600}
DIP = {"at_m": 750, "rail": "left", "depth_mm": 14}


@pytest.fixture(scope="module")
def three_ways():
    unit, track = Unit(), {"tunnels": [TUNNEL], "dips": [DIP]}
    return [
        unit.run(2000, 30, start_m=250, **track),
        unit.run(2000, 38, start_m=2250, turned=True, **track),
        unit.run(2000, -24, start_m=2250, **track),
    ]


def test_passes_in_both_directions_through_a_tunnel_fall_in_the_same_segments(three_ways):
    names = [f"simulated:{start_m:06d}" for start_m in range(300, 2200, 100)]
    for (_, outputs), sense in zip(three_ways, (1, -1, -1), strict=True):
        places = [each.place for each in only(outputs, Geometry)]
        assert [place.segment for place in places] == names[::sense]
        assert {(place.line, place.sense) for place in places} == {("simulated", sense)}
        assert not any(Flag.NO_ROUTE in each.flags for each in only(outputs, State))
    first, back = (
        [each.levels["left_d1"].sd_mm for each in only(outputs, Roughness)[1:-1]]
        for _, outputs in three_ways[:2]
    )
    assert first == pytest.approx(back[::-1], rel=0.12)


def test_they_line_up_within_a_metre_where_gps_does_not(three_ways):
    inner_m = range(500, 2000, 100)
    first, *later = (misplaced_m(*each, inner_m) for each in three_ways)
    for errors_m in later:
        assert np.abs(errors_m - first).max() < 1
    moved_m = [
        each.place.aligned_by_m for _, o in three_ways[1:] for each in only(o, Geometry)[2:-2]
    ]
    assert np.abs(moved_m).max() > 2


def test_left_and_right_follow_the_line_and_a_defect_keeps_its_place(three_ways):
    alarms = [only(outputs, LimitAlarm) for _, outputs in three_ways]
    assert alarms[0][0].signal == "left_level"
    assert [each.phase for found in alarms[1:] for each in found] == []
    segments = [r for _, o in three_ways for r in only(o, Roughness) if r.place.start_m == 700]
    places_m = [each.defects["left_defect"].at_m for each in segments]
    assert np.ptp(places_m) < 0.5
    assert places_m[0] == pytest.approx(750, abs=8)
    for segment in segments:
        assert segment.levels["left_d1"].peak_mm > 8 > segment.levels["right_d1"].peak_mm
        assert Flag.SIDES_ASSUMED not in segment.flags


def test_the_profile_has_no_seam_and_its_chainage_runs_with_the_line(three_ways):
    pieces = [each for each in only(three_ways[1][1], ProfilePiece) if len(each.distance_m)]
    np.testing.assert_allclose(np.diff(np.concatenate([each.distance_m for each in pieces])), 0.125)
    assert {each.line for each in pieces} == {"simulated"}
    assert np.abs(np.diff(np.concatenate([each.chainage_m for each in pieces])) + 0.125).max() < 1


def test_a_bogie_alone_lines_up_with_a_surveyed_profile():
    along_m = np.arange(0, 1500, 0.25)
    track = SimulatedTrain(Scenario(), Vehicle()).track
    unit = Unit(profiles=[LineProfile("simulated", along_m, track.at(along_m)[:, :2])])
    for start_m, turned in (100, False), (1300, True):
        run = unit.run(1200, 28, BOGIE, start_m=start_m, turned=turned, gps_error_m=5, rate_hz=100)
        assert np.abs(misplaced_m(*run, range(300, 1100, 100))).max() < 1
    assert unit.learnt["landmarks"] == {}


def test_other_track_is_not_taken_for_the_landmark_and_replaces_it():
    unit = Unit()
    passes = [unit.run(1200, 35, BOGIE, track_seed=seed, rate_hz=100)[1] for seed in (0, 1, 1)]
    matched = [[bool(g.place.aligned_by_m) for g in only(each, Geometry)[2:-2]] for each in passes]
    assert [set(each) for each in matched] == [{False}, {False}, {True}]


def test_a_limit_alarm_opens_once_is_raised_again_when_graver_and_clears():
    unit, said = Unit(), []
    for depth_mm in 9, 9.5, 15, 15, 0, 0:
        dips = [{"at_m": 350, "depth_mm": depth_mm}]
        _, outputs = unit.run(600, 40, AXLES[:2], dips=dips, roughness_factor=0.3, rate_hz=300)
        said.append([(each.phase, each.finding.severity) for each in only(outputs, LimitAlarm)])
    graver = "intervention"
    assert said == [[("open", "alert")], [], [("open", graver)], [], [("clear", graver)], []]
    assert Flag.SIDES_ASSUMED in only(outputs, Roughness)[2].flags


def test_off_the_route_segments_have_no_line():
    _, outputs = Unit([simulated_line(650)]).run(1500, 30, BOGIE, rate_hz=100)
    found = {each.place.segment: each for each in only(outputs, Geometry)}
    assert found["simulated:000600"].place.end_m == pytest.approx(650, abs=0.5)
    assert found["s-000010"].place.line is None
    assert {Flag.OFF_ROUTE, Flag.NO_ROUTE} <= found["s-000010"].flags


def test_between_two_tracks_the_place_is_in_doubt_and_not_fused_until_the_profile_settles_it():
    sides = [
        Line(name, LINE.lat + north / 111_229, LINE.lon) for name, north in (("a", 2), ("b", -2))
    ]
    exact = {"gps_error_m": 0.3, "gps_wrong_share": 0, "rate_hz": 100}
    _, outputs = Unit(sides).run(900, 30, BOGIE, **exact)
    assert all(Flag.PLACE_IN_DOUBT in each.flags for each in only(outputs, Geometry))
    assert not only(outputs, State)

    line, along_m = only(outputs, Geometry)[4].place.line, np.arange(0, 1000, 0.25)
    known = LineProfile(
        line, along_m, SimulatedTrain(Scenario(), Vehicle()).track.at(along_m)[:, :2]
    )
    _, outputs = Unit(sides, profiles=[known]).run(900, 30, BOGIE, **exact)
    assert len(only(outputs, State)) >= 5


def test_the_antennas_place_on_the_train_is_allowed_for():
    settings = {"route": {"antenna_behind_axle1_m": 30}}
    train, outputs = Unit().run(700, 30, BOGIE, settings, gps_error_m=0.3, rate_hz=100)
    assert misplaced_m(train, outputs, [200, 300, 400]) == pytest.approx([30] * 3, abs=1)


def test_any_split_into_blocks_gives_the_same_results_on_a_route():
    train = SimulatedTrain(Scenario(legs=steady(30), channels=BOGIE, rate_hz=100), Vehicle(), 50)
    blocks = list(train.blocks())
    whole = type(blocks[0])(
        np.concatenate([each.elapsed_s for each in blocks]),
        np.concatenate([each.acceleration_mps2 for each in blocks]),
        tuple(fix for each in blocks for fix in each.fixes),
    )
    on_route = References(lines=[LINE])
    split = analyse_blocks(train.layout, blocks, on_route)
    assert len(split) > 20
    assert split == analyse_blocks(train.layout, [whole], on_route)


@given(
    lengths_m=st.lists(st.floats(130, 900), min_size=2, max_size=5),
    senses=st.lists(st.sampled_from([1, -1]), min_size=5, max_size=5),
    speed_mps=st.floats(3, 60),
    fix_at=st.floats(0, 1),
)
def test_running_from_line_to_line_crosses_each_segment_whole(lengths_m, senses, speed_mps, fix_at):
    starts_m, divider, crossed = np.cumsum([0, *lengths_m]), Divider(), []
    for first_m in np.arange(0, starts_m[-1] - speed_mps, speed_mps):
        line = int(np.searchsorted(starts_m, first_m + fix_at * speed_mps, "right")) - 1
        offset_m = -starts_m[line] if senses[line] > 0 else starts_m[line + 1]
        address = Address(str(line), senses[line], offset_m, lengths_m[line])
        distance_m = first_m + np.arange(50) / 50 * speed_mps
        pieces = divider.divide(address, distance_m)
        assert sum(rows.stop - rows.start for _, rows in pieces) == 50
        crossed += [each for each, _ in pieces if not crossed or each is not crossed[-1]]
    whole = {(each.address.line, each.index): each for each in crossed if each.whole}
    for line, length_m in enumerate(lengths_m[:-1]):
        for index in range(int(length_m // 100)):
            crossing = whole[str(line), index]
            assert crossing.to_m - crossing.from_m == pytest.approx(100, abs=0.01)


def test_the_first_landmarks_and_open_limits_still_load():
    folder = Path(__file__).parents[1] / "fixtures" / "track-state-v1"
    unit = Unit()
    for name in "landmarks", "limits":
        unit.learnt[name] = json.loads((folder / f"{name}.json").read_text())["contents"]
    _, outputs = unit.run(600, 40, AXLES[:2] + BOGIE, roughness_factor=0.3, rate_hz=300)
    assert [each.phase for each in only(outputs, LimitAlarm)] == ["clear"]
    assert only(outputs, Geometry)[1].place.aligned_by_m is not None


def test_from_raw_accelerations_the_calibrated_state_follows_a_worsening_track():
    true_mm, low_mm, state_mm, high_mm, inspected_mm, calibrated = whole_chain(8, 8).T
    assert len(true_mm) == 56
    assert calibrated.all()
    assert np.mean((low_mm < true_mm) & (true_mm < high_mm)) > 0.85
    missed = np.sqrt(np.mean(np.log(state_mm / true_mm) ** 2))
    assert missed < 0.08
    assert missed < 0.6 * np.sqrt(np.mean(np.log(inspected_mm / true_mm) ** 2))
