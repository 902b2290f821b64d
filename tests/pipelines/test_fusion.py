"""The filter, its events and its limit figures, on given models."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag

from pipelines.fusion.filter import DEFAULT_MODEL, assumed_state, every_state, final_state, forecast
from pipelines.fusion.planning import widths
from pipelines.fusion.settings import FusionSettings
from pipelines.fusion_model import FusionModel, covariance
from pipelines.history import INDICATORS, History, Source
from pipelines.results import Flag
from pipelines.segments import line_and_index, segment_name
from tests.support.fusion import PAPER, WITH_OWN_WAYS, model_of

TAMPING, ONBOARD, TRC = Source
DAY_S = 86_400
Z = stats.norm.ppf(0.975)


def history(*rows):
    return History.of((day * DAY_S, *rest) for day, *rest in rows)


def band(state, name):
    return np.log([state.values[f"{name}{end}_mm"] for end in ("_low", "", "_high")])


def reading(top_mm, align_mm):
    return np.exp(PAPER.sensitivity @ np.log([top_mm, align_mm]) + PAPER.bias)


def by_filterpy(p, seed):
    """A history near what the model expects, and filterpy's mean and covariance after each row."""
    random, rows, beliefs, day = np.random.default_rng(seed), [], [], 0.0
    eye, zero = np.eye(2), np.zeros((2, 2))
    x = np.concatenate([p.prior_mean, np.zeros(4)])
    cov = block_diag(p.prior_covariance, p.drift_covariance, p.offset_covariance)
    passes = [(ONBOARD, [0, 1]), (ONBOARD, [0]), (ONBOARD, [1])]
    cycle = [*passes, (TRC, [0, 1]), *passes, (TRC, [1]), *passes, (TAMPING, [])]
    for n, (source, seen) in enumerate(cycle * 3):
        days = random.uniform(2, 20) if n else 0
        day += days
        peer, kept = KalmanFilter(6, max(len(seen), 1), 2), np.exp(-days * p.offset_renewal_per_day)
        peer.x, peer.P = x, cov
        peer.predict(
            u=p.drift_per_day * days,
            B=np.eye(6, 2),
            F=np.block([[eye, days * eye, zero], [zero, eye, zero], [zero, zero, kept * eye]]),
            Q=block_diag(p.diffusion_per_day * days, zero, (1 - kept**2) * p.offset_covariance),
        )
        levels = np.full(2, np.nan)
        if source == TAMPING:
            renewed = (1 - p.offset_kept**2) * p.offset_covariance
            peer.predict(
                u=p.tamped_mean,
                B=np.eye(6, 2),
                F=block_diag(zero, eye, p.offset_kept * eye),
                Q=block_diag(p.tamped_covariance, zero, renewed),
            )
        else:
            onboard = source == ONBOARD
            weights = (np.hstack([p.sensitivity, zero, eye]) if onboard else np.eye(2, 6))[seen]
            read = weights @ peer.x + random.normal(0, 0.1 if onboard else 0.03, len(seen))
            peer.update(read, R=p.noise_covariance[np.ix_(seen, seen)] * onboard, H=weights)
            levels[seen] = read + p.bias[seen] * onboard
        x, cov = peer.x, peer.P
        rows.append((day, source, *np.exp(levels)))
        beliefs.append((x[:2].copy(), np.sqrt(np.abs(np.diag(cov)[:2]))))
    return history(*rows), beliefs


@pytest.mark.parametrize("parameters", [PAPER, WITH_OWN_WAYS], ids=["paper", "own ways"])
def test_the_filter_equals_filterpy(parameters):
    observed, beliefs = by_filterpy(parameters, 0)
    states = every_state(model_of(parameters), observed)
    for state, (mean, sd) in zip(states, beliefs, strict=True):
        for i, name in enumerate(INDICATORS):
            expected = mean[i] + sd[i] * np.array([-Z, 0, Z])
            np.testing.assert_allclose(band(state, name), expected, atol=1e-8)
    assert final_state(model_of(parameters), observed) == states[-1]


def test_the_band_is_the_mixtures_own_quantiles():
    draws = [
        replace(PAPER, drift_per_day=np.full(2, drift), diffusion_per_day=np.eye(2) * variance)
        for drift, variance in ((0.0, 1e-5), (0.001, 4e-4), (0.01, 1e-4))
    ]
    (state,) = forecast(FusionModel(PAPER, tuple(draws)), history((0, TRC, 1, 1)), [100])
    shares = stats.norm.cdf(band(state, "top6")[:, None], [0, 0.1, 1], np.sqrt([1e-3, 0.04, 0.01]))
    np.testing.assert_allclose(shares.mean(axis=1), [0.025, 0.5, 0.975], atol=1e-7)


