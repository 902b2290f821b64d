import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.messages import encode, record_of
from pipelines.inputs import Block, Fix, Layout
from pipelines.results import Flag
from pipelines.vehicle import Vehicle
from tests.support.signals import steady, times
from tests.support.wheels import (
    AXLE,
    BOGIE,
    alarms_on,
    monitor_for,
    named,
    ride,
    seconds_of,
    watch,
)

LEFT = {"wheel": "axle1_left"}
FLAT = [("open", "axle1_left", "flat")]
OUT_OF_ROUND = [("open", "axle1_left", "out_of_round")]


def made(left, duration_s=30, speed_mps=30.0, rate_hz=1000, right=0, kept=None):
    """Noise and the given functions of time and distance, with no simulator."""
    times_s = times(duration_s, rate_hz)
    values = 9.81 + np.random.default_rng(1).normal(0, 0.5, (len(times_s), 2))
    for column, signal in enumerate([left, right]):
        values[:, column] += signal(times_s, speed_mps * times_s) if signal else 0
    rows = kept(times_s) if kept else slice(None)
    fixes = tuple(Fix(float(second), speed_mps) for second in range(duration_s))
    layout = Layout(tuple(AXLE), rate_hz, True)
    return layout, list(seconds_of(layout, [Block(times_s[rows], values[rows], fixes)]))


def found_in(layout, seconds, **settings):
    return watch(monitor_for(layout, **settings), seconds)


def knock(every_m, mps2=40):
    def signal(_, distance_m):
        after_s = distance_m % every_m / 30
        return mps2 * np.exp(-after_s / 0.003) * np.sin(2 * np.pi * 250 * after_s)

    return signal


@pytest.mark.parametrize(
    ("preset", "wheel", "speed_mps", "rate_hz", "radius_share"),
    [
        ("manchester", "axle1_left", 30, 1000, 1.1),
        ("coach", "axle2_right", -45, 800, 0.9),
        ("china_star", "axle2_left", 25, 400, 0.75),
    ],
)
def test_a_flat_is_named_and_sized_whatever_the_stated_radius(
    preset, wheel, speed_mps, rate_hz, radius_share
):
    vehicle = Vehicle(preset=preset)
    radius_m = vehicle.wheel_radius_m
    alarms = alarms_on(
        600 / abs(speed_mps),
        vehicle,
        Vehicle(preset=preset, wheel_radius_m=radius_m / radius_share),
        flats=[{"wheel": wheel, "length_mm": 50}],
        legs=steady(speed_mps),
        channels=BOGIE,
        rate_hz=rate_hz,
        gps_speed_error_mps=0.2,
        joints={},
    )
    assert named(alarms) == [("open", wheel, "flat")]
    defect = alarms[0].defect
    assert defect.circumference_m == pytest.approx(2 * np.pi * radius_m, rel=0.01)
    assert defect.flat_length_mm == pytest.approx(50, rel=0.25)
    assert defect.flat_depth_mm == pytest.approx(
        defect.flat_length_mm**2 / 8e3 / radius_m, rel=0.02
    )
    assert abs(np.argmin(defect.shape_mm) - 64) <= 4


def test_a_flat_that_clips_its_sensor_is_sized_by_the_bounce_after_it():
    flats = [LEFT | {"length_mm": 60}]
    alarms = alarms_on(18, flats=flats, legs=steady(25), range_g=6)
    assert named(alarms) == FLAT
    assert alarms[0].flags == {Flag.CLIPPED}
    assert alarms[0].defect.flat_length_mm == pytest.approx(60, rel=0.25)
    record = json.loads(encode(record_of(alarms[0], None)))
    assert (record["impact_mps2"], record["shape_mm"]) == (None, None)
    assert None in record["vibration_mps2"]


def test_blows_that_the_screen_takes_for_spikes_are_a_flat_and_random_spikes_are_not():
    regular = found_in(*made(lambda _, at_m: 80.0 * (np.diff(at_m % 2.8, prepend=0) < 0)))
    assert named(regular) == FLAT
    assert regular[0].flags == {Flag.SPIKE}
    assert regular[0].defect.flat_length_mm is None
    draws = np.random.default_rng(2).random(30_000)
    assert found_in(*made(lambda *_: 80.0 * (draws < 0.011))) == []


