import numpy as np
import pytest
from scipy import signal

from pipelines.results import Flag, LimitAlarm, ProfilePiece, Roughness
from pipelines.roughness.bands import BANDS, D1
from pipelines.vehicle import Vehicle
from tests.support.signals import (
    EXACT_SPEED,
    analyse,
    band_passed,
    fit_percent,
    only,
    profile_in,
    simulated,
    steady,
    times,
    wheel_on_sinusoid,
)


@pytest.mark.parametrize(
    ("wavelength_m", "band"),
    [(0.55, None), (1, "d0"), (3, None), (10, "d1"), (40, "d2"), (70, None)],
)
def test_the_profile_is_flat_and_in_phase_from_half_a_metre_to_70(wavelength_m, band):
    times_s = times(30, 2000)
    wheel_mps2 = 9.9 + wheel_on_sinusoid(wavelength_m, 40, times_s)
    outputs = analyse(times_s, {"axle1_left_z": wheel_mps2, "axle1_right_z": wheel_mps2}, 40)
    distance_m, height_m = profile_in(outputs)
    np.testing.assert_allclose(np.diff(distance_m), 0.125)
    inner = (distance_m > 200) & (distance_m < 1000)
    truth_m = 1e-3 * np.sin(2 * np.pi * distance_m / wavelength_m)
    np.testing.assert_allclose(height_m[inner, 0], truth_m[inner], atol=2.5e-5)
    if band:
        level = only(outputs, Roughness)[5].levels[f"right_{band}"]
        assert (level.peak_mm, level.sd_mm) == pytest.approx((1, 0.5**0.5), rel=0.04)


@pytest.mark.parametrize(
    ("vehicle", "channels"),
    [
        (Vehicle(), ["axle1_left_z", "axle1_right_z"]),
        (Vehicle(), ["axle4_left_z", "axle4_right_z"]),
        (
            Vehicle(preset="high_speed_coach", axlebox_spacing_m=2),
            ["axle2_left_z", "axle2_right_z"],
        ),
    ],
)
def test_both_rails_are_recovered_from_a_whole_coach_at_changing_speed(vehicle, channels):
    legs = [{"speed_mps": 45, "duration_s": 35}, {"speed_mps": 25, "duration_s": 45}]
    train, outputs = simulated(70, vehicle, legs=legs, channels=channels, **EXACT_SPEED)
    distance_m, height_m = profile_in(outputs)
    truth_m = train.track.at(distance_m)[:, :2]
    assert fit_percent(truth_m, height_m, 3, 25).min() > 94
    assert fit_percent(truth_m, height_m, 0.5, 3).min() > 80

    segment = only(outputs, Roughness)[10]
    inside = (distance_m >= 1000) & (distance_m < 1100)
    true_mm = 1000 * band_passed(truth_m, 3, 25)[inside, 0].std()
    # Run forwards and backwards, the scoring filter passes half at its edges; ours passes 0.71.
    assert 1 < segment.levels["left_d1"].sd_mm / true_mm < 1.25


def test_one_rail_carries_on_when_the_other_sensor_dies():
    dead = [{"channel": "axle1_left_z", "start_s": 5}]
    train, outputs = simulated(60, legs=steady(40), dead_sensors=dead, **EXACT_SPEED)
    segment = only(outputs, Roughness)[10]
    assert {Flag.STUCK, Flag.ONE_SIDE} <= segment.flags
    assert segment.levels["left_d1"].sd_mm is None
    distance_m, height_m = profile_in(outputs)
    late = distance_m >= 300
    assert np.isnan(height_m[late, 0]).all()
    assert fit_percent(train.track.at(distance_m[late])[:, 1], height_m[late, 1], 3, 25) > 94


def test_clipping_gives_no_number():
    _, outputs = simulated(19, legs=steady(50), range_g=2)
    segments = only(outputs, Roughness)
    assert len(segments) == 9
    for each in segments:
        assert Flag.CLIPPED in each.flags
        assert {level.sd_mm for level in each.levels.values()} == {None}


