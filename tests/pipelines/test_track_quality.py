"""What a track engineer acts on: classes, defects, limit alarms and corrugation."""

import numpy as np
import pytest

from drivers.simulation.instruments import place_of
from pipelines.results import Flag, LimitAlarm, Roughness
from pipelines.roughness.limits import LimitSettings
from pipelines.signal.geodesy import distance_m
from tests.support.signals import (
    EXACT_SPEED,
    analyse,
    only,
    roll_on_sinusoid,
    simulated,
    steady,
    times,
    wheel_on_sinusoid,
)

AXLE1 = ["axle1_left_z", "axle1_right_z"]


def on_waves(wavelength_m, left_m, right_m, speed_mps, rate_hz=1000, **settings):
    times_s = times(520 / speed_mps, rate_hz)
    noise = np.random.default_rng(0).normal(
        0, 300e-6 * 9.8 * (rate_hz / 2) ** 0.5, (2, len(times_s))
    )
    bounce = wheel_on_sinusoid(wavelength_m, speed_mps, times_s, (left_m + right_m) / 2)
    roll = roll_on_sinusoid(wavelength_m, speed_mps, times_s, (left_m - right_m) / 2)
    wheels = np.array([bounce + roll, bounce - roll])
    return analyse(times_s, dict(zip(AXLE1, wheels + noise, strict=True)), speed_mps, **settings)


@pytest.mark.parametrize(
    ("speed_mps", "limits", "expected"),
    [(20, {}, "A"), (33.9, {}, "B"), (40, {}, "C"), (20, {"line_speed_kmh": 250}, "D")],
)
def test_the_class_is_the_worse_rails_over_200_m_for_the_speed(speed_mps, limits, expected):
    segment = only(on_waves(10, 1e-3, 1e-3 * 2**0.5, speed_mps, limits=limits), Roughness)[2]
    assert segment.left_d1_sd200_mm == pytest.approx(0.5**0.5, rel=0.03)
    assert segment.right_d1_sd200_mm == pytest.approx(1, rel=0.03)
    assert segment.quality_class == expected


def test_limits_must_be_in_order():
    with pytest.raises(ValueError, match="must rise"):
        LimitSettings(defects=[{"up_to_kmh": 80, "level_mm": [9, 8, 20]}])
    with pytest.raises(ValueError, match="up_to_kmh must rise"):
        LimitSettings(quality=[{"up_to_kmh": kmh, "sd_mm": [1, 2, 3, 4]} for kmh in (90, 80)])


def defects_in(outputs):
    return [pair for each in only(outputs, Roughness) for pair in each.defects.items()]


def over_dips(dips, speed_mps, smooth, **settings):
    return simulated(
        (dips[-1]["at_m"] + 250) / speed_mps,
        settings=settings,
        legs=steady(speed_mps),
        dips=dips,
        channels=AXLE1,
        profile=smooth,
        **EXACT_SPEED,
    )[1]


@pytest.fixture
def smooth(tmp_path):
    rows = "".join(f"{metres},0,0\n" for metres in range(100))
    (tmp_path / "flat.csv").write_text("distance_m,left_mm,right_mm\n" + rows)
    return tmp_path / "flat.csv"


@pytest.mark.parametrize("speed_mps", [15, 45])
def test_a_10_mm_dip_is_found_once_with_its_place_and_size(smooth, speed_mps):
    dips = [
        {"at_m": 220, "length_m": 6, "rail": "left"},
        {"at_m": 333.3, "length_m": 3, "rail": "right"},
        {"at_m": 470, "length_m": 10, "rail": "left", "depth_mm": -10},
    ]
    names, found = zip(*defects_in(over_dips(dips, speed_mps, smooth)), strict=True)
    assert list(names) == [f"{dip['rail']}_defect" for dip in dips]
    assert [each.peak_mm > 0 for each in found] == [False, False, True]
    assert [each.at_m for each in found] == pytest.approx([220, 333.3, 470], abs=0.3)
    assert [each.size_mm for each in found] == pytest.approx([10] * 3, rel=0.08)


def test_dips_are_found_on_ordinary_track():
    dips = [{"at_m": at_m} for at_m in range(215, 1500, 130)]
    left = [peak for name, peak in defects_in(over_dips(dips, 40, None)) if name == "left_defect"]
    assert [each.at_m for each in left] == pytest.approx([dip["at_m"] for dip in dips], abs=1)
    assert np.median([abs(each.size_mm - 10) for each in left]) < 1


