"""The settlement model, its filters and its records, against truths from outside them."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import logsumexp

from pipelines.prognosis.settlement.ballast import StrainTable
from pipelines.prognosis.settlement.laws import Prior, laws_of
from pipelines.prognosis.settlement.marginal import MarginalFilter
from pipelines.prognosis.settlement.particles import systematic_resample
from pipelines.prognosis.settlement.published import PublishedFilter, shrunk
from pipelines.prognosis.settlement.settings import SettlementSettings
from pipelines.settlement_series import SeriesError
from tests.support.ballast import OWN_LAWS, cases, physics_paths, prognosis
from tests.support.lives import covers

CYCLES = 1000 * 2.0 ** np.arange(8)
STRAIN = 0.0015 * np.log1p(CYCLES / 50)
LIMIT = 0.014
LIFE = 50 * np.expm1(LIMIT / 0.0015)


def records(cycles=CYCLES, strain=STRAIN, **settings):
    found = prognosis(cycles, strain, **{"limit": LIMIT, "particles": 500} | settings).records
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert len({tuple(each) for each in found}) == 1
    return found


@pytest.mark.parametrize(("low_kpa", "high_kpa", "within"), [(30, 210, 0.005), (0, 300, 0.02)])
def test_the_tables_equal_the_papers_loop(low_kpa, high_kpa, within):
    alpha, beta = np.array([4.3, 10, 1, 8]), np.array([0.513, 0.4, 0.25, 0.9])
    cycles = np.unique(np.geomspace(1, 2e5, 250).round())
    load = {"low_kpa": low_kpa, "high_kpa": high_kpa}
    plain = physics_paths(alpha, beta, 0, np.random.default_rng(0), cycles, **load)
    ballast = SettlementSettings(min_stress_kpa=low_kpa, max_stress_kpa=high_kpa).ballast
    assert StrainTable(ballast).strain(alpha, beta, cycles) == pytest.approx(plain, rel=within)


@pytest.mark.parametrize("prior", [Prior(0, 1), Prior(1, 1e4, True), Prior(1, 10, tails=0.3)])
def test_a_priors_density_is_that_of_its_draws(prior):
    edges = prior.quantile(np.array([0, 0.1, 0.15, 0.6, 0.85, 1]))
    shares = [quad(lambda x: prior.density(np.array(x)), *edges[i : i + 2])[0] for i in range(5)]
    assert shares == pytest.approx([0.1, 0.05, 0.45, 0.25, 0.15])


def test_systematic_resampling_is_never_out_by_a_whole_particle():
    rng = np.random.default_rng(0)
    for weights in rng.dirichlet(np.full(50, 0.2), 20):
        counts = np.bincount(systematic_resample(weights, rng), minlength=50)
        assert np.abs(counts - 50 * weights).max() < 1


def log_filter(kind, **settings):
    chosen = SettlementSettings(**settings)
    return kind(laws_of(chosen)["log"], chosen, 0.0, np.random.default_rng(1))


def test_evidence_and_posterior_equal_those_of_a_joint_gaussian_on_a_grid():
    errors = {"measurement_cov": 0, "measurement_floor": 2e-4, "outlier_share": 0}
    found = log_filter(
        MarginalFilter, noise_step="doubling", model_noise=(1e-4, 1.001e-4), **errors
    )
    for pair in zip(CYCLES, STRAIN, strict=True):
        found.update(*pair)

    slopes, onsets = np.meshgrid(np.geomspace(1e-4, 1, 500), np.geomspace(0.01, 1e9, 400))
    curves = slopes.reshape(-1, 1) * np.log1p(CYCLES / onsets.reshape(-1, 1))
    steps = np.log2(1 + CYCLES / 50)
    covariance = 10 / 9 * 1e-8 * np.minimum.outer(steps, steps) + 4e-8 * np.eye(8)
    logs = stats.multivariate_normal(STRAIN, covariance).logpdf(curves)
    assert found.log_evidence == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.2)
    for column, grid in enumerate([slopes.ravel(), onsets.ravel()]):
        for power in (1, 2):
            exact = np.average(np.log(grid) ** power, weights=np.exp(logs - logs.max()))
            ours = found.weights @ np.log(found.parameters[:, column]) ** power
            assert ours == pytest.approx(exact, rel=0.02)


def test_lives_follow_the_inverse_gaussian_law_of_a_drifting_walk():
    found = log_filter(MarginalFilter)
    found.parameters[:], found.mean[:], found.cycles = (0.002, 0.01, 4e-4), 0.01, 1e4
    growths = np.log1p(found.remaining_cycles(0.014, 1e8) / 1e4)
    mean, shape = 0.004 / 0.002, 0.004**2 / (10 / 9 * 4e-4**2 * 2)
    exact = stats.invgauss(mean / shape, scale=shape).ppf([0.05, 0.5, 0.95])
    assert np.quantile(growths, [0.05, 0.5, 0.95]) == pytest.approx(exact, rel=0.03)


def test_the_published_filter_learns_the_slope_as_its_noise_shrinks():
    assert shrunk(np.array(1.0), np.array(0.4), np.array(0.1)) == pytest.approx(1 - 0.9 * 0.75)
    found = log_filter(PublishedFilter, log_onset_cycles=(40, 60))
    first = found.walk_variances[0]
    for pair in zip(CYCLES, STRAIN, strict=True):
        found.update(*pair)
    assert np.median(found.parameters[:, 0]) == pytest.approx(0.0015, rel=0.2)
    assert found.walk_variances[0] < first / 2


def test_the_band_holds_most_truths_of_both_laws():
    """benchmarks/settlement.py measures the share closely; this catches a gross fault."""
    held = []
    for law in OWN_LAWS:
        for case in cases(law, 15, seed=0, shares=np.array([0.01, 0.05, 0.2, 0.5])):
            last = records(case.cycles, case.strain, limit=case.limit, particles=300)[-1]
            wide, narrow = (last["eol_p05"], last["eol_p95"]), (last["eol_p25"], last["eol_p75"])
            held.append([covers(*band, case.life) for band in (wide, narrow)])
    wide, narrow = np.mean(held, axis=0)
    assert wide >= 0.8
    assert 0.3 <= narrow <= 0.7


def test_the_evidence_finds_the_physics_and_its_hidden_parameters():
    cycles = np.unique(np.geomspace(1, 2e5, 120).round())
    path = physics_paths(np.array([4.0]), np.array([0.5]), 0, np.random.default_rng(0), cycles)[0]
    last = records(cycles[30::6], path[30::6], limit=0.02, measurement_cov=0.01)[-1]
    assert last["physics_weight"] > 0.95
    assert (last["alpha"], last["beta"]) == pytest.approx((4, 0.5), rel=0.2)


def test_a_long_series_keeps_its_particles():
    cycles = np.linspace(2e4, 4e6, 150)
    strain = 0.001 * np.log1p(cycles / 50) * np.random.default_rng(0).normal(1, 0.05, 150)
    settings = SettlementSettings(particles=500)
    found = MarginalFilter(laws_of(settings)["log"], settings, 0.0, np.random.default_rng(0))
    for pair in zip(cycles, strain, strict=True):
        found.update(*pair)
    assert len(np.unique(found.parameters[:, 0])) > 400
    low, high = np.quantile(found.parameters[:, 0], [0.01, 0.99])
    assert 0.0005 < low < 0.001 < high < 0.0016


@pytest.mark.parametrize("filter_", ["marginal", "published"])
def test_a_record_does_not_depend_on_later_measurements(filter_):
    assert records(CYCLES[:4], STRAIN[:4], filter=filter_) == records(filter=filter_)[:4]


def test_another_seed_gives_nearly_the_same_band():
    one, other = (records(particles=5000, seed=seed)[-1] for seed in (1, 2))
    assert one != other
    for name, within in (("eol_p05", 0.06), ("eol_median", 0.06), ("eol_p95", 0.15)):
        assert one[name] == pytest.approx(other[name], rel=within)
    assert one["eol_p05"] < LIFE < one["eol_p95"]


def test_hindsight_multiplies_the_later_ratios():
    steps = [each["rpe"] for each in records()]
    *whole, last = (each["rpe"] for each in records(hindsight=True))
    assert whole == pytest.approx([np.prod(steps[row:]) for row in range(1, 8)], rel=1e-3)
    assert last is None


def test_risk_and_error_agree_with_the_quantiles():
    plain = records()[-1]
    last = records(delay_cycles=plain["rul_median"], reference_eol=plain["eol_median"])[-1]
    assert last["delay_risk"] == pytest.approx(0.5, abs=0.01)
    spread = (plain["eol_p75"] - plain["eol_p25"]) / (0.1349 * plain["eol_median"])
    assert last["prognostic_error"] == pytest.approx(spread - 1, rel=1e-3)
    assert records(delay_cycles=1e9)[-1]["delay_risk"] is None


def test_a_limit_out_of_reach_and_one_already_passed():
    never = records(strain=np.full(8, 0.005))[-1]
    assert (never["eol_p05"], never["flags"]) == (None, ["beyond_horizon"])
    assert never["reach_probability"] < 0.05
    passed = records(limit=0.008)[-1]
    assert (passed["eol_p95"], passed["rul_p95"]) == (CYCLES[-1], 0)
    assert passed["flags"] == ["limit_passed"]
    assert passed["crossed_cycles"] == pytest.approx(50 * np.expm1(0.008 / 0.0015), rel=0.01)


def test_one_or_two_rows():
    datum, first = records([0, 1000], [0, 0.004])
    assert (datum["eol_median"], datum["flags"]) == (None, ["datum"])
    assert "few_measurements" in first["flags"]
    assert records([1000], [0.004]) == [first]
    assert records([500, *CYCLES], [0, *STRAIN])[0]["reach_probability"] is not None


def test_order_repeats_and_gaps_change_nothing():
    rows = [3, 0, 1, 2, 7, 7, 6, 5, 4, 0]
    found = prognosis([*CYCLES[rows], 9], [*STRAIN[rows], np.nan], limit=LIMIT, particles=500)
    assert found.records == records()
    assert len(found.notes) == 3


def test_a_slipped_decimal_point_is_flagged_and_ignored():
    found = records(strain=STRAIN * np.where(CYCLES == 16000, 10, 1))
    assert [each["cycles"] for each in found if "outlier" in each["flags"]] == [16000]
    assert found[-1]["eol_median"] == pytest.approx(LIFE, rel=0.35)


@pytest.mark.parametrize(
    ("cycles", "strain", "steepest", "flag"),
    [
        ([1, 2], [0.2, 0.22], 0.01, "outside_prior"),
        (np.arange(1, 20) * 1e4, 3e-5 * np.arange(1, 20) ** 2, 1, "poor_fit"),
        ([*CYCLES, 1.3e5, 1.4e5], [*STRAIN, 0.003, 0.005], 1, "poor_fit"),
    ],
    ids=["huge", "speeding up", "tamped unmarked"],
)
def test_a_series_that_the_laws_cannot_follow_has_no_forecast(cycles, strain, steepest, flag):
    found = prognosis(cycles, strain, limit=0.24, particles=500, log_slope=(1e-4, steepest))
    last = found.records[-1]
    assert (last["eol_p05"], last["reach_probability"], last["flags"]) == (None, None, [flag])
    assert "no forecast" in found.notes[0]


def test_a_straight_series_is_forecast_unless_the_prior_forbids_it():
    cycles, strain = np.arange(1, 13) * 1e6, np.arange(1, 13) * 8e-4
    last = records(cycles, strain, limit=0.016)[-1]
    assert last["eol_p05"] < 2e7 < last["eol_p95"] < 3e7
    bent = {"log_onset_cycles": (1, 3e6), "forecast": "log"}
    assert records(cycles, strain, limit=0.016, **bent)[-1]["flags"] == ["outside_prior"]


def test_tamping_starts_a_new_life():
    cycles, strain = [*CYCLES[:3], 5000, *(5000 + CYCLES)], [*STRAIN[:3], np.nan, *STRAIN]
    found = records(cycles, strain, tamped=np.arange(12) == 3)
    assert found[3]["flags"] == ["datum", "tamped"]
    assert found[-1]["eol_median"] == pytest.approx(5000 + records()[-1]["eol_median"], rel=1e-3)
    with pytest.raises(SeriesError, match="count on through each tamping"):
        records([*CYCLES[:3], 0, *CYCLES], strain, tamped=np.arange(12) == 3)