def test_two_flats_on_one_wheel_give_one_alarm_and_flats_on_both_wheels_give_two():
    def twice(times_s, at_m):
        return knock(2.8)(times_s, at_m) + knock(2.8)(times_s, at_m + 1)

    assert named(found_in(*made(twice))) == FLAT
    assert [each.signal for each in found_in(*made(knock(2.8), right=knock(2.8, 35)))] == [
        "axle1_left",
        "axle1_right",
    ]


@pytest.mark.parametrize("every_m", [0.6, 0.75, 6.5, 12.5])
def test_blows_at_the_tracks_spacings_are_no_flat(every_m):
    assert found_in(*made(knock(every_m))) == []


def test_gaps_and_a_dead_partner_do_not_hide_a_flat():
    def dead(times_s, _):
        return np.full(len(times_s), np.nan)

    alarms = found_in(*made(knock(2.8), right=dead, kept=lambda t: (t % 2 > 0.1) & (t // 2 != 2)))
    assert named(alarms) == FLAT
    assert alarms[0].flags == {Flag.ONE_SIDE}
    assert "right wheel of axle 1 gave no signal" in alarms[0].message


def test_a_polygon_has_the_amplitude_and_shape_of_the_closed_form():
    """The default wheelset's sides are independent: half its mass on a spring and a damper."""
    s = 2j * np.pi * 30 / (2.8 / 3)
    gain = abs(s**2 * (7.5e7 + 1e5 * s) / (1813 / 2 * s**2 + 7.5e7 + 1e5 * s))
    (alarm,) = found_in(*made(lambda _, at_m: 2e-4 * gain * np.sin(2 * np.pi * 3 * at_m / 2.8)))
    defect = alarm.defect
    assert (alarm.signal, defect.order, defect.order_known) == ("axle1_left", 3, True)
    assert defect.amplitude_mm == pytest.approx(0.2, rel=0.03)
    assert defect.circumference_m == pytest.approx(2.8, rel=0.002)
    lines_mm = np.abs(np.fft.rfft(defect.shape_mm)) / 64
    assert (lines_mm.argmax(), lines_mm.max()) == (3, pytest.approx(0.2, rel=0.03))
    assert "3 lobes, 933 mm apart, with 0.4 mm from high to low" in alarm.message


@pytest.mark.parametrize(("order", "amplitude_mm"), [(1, 0.3), (5, 0.12), (19, 0.06)])
def test_an_out_of_round_wheel_is_found_while_the_speed_changes(order, amplitude_mm):
    alarms = alarms_on(
        32,
        stated=Vehicle(wheel_radius_m=0.42),
        out_of_round=[LEFT | {"order": order, "amplitude_mm": amplitude_mm}],
        legs=steady(36, 6) + steady(22, 40) + steady(36, 30) if order > 1 else steady(-30),
        channels=BOGIE,
        sleepers={"spacing_m": 0.65},
        gps_speed_error_mps=0.15,
    )
    assert named(alarms) == OUT_OF_ROUND
    defect = alarms[0].defect
    assert defect.wavelength_m == pytest.approx(2 * np.pi * 0.46 / order, rel=0.02)
    assert defect.amplitude_mm == pytest.approx(amplitude_mm, rel=0.35)
    assert defect.order == order or not defect.order_known


def test_a_wheels_weaker_waves_settle_the_count_of_its_lobes():
    def tread(_, at_m):
        angle = 2 * np.pi * at_m / 2.62
        return 12 * np.sin(18 * angle) + sum(0.3 * np.sin(n * angle + n * n) for n in range(8, 16))

    (alarm,) = found_in(*made(tread, 40))
    assert (alarm.defect.order, alarm.defect.order_known) == (18, True)


def test_the_track_and_machines_raise_nothing():
    def machines(times_s, at_m):
        tones = 3 * np.sin(2 * np.pi * 31 * times_s) + 5 * np.sin(2 * np.pi * 23.4 * at_m / 2.89)
        return np.outer(tones, [1, 0.9])

    corrugation = [
        {"start_m": 0, "length_m": 600, "amplitude_mm": 0.1, "spread": 0, "rail": "left"},
        {"start_m": 600, "length_m": 1500, "wavelength_m": 0.3, "amplitude_mm": 0.1},
    ]
    track = {"sleepers": {"amplitude_mm": 0.15}, "joints": {"spacing_m": 12.5, "depth_mm": 4}}
    assert alarms_on(60, legs=steady(33), corrugation=corrugation, added=machines, **track) == []


def test_equal_polygons_on_both_wheels_are_reported_once_the_track_and_engine_are_ruled_out():
    both = [{"wheel": wheel[:-2], "order": 12, "amplitude_mm": 0.08} for wheel in AXLE]
    legs = steady(40, 20) + steady(30, 40)
    alarms = alarms_on(60, out_of_round=both, legs=legs, channels=BOGIE)
    assert sorted(each.signal for each in alarms) == ["axle1_left", "axle1_right"]


@pytest.mark.parametrize(("key", "opened"), [("flats", FLAT), ("out_of_round", OUT_OF_ROUND)])
def test_an_alarm_opens_once_outlasts_stops_and_restarts_and_clears_after_turning(key, opened):
    legs = steady(30, 25) + steady(0, 20) + steady(-30, 35) + steady(0, 20)
    layout, seconds = ride(80, legs=legs, acceleration_mps2=2, **{key: [LEFT]})
    seconds, first = list(seconds), monitor_for(layout)
    assert named(watch(first, seconds)) == opened
    assert first.faulty == ("axle1_left",)

    second = monitor_for(layout)
    second.restore(json.loads(json.dumps(first.learnt())))
    assert watch(second, seconds) == []
    assert second.learnt() == first.learnt()

    third = monitor_for(layout)
    third.restore(second.learnt())
    (cleared,) = watch(third, ride(50, legs=steady(30))[1])
    assert named([cleared]) == [("clear", *opened[0][1:])]
    assert (cleared.onset_elapsed_s, third.faulty, third.learnt()) == (None, (), {})


def test_a_flat_does_not_clear_where_it_could_not_have_shown():
    layout, seconds = made(knock(2.8), 15)
    monitor = monitor_for(layout)
    assert named(watch(monitor, seconds)) == FLAT
    loud = np.random.default_rng(3).normal(0, 15, 60_000)
    for _, seconds in made(0, 200, speed_mps=8.0), made(lambda *_: loud, 60):
        again = monitor_for(layout)
        again.restore(monitor.learnt())
        assert watch(again, seconds) == []


def test_the_limits_and_the_switch_are_settings():
    layout, seconds = made(knock(2.8), 15)
    assert found_in(layout, seconds, enabled=False) == []
    assert found_in(layout, seconds, flat_length_mm=100, impact_mps2=100) == []
    assert found_in(replace(layout, channels=("body_z", "axle1_left_y")), seconds) == []


def test_the_state_of_an_earlier_release_opens_and_a_damaged_one_changes_nothing():
    path = Path(__file__).parents[1] / "fixtures" / "wheels-v1" / "wheels.json"
    contents = json.loads(path.read_text())["contents"]
    monitor = monitor_for(Layout(tuple(BOGIE), 1000, True))
    monitor.restore(contents)
    for damaged in [], {"axle1_left": {"defect": "square"}}, {"axle1_left": None}:
        with pytest.raises(ValueError, match="validation"):
            monitor.restore(damaged)
    assert monitor.faulty == ("axle1_left", "axle2_right")
    assert monitor.learnt() == contents


@pytest.mark.parametrize("name", ["corrugated", "normal"])
def test_on_real_vibration_only_added_blows_raise_an_alarm(data, name):
    rows = np.loadtxt(data / "corrugation" / f"{name}.csv", delimiter=",", skiprows=1)
    rows, speed_mps = np.tile(rows[:, 3:], (2, 1)), rows[0, 2] / 3.6

    def run(added):
        return found_in(
            *made(lambda *at: rows[:, 0] + added(*at), 60, speed_mps, 2000, lambda *_: rows[:, 1])
        )

    assert run(lambda *_: 0) == []
    assert named(run(knock(2.73))) == FLAT


@pytest.mark.parametrize("name", ["steady", "varying"])
def test_on_another_simulators_runs_only_an_added_flat_raises_an_alarm(data, name):
    rows = np.loadtxt(data / "simulated" / f"{name}.csv.gz", delimiter=",", skiprows=1)
    layout = Layout(tuple(AXLE), 1000, True)
    fixes = tuple(Fix(*row[:2]) for row in rows[::1000].tolist())
    blows = np.outer(knock(2.7)(None, np.cumsum(rows[:, 1]) / 1000), [1, 0])
    for added, expected in (0, []), (blows, FLAT):
        block = Block(rows[:, 0], rows[:, [4, 6]] + added, fixes)
        assert named(found_in(layout, seconds_of(layout, [block]))) == expected