VALUE = st.none() | st.sampled_from([0.5, 3.0, 3.1, 9.0, 40.0])
ROW = st.tuples(st.sampled_from([0, 1, 1.5, 9, 60, 400]), st.sampled_from(Source), VALUE, VALUE)


@given(st.lists(ROW, min_size=1, max_size=25), st.data())
def test_late_repeated_and_shuffled_observations_give_the_identical_state(rows, data):
    model = model_of(WITH_OWN_WAYS)
    again = data.draw(st.permutations(rows + data.draw(st.lists(st.sampled_from(rows)))))
    states = every_state(model, history(*rows))
    assert every_state(model, history(*again)) == states
    ordered = history(*rows).ordered()
    for count, state in enumerate(states, 1):  # Nothing looks ahead.
        assert final_state(model, ordered.where(np.arange(count))) == state
        assert np.isfinite([v for v in state.values.values() if isinstance(v, float)]).all()


def test_at_one_time_tamping_comes_first_and_the_car_last():
    rows = (5, TRC, 4, None), (5, ONBOARD, 3, 3), (5, TAMPING, None, None)
    tamped, _, measured = every_state(model_of(PAPER), history(*rows))
    assert tamped.values["top6_mm"] == pytest.approx(3.5)
    np.testing.assert_allclose(band(measured, "top6"), np.log(4))
    assert np.ptp(band(measured, "align10")) > 0.3


def test_a_second_car_run_that_day_is_not_taken_for_drift():
    runs = history((0, TRC, 5, 4), (0.01, TRC, 5.4, 3.7))
    (later,) = forecast(model_of(WITH_OWN_WAYS), runs, [100])
    assert later.values["top6_mm"] == pytest.approx(5.4 * np.exp(100 * PAPER.drift_per_day[0]))
    assert not later.flags


def weekly(levels_mm, *more):
    passes = [(7 * (n + 1), ONBOARD, *reading(*each)) for n, each in enumerate(levels_mm)]
    return every_state(model_of(WITH_OWN_WAYS), history((0, TRC, *levels_mm[0]), *passes, *more))[
        1:
    ]


def flagged(states, flag=Flag.LIKELY_MAINTENANCE):
    return [n for n, state in enumerate(states) if flag in state.flags]


@pytest.mark.parametrize("after_mm", [(3.5, 3.0), (1.0, 0.8), (3.5, 6.0)])
def test_a_sudden_improvement_is_flagged_for_a_month_and_followed(after_mm):
    states = weekly([(10, 6)] * 10 + [after_mm] * 12)
    first, *_ = found = flagged(states)
    assert first in (11, 12)
    assert found == list(range(first, first + 5))
    assert states[first].values["top6_mm"] == pytest.approx(after_mm[0], rel=0.15)


def test_tamping_on_record_is_not_flagged_and_the_car_alone_can_show_one_that_is_not():
    assert not flagged(weekly([(10, 6)] * 10 + [(3.5, 3)] * 5, (73, TAMPING, None, None)))
    assert flagged(weekly([(10, 6)], (90, TRC, 3.6, 3))) == [1]


def test_a_sudden_worsening_is_followed_too():
    states = weekly([(4, 3)] * 10 + [(14, 3)] * 3)
    assert states[-1].values["top6_mm"] == pytest.approx(14, rel=0.15)
    assert not flagged(states)


@pytest.mark.parametrize("wild_mm", [(3.5, 3), (0.01, 0.01), (100, 6)])
def test_one_wild_pass_changes_nothing(wild_mm):
    calm, upset = weekly([(10, 6)] * 16), weekly([(10, 6)] * 10 + [wild_mm] + [(10, 6)] * 5)
    assert (flagged(upset), flagged(upset, Flag.WILD_PASS)) == ([], [10])
    for one, other in zip(calm, upset, strict=True):
        assert other.values["top6_mm"] == pytest.approx(one.values["top6_mm"], rel=0.03)


def test_a_wild_first_pass_is_outlived_and_is_no_maintenance():
    passes = [(7 * n, ONBOARD, *reading(30 if n == 0 else 4, 3)) for n in range(6)]
    states = every_state(model_of(PAPER), history(*passes))
    assert states[-1].values["top6_mm"] == pytest.approx(4, rel=0.1)
    assert not flagged(states)