def test_a_band_that_noise_would_swamp_is_withheld():
    _, outputs = simulated(70, legs=steady(9), rate_hz=250)
    segment = only(outputs, Roughness)[3]
    assert Flag.TOO_SLOW in segment.flags
    assert segment.levels["left_d2"].sd_mm is None
    assert segment.levels["left_d1"].sd_mm > 0.5
    assert set(only(outputs, ProfilePiece)[3].trusted_to_m) == {25}


def test_at_its_lowest_speed_a_band_holds_the_noise_it_is_allowed():
    density = 300e-6 * 9.80665
    speed_mps = 1.001 * (D1.noise_m(density**2) / D1.max_noise_m) ** (2 / 3)
    times_s = times(600, 200)
    noise = np.random.default_rng(4).normal(0, density * 10, (2, len(times_s)))
    outputs = analyse(times_s, {"axle1_left_z": noise[0], "axle1_right_z": noise[1]}, speed_mps)
    found_mm = [each.levels["left_d1"].sd_mm for each in only(outputs, Roughness)[2:-2]]
    assert np.sqrt(np.mean(np.square(found_mm))) == pytest.approx(1000 * D1.max_noise_m, rel=0.2)


def test_short_waves_need_a_high_enough_rate():
    _, outputs = simulated(20, legs=steady(50), rate_hz=200)
    segment = only(outputs, Roughness)[4]
    assert Flag.LOW_RATE in segment.flags
    assert segment.levels["left_d0"].sd_mm is None
    assert segment.levels["left_d1"].sd_mm > 0.5


@pytest.mark.parametrize(("noise_ug", "speed_mps"), [(300, 15), (300, 40), (1200, 40)])
def test_the_error_estimate_is_near_the_true_error_though_the_noise_is_undeclared(
    noise_ug, speed_mps
):
    train, outputs = simulated(
        2000 / speed_mps,
        legs=steady(speed_mps),
        channels=["axle1_left_z", "axle1_right_z"],
        noise_ug_per_sqrt_hz=noise_ug,
        **EXACT_SPEED,
    )
    distance_m, height_m = profile_in(outputs)
    missed_mm = 1000 * (height_m - train.track.at(distance_m)[:, :2])
    segments = only(outputs, Roughness)[3:-3]
    assert {Flag.NOISY in each.flags for each in segments} == {noise_ug > 300}
    for band in BANDS:
        true_mm = band_passed(missed_mm, band.shortest_m, band.longest_m)[2400:-2400].std()
        stated_mm = np.mean([each.levels[f"left_{band.name}"].error_mm for each in segments])
        assert 0.8 < stated_mm / true_mm < 2.2


def test_a_sensor_whose_noise_swamps_the_long_waves_gives_none_and_no_defect():
    """Its noise falls off at high frequencies, so only the long waves show it."""
    times_s = times(40, 1000)
    white = np.random.default_rng(0).normal(0, 0.05 * 500**0.5, (2, len(times_s)))
    left, right = signal.lfilter([0.1], [1, -0.9], white)
    outputs = analyse(times_s, {"axle1_left_z": left, "axle1_right_z": right}, 20)
    assert not only(outputs, LimitAlarm)
    for each in only(outputs, Roughness):
        assert Flag.NOISY in each.flags
        assert each.levels["left_d1"].sd_mm is each.quality_class is None


def test_the_profile_runs_up_to_a_stop_and_carries_on_after_it():
    legs = [*steady(20, 25), *steady(0, 25), *steady(20, 100)]
    train, outputs = simulated(90, legs=legs, acceleration_mps2=1, rate_hz=500, **EXACT_SPEED)
    distance_m, height_m = profile_in(outputs)
    (hole,) = np.flatnonzero(np.diff(distance_m) > 0.125)
    assert 640 < distance_m[hole] < 700 < distance_m[hole + 1] < 760
    for rows in slice(hole), slice(hole + 1, None):
        truth_m = train.track.at(distance_m[rows])[:, :2]
        assert fit_percent(truth_m, height_m[rows], 3, 25, margin_m=50).min() > 88
    assert Flag.TOO_SLOW in only(outputs, Roughness)[6].flags