def test_two_defects_in_a_segment_and_one_on_a_border_raise_an_alarm_each(smooth):
    dips = [{"at_m": at_m} for at_m in (220, 260, 400)]
    alarms = only(over_dips(dips, 40, smooth), LimitAlarm)
    found = sorted((each.finding.peak.at_m, each.place.lat, each.place.lon) for each in alarms)
    assert [at_m for at_m, *_ in found] == pytest.approx([220, 260, 400], abs=0.2)
    assert all(distance_m(*place, *place_of(at_m)) < 8 for at_m, *place in found)


@pytest.mark.parametrize(
    ("limits", "severity"),
    [
        ({}, None),
        ({"line_speed_kmh": 160}, "alert"),
        ({"line_speed_kmh": 200}, "intervention"),
        ({"defects": [{"up_to_kmh": 50, "level_mm": [2, 3, 4]}]}, "immediate"),
    ],
)
def test_one_alarm_tells_which_limit_a_defect_is_over(smooth, limits, severity):
    outputs = over_dips([{"at_m": 250}], 20, smooth, limits=limits)
    assert len(defects_in(outputs)) == 2
    alarms = only(outputs, LimitAlarm)
    assert len(alarms) == bool(severity)
    for alarm in alarms:
        assert (alarm.type, alarm.direction, alarm.place.start_m) == ("limit", "down", 200)
        assert "both rails at 250.0 m" in alarm.message
        assert f"{severity} limit" in alarm.message


def test_a_long_wave_has_its_own_limits_on_a_fast_line():
    slow, fast = (on_waves(40, 16e-3, 0, speed_mps) for speed_mps in (40, 55))
    assert not only(slow, LimitAlarm)
    assert {each.signal for each in only(fast, LimitAlarm)} == {"left_long_level"}


@pytest.mark.parametrize(("nominal_mm", "speed_mps"), [(250, 19), (250, 45), (63, 25), (500, 22)])
def test_corrugation_has_its_level_in_its_third_octave(nominal_mm, speed_mps):
    outputs = on_waves(nominal_mm / 1000, 50e-6, 10e-6, speed_mps, rate_hz=2000)
    found = only(outputs, Roughness)[2].short_waves
    for rail, height_um in ("left", 50), ("right", 10):
        level_db = 20 * np.log10(height_um / 2**0.5)
        assert found[f"{rail}_{nominal_mm}mm_db"] == pytest.approx(level_db, abs=0.3)
    assert "left_125mm_db" not in found
    if nominal_mm == 250:
        assert found["left_corrugation_wavelength_m"] == 0.25
        assert found["left_corrugation_db"] == pytest.approx(31 - 13, abs=0.3)


def test_corrugation_is_withheld_where_the_rate_is_too_low_and_does_not_alias_into_the_profile():
    fast, slow = (on_waves(0.16, 50e-6, 50e-6, 40, rate_hz=each) for each in (900, 700))
    assert only(fast, Roughness)[2].short_waves["left_160mm_db"] > 30
    assert "left_160mm_db" not in only(slow, Roughness)[2].short_waves
    outputs = on_waves(1 / 15, 100e-6, 100e-6, 20, rate_hz=3000)
    assert only(outputs, Roughness)[2].levels["left_d0"].sd_mm < 0.005


@pytest.mark.parametrize("axles", [(1,), (1, 2)])
def test_a_faulty_wheel_is_flagged_and_left_out_if_another_axle_stands_in(axles):
    channels = [f"axle{axle}_{side}_z" for axle in axles for side in ("left", "right")]
    scenario = {"rate_hz": 1000, "channels": channels, "legs": steady(30)}
    lobes = [{"wheel": "axle1_left", "order": 3, "amplitude_mm": 0.5}]
    sound = only(simulated(90, **scenario)[1], Roughness)[-4]
    faulty = only(simulated(90, out_of_round=lobes, **scenario)[1], Roughness)[-4]
    assert (Flag.WHEEL_FAULT in sound.flags, Flag.WHEEL_FAULT in faulty.flags) == (False, True)
    assert faulty.levels["left_d1"].sd_mm == pytest.approx(sound.levels["left_d1"].sd_mm, rel=0.05)
    share = faulty.levels["left_d0"].sd_mm / sound.levels["left_d0"].sd_mm
    assert share > 2 if len(axles) == 1 else share == pytest.approx(1, rel=0.1)
