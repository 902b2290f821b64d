"""Calibrated on one simulated line's history, and judged on another's truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from drivers.simulation.degradation import Line, simulate_years
from pipelines.fusion import calibration
from pipelines.fusion.calibration import TooLittleError, calibrate
from pipelines.fusion.filter import final_state
from pipelines.fusion.planning import widths
from pipelines.history import Source
from tests.support.fusion import PAPERS_LINE, band_coverage, days_coverage, with_parameters

SMALL = Line(segments=16, days=730, pass_interval_days=14)


@cache
def fitted(line):
    return calibrate(simulate_years(replace(line, segments=60)).histories)


@cache
def unseen(line):
    return simulate_years(replace(line, segments=80, seed=1))


def sd(covariance):
    return np.sqrt(np.diag(covariance))


@pytest.mark.parametrize(
    "line",
    [PAPERS_LINE, Line(), Line(unrecorded_share=0.3, wild_share=0.01)],
    ids=["paper", "own ways", "untidy"],
)
def test_the_parameters_are_found_and_the_bands_cover_95_percent(line):
    model = fitted(line).model
    best = model.best
    np.testing.assert_allclose(best.sensitivity, line.sensitivity, atol=0.1)
    np.testing.assert_allclose(sd(best.noise_covariance), line.noise, rtol=0.05)
    np.testing.assert_allclose(sd(best.offset_covariance), line.offset, rtol=0.25)
    np.testing.assert_allclose(365 * best.drift_per_day, line.growth_per_year, rtol=0.2)
    np.testing.assert_allclose(sd(365 * best.diffusion_per_day), line.wander_per_root_year, 0.1)
    np.testing.assert_allclose(np.exp(best.tamped_mean), line.tamped_mm, rtol=0.1)
    for share in (*band_coverage(model, unseen(line)), days_coverage(model, unseen(line), 110)):
        assert 0.92 <= share <= 0.98


def test_own_rates_and_offsets_vanish_when_the_data_do_not_show_them():
    for draw in fitted(PAPERS_LINE).model.draws:
        assert not draw.offset_covariance.any()
        assert not draw.drift_covariance.any()
    assert sd(365**2 * fitted(Line()).model.best.drift_covariance)[0] == pytest.approx(0.21, 0.3)


def test_without_the_offset_the_bands_would_be_far_too_narrow():
    model = fitted(Line()).model
    total = model.best.noise_covariance + model.best.offset_covariance
    plain = with_parameters(model, noise_covariance=total, offset_covariance=np.zeros((2, 2)))
    assert band_coverage(plain, unseen(Line()))[0] < 0.88


def test_the_draws_spread_as_the_closed_form_says():
    """The drift of a Wiener process watched for T days has a standard error of σ/√T."""
    drifts = [draw.drift_per_day[0] for draw in fitted(PAPERS_LINE).model.draws]
    assert 365 * np.std(drifts) == pytest.approx(0.25 / np.sqrt(60 * 3), rel=0.35)


def test_weekly_passes_save_more_at_six_months_than_at_three():
    model, days = fitted(PAPERS_LINE).model, np.array([91.0, 182.0])
    left = widths(model, 7, days).log_widths / widths(model, None, days).log_widths
    # From the line's own figures, by the scalar Riccati equation: 54 % and 67 %.
    np.testing.assert_allclose(1 - left[:, 0], [0.54, 0.67], atol=0.04)


def edited(line, edit):
    histories = simulate_years(line).histories
    return {name: edit(replace(h, values_mm=h.values_mm.copy())) for name, h in histories.items()}


def top_only(history):
    history.values_mm[:, 1] = np.nan
    return history


def deaf_to(indicators):
    random = np.random.default_rng(0)

    def edit(history):
        for i in indicators:
            onboard = history.source == Source.ONBOARD
            history.values_mm[onboard, i] = random.lognormal(1, 0.3, onboard.sum())
        return history

    return edit


def test_top6_alone_gives_a_model_of_top6():
    found = calibrate(edited(SMALL, top_only))
    assert found.model.tracked == found.model.read == (True, False)
    assert "Align10 has no recording-car value" in found.notes[0]
    state = final_state(found.model, simulate_years(SMALL).histories["main:000000"])
    assert (state.values["align10_mm"], state.values["limiting"]) == (None, "top6")


def test_an_index_that_does_not_follow_the_track_is_not_used():
    found = calibrate(edited(SMALL, deaf_to([1])))
    assert (found.model.tracked, found.model.read) == ((True, True), (True, False))
    assert "Align10 does not follow" in found.notes[0]


def test_a_line_never_tamped_says_what_is_assumed_and_a_long_one_what_was_used(monkeypatch):
    monkeypatch.setattr(calibration, "MAX_ROWS", 700)
    found = calibrate(simulate_years(replace(SMALL, tamp_above_mm=np.inf)).histories)
    assert (found.tamping_fitted, found.tampings_inferred) == (False, 0)
    assert "after tamping is assumed" in found.notes[0]
    assert f"used {sum(map(len, found.segments))} of" in found.notes[1]


def test_tamping_that_is_never_recorded_is_inferred():
    line = replace(SMALL, segments=25, unrecorded_share=1.0)
    years = simulate_years(line)
    found = calibrate(years.histories)
    assert found.tampings_inferred == pytest.approx(years.tamped.sum(), abs=2)
    assert 365 * found.model.best.drift_per_day[0] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda h: h.where(h.source != Source.TRC), "no recording-car value"),
        (lambda h: h.where(h.source != Source.ONBOARD), r"pass within 14 days \(0; it takes 12"),
        (lambda h: h.where(np.arange(4)), "too few intervals"),
        (deaf_to([0, 1]), "Top6 does not follow"),
    ],
)
def test_too_little_is_refused_with_the_cause(edit, cause):
    with pytest.raises(TooLittleError, match=cause):
        calibrate(edited(SMALL, edit))
