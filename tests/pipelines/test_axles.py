"""Several axle boxes together, and which way the train runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.inputs import WHEELS, Fix
from pipelines.results import Flag, Roughness
from pipelines.vehicle import Vehicle
from tests.support.signals import (
    EXACT_SPEED,
    analyse,
    band_passed,
    fit_percent,
    logged,
    only,
    profile_in,
    simulated,
    steady,
)

EVERY_BOX = [f"{wheel}_z" for wheel in WHEELS]
VEHICLE = Vehicle(axlebox_spacing_m=2, creep_coefficient_n=1e7)
SPEED_MPS = 30


@pytest.fixture(scope="module")
def run():
    return logged(25, VEHICLE, legs=steady(SPEED_MPS), channels=EVERY_BOX, rate_hz=750)


def fit(train, outputs, band=(3, 25), scale=1.0):
    distance_m, height_m = profile_in(outputs)
    return fit_percent(train.truth_at(distance_m / scale)[:, :2], height_m, *band, 100)


def analysed(run, channels=EVERY_BOX, speed_mps=SPEED_MPS, vehicle=VEHICLE, **altered):
    _, times_s, logs = run
    own = {name: altered.get(name, logs[name]) for name in channels}
    return analyse(times_s, own, speed_mps, vehicle=vehicle)


@settings(max_examples=12)
@given(channels=st.sets(st.sampled_from(EVERY_BOX), min_size=1))
def test_any_subset_gives_the_rails_that_it_has_sensors_on(run, channels):
    outputs = analysed(run, sorted(channels))
    sides = [any(side in name for name in channels) for side in ("left", "right")]
    fits = fit(run[0], outputs)
    assert np.isfinite(fits).tolist() == sides
    assert np.nanmin(fits) > (94 if all(sides) else 80)
    segment = only(outputs, Roughness)[3]
    assert segment.axle_boxes == len(channels)
    assert (Flag.ONE_SIDE in segment.flags) != all(sides)
    level = segment.levels["left_d1" if sides[0] else "right_d1"]
    assert level.error_mm / level.sd_mm > 0.7 * (1 - np.nanmin(fits) / 100)


def test_four_axles_halve_the_noise(run):
    random = np.random.default_rng(0)
    noisy = {name: values + random.normal(0, 0.2, len(values)) for name, values in run[2].items()}
    one, four = (analysed(run, EVERY_BOX[:count], **noisy) for count in (2, 8))
    assert (100 - fit(run[0], four)).mean() < 0.62 * (100 - fit(run[0], one)).mean()
    errors_mm = [only(each, Roughness)[3].levels["left_d1"].error_mm for each in (one, four)]
    assert errors_mm[1] == pytest.approx(errors_mm[0] / 2, rel=0.25)


def test_the_axles_line_themselves_up_despite_wrong_spacings_and_speed(run):
    wrong = VEHICLE.model_copy(update={"wheelbase_m": 2.9, "bogie_spacing_m": 17})
    outputs = analysed(run, speed_mps=1.02 * SPEED_MPS, vehicle=wrong)
    assert fit(run[0], outputs, scale=1.02).min() > 96
    assert fit(run[0], outputs, (0.5, 3), scale=1.02).min() > 90


def test_an_unsteady_gps_speed_does_not_cancel_the_short_waves(run):
    train, times_s, logs = run
    random = np.random.default_rng(1)
    fixes = [Fix(float(second), SPEED_MPS + random.normal(0, 0.3)) for second in range(25)]
    segments = only(analyse(times_s, logs, fixes=fixes, vehicle=VEHICLE), Roughness)[1:-1]
    found_mm = np.sqrt(np.mean([each.levels["left_d0"].sd_mm ** 2 for each in segments]))
    exact = only(analysed(run), Roughness)[1:-1]
    exact_mm = np.sqrt(np.mean([each.levels["left_d0"].sd_mm ** 2 for each in exact]))
    assert found_mm == pytest.approx(exact_mm, rel=0.03)
    true_mm = 1000 * band_passed(train.track.at(np.arange(100, 600, 0.125))[:, 0], 0.5, 3).std()
    assert 1 < found_mm / true_mm < 1.3  # The scoring filter passes less at its edges.


def test_another_axle_fills_a_gap_without_a_seam(run):
    broken = run[2]["axle1_left_z"].copy()
    broken[9000:9400] = np.nan
    outputs = analysed(run, EVERY_BOX[:4], axle1_left_z=broken)
    assert fit(run[0], outputs).min() > 96
    assert fit(run[0], outputs, (25, 70)).min() > 85
    assert all(each.levels["left_d2"].sd_mm for each in only(outputs, Roughness)[1:-1])


@pytest.mark.parametrize("gain", [-1, 0.3, 3])
def test_a_sensor_that_the_others_contradict_is_left_out(run, gain):
    wrong = gain * run[2]["axle1_left_z"]
    outputs = analysed(run, axle1_left_z=wrong)
    assert fit(run[0], outputs).min() > 95
    segment = only(outputs, Roughness)[3]
    assert (Flag.AXLES_DISAGREE in segment.flags, segment.axle_boxes) == (True, 7)

    segment = only(analysed(run, EVERY_BOX[:4], axle1_left_z=wrong), Roughness)[3]
    assert Flag.AXLES_DISAGREE in segment.flags
    assert segment.levels["left_d1"].sd_mm is None
    assert segment.levels["right_d1"].sd_mm > 0.5


def test_two_axles_show_that_the_train_is_reversing():
    channels = ["axle2_left_z", "axle2_right_z", "axle4_left_z"]
    train, outputs = simulated(20, legs=steady(-35), channels=channels, **EXACT_SPEED)
    assert {each.reversing for each in only(outputs, Roughness)} == {True}
    assert fit(train, outputs).min() > 95


def test_a_negative_speed_is_reverse():
    train, times_s, logs = logged(20, legs=steady(-35), channels=["axle4_left_z", "axle4_right_z"])
    outputs = analyse(times_s, logs, -35)
    assert only(outputs, Roughness)[3].reversing
    assert fit(train, outputs).min() > 95


@pytest.mark.parametrize(("along", "known"), [([], False), (["body_x"], True)])
def test_a_train_that_leaves_the_way_it_came_is_followed(along, known):
    """By GPS alone the turn is seen, but not which end was leading before it."""
    legs = [*steady(20, 17), *steady(0, 25), *steady(-20, 100), *steady(0)]
    channels = [*along, "axle3_left_z", "axle3_right_z"]
    train, outputs = simulated(
        77, legs=legs, acceleration_mps2=1.2, channels=channels, rate_hz=250, **EXACT_SPEED
    )
    segment = only(outputs, Roughness)[-2]
    assert (segment.reversing, segment.reversing_known) == (True, known)
    distance_m, height_m = profile_in(outputs)
    back = distance_m > 590
    truth_m = train.truth_at(distance_m[back])[:, :2]
    assert fit_percent(truth_m, height_m[back], 3, 25, 50).min() > 88
