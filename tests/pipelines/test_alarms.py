import math

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import railmon
from pipelines.alarms import dlm
from pipelines.alarms.findings import Observation
from pipelines.alarms.paper import PaperDetector

PRESETS = ["default", "paper"]


def healthy(count, seed=0):
    return 2 + 0.05 * np.random.default_rng(seed).standard_normal(count)


def changes(values, **options):
    return [each for each in railmon.detect(values, **options) if each["type"] == "change"]


def test_the_forecasts_equal_filterpy_on_the_second_order_model():
    values = 2 + np.random.default_rng(0).uniform(-0.05, 0.05, 200) + 0.002 * np.arange(200)
    model, design = dlm.Dlm.starting_from(values[:15]), dlm.regressors(0)
    peer = KalmanFilter(dim_x=2, dim_z=1)
    peer.x, peer.P, peer.Q = model.mean[:2].copy(), dlm.PRIOR[:2, :2], dlm.EVOLUTION[:2, :2]
    peer.F, peer.H = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])
    for value in values:
        expected, sd = model.forecast(design)
        assert (expected, sd**2 / model.variance) == pytest.approx((peer.x[0], peer.P[0, 0] + 1))
        model = model.after(value, design)
        peer.update(value)
        peer.predict()
    assert math.sqrt(model.variance) == pytest.approx(0.05 / 3**0.5, rel=0.1)


def findings_for(errors_sd):
    """What the paper's rules say of values that miss their forecasts by these amounts."""
    detector = PaperDetector()
    for index, value in enumerate(healthy(15)):
        detector.observe(Observation(index, 0, value))
    findings = []
    for index, error_sd in enumerate(errors_sd):
        expected, sd = detector.memory.model.forecast(dlm.regressors(0))
        findings.append(detector.observe(Observation(index, 0, expected + error_sd * sd)))
    return findings


def log10_factor(error_sd):
    return math.log10(norm.pdf(error_sd, 1.645) / norm.pdf(error_sd))


@pytest.mark.parametrize(("sign", "direction"), [(1, "up"), (-1, "down")])
def test_the_papers_outlier_limit_is_2_22_sigma(sign, direction):
    assert findings_for([sign * 2.21]) == [None]
    (found,) = findings_for([sign * 2.23])
    assert (found.event, found.direction) == ("outlier", direction)
    assert found.log10_bayes_factor == pytest.approx(log10_factor(2.23))


def test_two_outliers_in_a_row_are_a_change():
    _, first, second = findings_for([0, 2.5, 3])
    assert (first.event, second.event, second.run_length, second.onset.row) == (
        "outlier",
        "step",
        2,
        1,
    )
    assert second.log10_bayes_factor == pytest.approx(log10_factor(2.5) + log10_factor(3))
    assert [each.event for each in findings_for([2.5, -2.5])] == ["outlier", "outlier"]


def test_a_cumulative_factor_over_10_needs_a_run_longer_than_4():
    *before, found = findings_for([0, *[-1.8] * 5])
    assert before == [None] * 5
    assert (found.event, found.direction, found.run_length) == ("step", "down", 5)
    assert (found.notified.row, found.onset.row) == (5, 1)
    assert found.log10_bayes_factor == pytest.approx(5 * log10_factor(1.8))


def test_a_wild_value_alone_is_no_change():
    assert [each.event for each in findings_for([30, *[0.9] * 8]) if each] == ["outlier"]


def test_the_papers_rules_cry_wolf_every_few_hours_and_the_default_does_not():
    values = healthy(5000)
    assert 100 < len(values) / len(changes(values, preset="paper")) < 200
    assert railmon.detect(values) == []


@pytest.mark.parametrize("step", [0.15, -0.15, 1.0])
def test_a_step_is_found_once_and_dated(step):
    timely = 0
    for seed in range(40):
        values = healthy(140, seed)
        values[80:] += step
        found = changes(values)
        assert len(found) <= 1
        timely += any(
            80 <= each["index"] < 88
            and abs(each["onset_index"] - 80) <= 3
            and each["direction"] == ("up" if step > 0 else "down")
            and each["onset_elapsed_s"] == 100 * each["onset_index"]
            for each in found
        )
    assert timely >= 35


@pytest.mark.parametrize("preset", PRESETS)
def test_after_a_change_the_model_forecasts_the_new_level(preset):
    values = 2 + np.tile([0.05, -0.05], 60)
    values[60:] += 1
    values[100] += 1
    found = railmon.detect(values, preset=preset)
    assert [(each["type"], each["onset_index"]) for each in found] == [
        ("outlier", 60),
        ("change", 60),
        ("outlier", 100),
    ]
    assert found[-1]["expected"] == pytest.approx(3, abs=0.03)


def test_a_change_of_speed_is_no_fault_when_the_speed_is_known():
    speeds_mps = np.repeat([30, 30, 45, 20, 0, 38, 55], 40).astype(float)
    values = healthy(280) * (speeds_mps / 30) ** 0.35
    assert changes(values)
    assert railmon.detect(values, speed_mps=speeds_mps) == []
    values[260:] += 0.4
    assert [each["onset_index"] for each in changes(values, speed_mps=speeds_mps)] == [260]


def test_missing_values_keep_their_rows_and_a_constant_series_is_no_trouble():
    values = np.array([2.0] * 50 + [np.nan] * 10 + [2.5] * 10)
    assert [each["onset_index"] for each in changes(values)] == [60]


def test_noise_after_a_flat_start_is_soon_learnt_and_rounding_is_no_outlier():
    waking = railmon.detect(np.concatenate([np.full(50, 2.0), healthy(250)]))
    assert waking == []
    assert railmon.detect((2 + (healthy(1000) - 2) * 0.4).round(1)) == []


def test_a_step_far_from_zero_is_found_and_readable():
    (change,) = changes(1e6 + healthy(100) + 0.5 * (np.arange(100) >= 70))
    assert "from about 1000002" in change["message"]


@given(st.floats(1e-3, 1e3), st.floats(-100, 100), st.sampled_from(PRESETS))
def test_the_findings_do_not_depend_on_the_unit(scale, offset, preset):
    values = healthy(120)
    values[70:] += 0.3
    plain, scaled = (
        [(each["type"], each["index"]) for each in railmon.detect(series, preset=preset)]
        for series in (values, scale * (values + offset))
    )
    assert scaled == plain != []
