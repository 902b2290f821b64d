import numpy as np
import pytest

import railmon
from tests.support.depot import DAY_S, MODEL, START_S
from tests.support.programs import of_kind
from tests.support.signals import times, wheel_on_sinusoid


def test_arrays_give_the_records_of_the_same_log(tmp_path):
    times_s = times(25, 500)
    speed_mps, wheel_mps2 = 30 + 0 * times_s, 9.81 + wheel_on_sinusoid(10, 30, times_s)
    table = np.column_stack([times_s, speed_mps, wheel_mps2])
    np.savetxt(
        tmp_path / "log.csv",
        table,
        delimiter=",",
        header="time,speed_mps,axle1_left_z",
        comments="",
    )
    ours = of_kind(railmon.analyse({"axle1_left_z": wheel_mps2}, 500, speed_mps), "roughness")
    theirs = of_kind(list(railmon.replay(tmp_path / "log.csv")), "roughness")
    assert [each["left_d1_sd_mm"] for each in ours] == [each["left_d1_sd_mm"] for each in theirs]
    assert ours[3]["left_d1_sd_mm"] == pytest.approx(0.5**0.5, rel=0.03)


def test_a_profile_from_arrays_is_the_rail():
    wheel_mps2 = wheel_on_sinusoid(10, 30, times(25, 500))
    found = railmon.rail_profile({"axle1_left_z": wheel_mps2}, 500, 30)
    inner = np.abs(found.distance_m - 375) < 150
    truth_mm = np.sin(2 * np.pi * found.distance_m[inner] / 10)
    np.testing.assert_allclose(found.left_mm[inner], truth_mm, atol=0.03)
    assert np.isnan(found.right_mm).all()


def test_fused_state_starts_from_the_recording_car_in_any_order():
    unix_s = START_S + DAY_S * np.array([14, 0, 7])
    states = railmon.fuse(unix_s, ["onboard", "TRC", "onboard"], [4.2, 5, np.nan], model=MODEL)
    assert [each["source"] for each in states] == ["trc", "onboard", "onboard"]
    assert states[0]["top6_mm"] == pytest.approx(5, abs=0.01)
    assert states[1]["top6_low_mm"] < states[1]["top6_mm"] < states[1]["top6_high_mm"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: railmon.analyse({"z": [0]}, 100), "not a channel"),
        (lambda: railmon.analyse({}, 100), "one channel or more"),
        (lambda: railmon.analyse({"body_z": [0], "body_y": [0, 1]}, 100), "equally long"),
        (lambda: railmon.analyse({"body_z": [0]}, np.nan), "The rate"),
        (lambda: railmon.analyse({"body_z": [0]}, 100, [1, 2]), "The speed"),
        (lambda: railmon.analyse({"body_z": [0]}, 100, settings={"rid": {}}), "rid"),
        (lambda: railmon.rail_profile({"body_z": [0]}, 100, 30), "axle-box channel"),
        (lambda: railmon.fuse([START_S], ["train"], [1], model=MODEL), "'train' is not"),
        (lambda: railmon.fuse([1000 * START_S], ["trc"], [1], model=MODEL), "in seconds"),
        (lambda: railmon.fuse([START_S], ["trc"], [1, 2], model=MODEL), "equally long"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(call, cause):
    with pytest.raises(railmon.InputError, match=cause):
        call()
