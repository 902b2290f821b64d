"""The default detector, on series whose truth is known."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railmon
from depot.report.alarms import sections
from depot.report.page import page
from pipelines.alarms.changes.detector import Detector
from pipelines.alarms.changes.fitting import Settled, fit
from pipelines.alarms.changes.watch import MAX_HISTORY, WARM_UP
from pipelines.alarms.findings import Observation
from railmon.commands.detect import detect
from railmon.detection import alarms_in, series_records
from tests.support.series import Kind, noise, series

ROWS = np.arange(500)


def story(shifts_sd, seed=0, **options):
    values = 2 + 0.05 * (
        noise(np.random.default_rng(seed), len(shifts_sd), Kind(5, 0.2)) + shifts_sd
    )
    return [each for each in railmon.detect(values, **options) if each["type"] == "change"]


def gist(records):
    return [(each["phase"], each["pattern"], each["direction"]) for each in records]


def test_the_noise_and_the_speed_law_are_learnt():
    random = np.random.default_rng(0)
    speeds_mps = random.uniform(15, 50, 2000)
    values = 1 + 0.03 * speeds_mps + 0.05 * noise(random, 2000, Kind(4, 0.5))
    history = [Observation(0, 0, *each) for each in zip(values, speeds_mps, strict=True)]
    model = fit(history, Settled(), None)
    assert (model.correlation, model.sd) == pytest.approx((0.5, 0.05), rel=0.1)
    assert 3 < model.degrees < 5.5


def test_healthy_series_are_quiet_and_lie_in_their_band():
    random, inside = np.random.default_rng(1), []
    for kind in Kind(3), Kind(4, 0.3), Kind(5, 0.6), Kind(None, 0.3, False):
        values, speeds_mps = series(random, kind, np.zeros(1500))
        found = alarms_in(100.0 * np.arange(1500), values, speeds_mps, None, "default")
        assert [each["type"] for each in found.records] in [["outlier"] * n for n in range(4)]
        assert min(found.forecasts) >= WARM_UP
        inside += [each.low < values[row] < each.high for row, each in found.forecasts.items()]
    assert np.mean(inside) == pytest.approx(0.95, abs=0.015)


def test_the_false_rate_follows_the_setting_and_the_window():
    values = np.random.default_rng(2).standard_normal(2500)

    def alarms(window_s, rate):
        found = alarms_in(window_s * np.arange(2500), values, None, None, "default", rate)
        return [each["index"] for each in found.records if each["type"] == "change"]

    often = alarms(100.0, 500)
    assert 0 < len(often) / 2 <= 2500 / 72
    assert alarms(200.0, 250) == often
    assert alarms(5.0, 25) == []


@pytest.mark.parametrize(("size_sd", "direction"), [(3, "up"), (-3, "down"), (200, "up")])
def test_an_alarm_opens_once_and_clears_when_the_level_is_back(size_sd, direction):
    opened, cleared = records = story(size_sd * ((ROWS >= 100) & (ROWS < 400)))
    assert gist(records) == [("open", "step", direction), ("clear", "return", direction)]
    assert opened["onset_index"] == cleared["onset_index"] == pytest.approx(100, abs=2)
    assert opened["index"] < 108
    assert 400 < cleared["index"] < 415
    assert ("improvement" in opened["message"]) == (direction == "down")


def test_a_second_step_is_told_and_a_partial_mend_does_not_clear():
    levels = np.repeat([0, 4, 8, 4, 0], 100)
    records = story(levels)
    assert [each["pattern"] for each in records] == ["step", "further_step", "return"]
    assert records[1]["onset_index"] == pytest.approx(200, abs=2)
    assert records[2]["index"] > 400


@pytest.mark.parametrize(("count", "slope_sd"), [(500, 0.03), (3000, 0.001)])
def test_a_drift_is_told_once_and_before_it_is_large(count, slope_sd):
    (found,) = story(slope_sd * np.maximum(np.arange(count) - 100, 0))
    assert found["direction"] == "up"
    assert 0.5 < slope_sd * (found["index"] - 100) < 2.5


def test_a_lasting_improvement_becomes_normal_but_a_fault_never_does():
    rows = np.arange(1300)
    shifts_sd = -4 * ((rows >= 100) & (rows < 1200))
    assert gist(story(shifts_sd)) == [
        ("open", "step", "down"),
        ("clear", "new_normal", "down"),
        ("open", "step", "up"),
    ]
    assert [each["pattern"] for each in story(-shifts_sd)] == ["step", "return"]


def test_a_fault_that_shows_only_at_speed_stays_open_at_other_speeds():
    speeds_mps = np.tile(np.repeat([25.0, 50.0], 25), 10)
    shifts_sd = 6 * ((speeds_mps > 30) & (ROWS >= 150) & (ROWS < 400)) + speeds_mps / 3
    opened, cleared = story(shifts_sd, speed_mps=speeds_mps)
    assert (opened["onset_index"], cleared["index"] // 25) == (175, 17)


def test_two_wild_values_are_an_outlier_and_no_change():
    values = np.random.default_rng(3).standard_normal(300)
    values[[10, 150, 151, 220]] = 1e9, 50, 40, -9
    assert [(each["type"], each["index"]) for each in railmon.detect(values)] == [
        ("outlier", 150),
        ("outlier", 220),
    ]


def test_the_history_is_bounded():
    detector = Detector(36_000)
    for row, value in enumerate(np.random.default_rng(4).standard_normal(1200)):
        detector.observe(Observation(row, 0, value))
    assert len(detector.memory.healthy.history) <= MAX_HISTORY


@settings(max_examples=15)
@given(st.lists(st.tuples(st.floats(-1e30, 1e30), st.floats(0, 1e4)), min_size=1, max_size=6))
def test_any_levels_and_speeds_give_plain_records(legs):
    values, speeds_mps = np.repeat(np.array(legs), 35, axis=0).T
    found = alarms_in(100.0 * np.arange(len(values)), values, speeds_mps, None, "default")
    json.dumps(series_records(values, found) + found.records, allow_nan=False)


@pytest.mark.parametrize("rate", [0, -1, float("nan"), 1e6])
def test_a_rate_that_makes_no_sense_is_refused(rate):
    with pytest.raises(railmon.InputError, match="false alarms"):
        railmon.detect([1.0, 2.0], false_alarms_per_1000_h=rate)


def test_the_command_draws_the_series_and_writes_only_alarms(tmp_path, capsys):
    values = np.random.default_rng(5).standard_normal(200) + 5 * (ROWS[:200] // 50 == 2)
    (path := tmp_path / "<b>.csv").write_text("\n".join(["value", *map(str, values)]))
    detect(path, false_alarms_per_1000_h=2, out=tmp_path / "out", html=tmp_path / "page")
    assert "changes: 1," in capsys.readouterr().out
    records = [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]
    assert {each["kind"] for each in records} == {"alarm"}
    assert "<h1>&lt;b&gt;.csv</h1>" in (text := (tmp_path / "page").read_text())
    assert '"name":"cleared"' in text
    assert "no longer high" in page("", sections(records))