def days_of(state):
    return [state.values[f"days_to_limit{end}"] for end in ("_low", "", "_high")]


def test_the_days_to_the_limit_are_inverse_gaussian():
    settings = FusionSettings(horizon_days=36_500)
    state = final_state(model_of(PAPER), history((0, TRC, 6, None)), settings)
    gap = np.log(12 / 6)
    mean, shape = gap / PAPER.drift_per_day[0], gap**2 / PAPER.diffusion_per_day[0, 0]
    shares = stats.invgauss(mean / shape, scale=shape).cdf(days_of(state))
    np.testing.assert_allclose(shares, [0.025, 0.5, 0.975], atol=0.006)
    assert (state.values["limiting"], state.values["limit_probability"]) == ("top6", 0)
    near = final_state(
        model_of(PAPER), history((0, TRC, 6, None)), FusionSettings(horizon_days=600)
    )
    assert days_of(near) == [*days_of(state)[:2], None]


def test_the_limit_figures_of_two_uncertain_levels_match_stepped_paths():
    settings = FusionSettings(top6_limit_mm=4.6, align10_limit_mm=4.0)
    p = replace(WITH_OWN_WAYS, drift_covariance=covariance(5e-4, 3e-4, 0.5))
    state = final_state(model_of(p), history((0, TAMPING, None, None)), settings)
    limits = np.log([4.6, 4.0])
    under = stats.multivariate_normal(p.tamped_mean, p.tamped_covariance).cdf(limits)
    assert state.values["limit_probability"] == pytest.approx(1 - under, abs=1e-4)

    random, paths = np.random.default_rng(0), 4000
    level = random.multivariate_normal(p.tamped_mean, p.tamped_covariance, paths)
    drift = random.multivariate_normal(p.drift_per_day, p.drift_covariance, paths)
    root, first = np.linalg.cholesky(p.diffusion_per_day), np.full(paths, np.inf)
    for day in range(1095):
        first[(level >= limits).any(axis=1) & (first == np.inf)] = day
        level += drift + random.standard_normal((paths, 2)) @ root.T
    low, median, high = days_of(state)
    assert low == 0
    assert np.mean(first <= median) == pytest.approx(0.5, abs=0.04)
    assert np.mean(first <= high) == pytest.approx(0.975, abs=0.015)


def test_track_that_does_not_worsen_reaches_no_limit():
    steady = replace(PAPER, drift_per_day=np.full(2, -1e-3))
    state = final_state(model_of(steady), history((0, TRC, 3, 3)))
    assert [*days_of(state), state.values["limiting"]] == [None] * 4
    over = final_state(model_of(steady), history((0, TRC, 3, 11)))
    assert (*days_of(over), over.values["limiting"]) == (0, 0, 0, "align10")


@pytest.mark.parametrize("values_mm", [(5, 2), (5, np.nan), (np.nan, 2)])
def test_the_closed_form_for_one_pass_equals_the_filter(values_mm):
    state = final_state(DEFAULT_MODEL, history((0, ONBOARD, *values_mm)))
    quick = assumed_state(DEFAULT_MODEL, np.array(values_mm))
    assert (quick.flags, quick.values) == (state.flags, pytest.approx(state.values))
    assert state.values["limit_probability"] is None


def test_the_planned_width_is_the_wiener_law_alone_and_riccatis_with_passes():
    q, r = 2e-4, 0.01
    plain = replace(
        PAPER,
        diffusion_per_day=q * np.eye(2),
        sensitivity=np.eye(2),
        noise_covariance=r * np.eye(2),
    )
    days = np.array([91.0, 364.0])
    alone, weekly_ = (widths(model_of(plain), interval, days) for interval in (None, 7))
    np.testing.assert_allclose(alone.log_widths[:, 0], 2 * Z * np.sqrt(q * days))
    settled = (np.sqrt((7 * q) ** 2 + 4 * 7 * q * r) - 7 * q) / 2
    assert weekly_.generalised_variance[1] == pytest.approx(settled)


@given(st.text(), st.integers(-(10**5), 10**6))
def test_a_segments_name_gives_back_its_line_and_index(line, index):
    assert line_and_index(segment_name(line, index)) == (line, index)
    assert segment_name("a:b", 981) == "a:b:098100"
    assert [line_and_index(name) for name in ("000100", "a:000150", "a:100", "a-7")] == [None] * 4
