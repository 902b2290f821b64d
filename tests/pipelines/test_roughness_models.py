import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import signal
from scipy.signal import dlsim

from pipelines.analysis import AnalysisSettings
from pipelines.inputs import WHEELS
from pipelines.multibody import Multibody
from pipelines.roughness.dual_kalman import FixedGainFilter, Noises, published_inputs
from pipelines.roughness.l_curve import WALKS_M_PER_SQRT_S, l_curve
from pipelines.roughness.models import wheelset_model, whole_model
from pipelines.roughness.observer import Observer
from pipelines.roughness.state_space import StateSpace
from pipelines.roughness.stepper import Stepper
from pipelines.roughness.truncation import truncated
from pipelines.settings import RoughnessSettings
from pipelines.track.stretch import Run
from pipelines.vehicle import PRESETS, Vehicle
from tests.support.signals import analyse, fit_percent, logged, profile_in, steady
from tests.support.vehicles import two_masses

AXLE1 = ("axle1_left_z", "axle1_right_z")
EVERY_BOX = tuple(f"{wheel}_z" for wheel in WHEELS)
NOISES = Noises(input_sd=1e-6, state_sd=1e-7, measurement_sd=0.07)


@pytest.fixture(scope="module")
def run():
    return logged(15, legs=steady(45), channels=[*AXLE1, "axle3_left_z", "axle3_right_z"])


def fits(run, channels=None, **settings):
    train, times_s, logs = run
    outputs = analyse(times_s, {name: logs[name] for name in channels or logs}, 45, **settings)
    distance_m, height_m = profile_in(outputs)
    truth_m = train.track.at(distance_m)[:, :2]
    return [fit_percent(truth_m, height_m, *band, 100).min() for band in [(0.5, 3), (3, 25)]]


@pytest.mark.parametrize(
    ("preset", "body_hz", "bogie_hz"),
    [
        ("high_speed_coach", 0.929, 5.07),
        ("china_star", 1.127, 7.17),
        ("coach", 1.187, 6.57),
        ("manchester", 1.072, 7.42),
        ("ice3", 0.804, 6.32),
    ],
)
def test_each_preset_bounces_at_its_published_frequencies(preset, body_hz, bogie_hz):
    parts = Multibody(Vehicle(preset=preset))
    parts.suspend()
    kept = [parts.index[name, "z"] for name in ("body", "bogie1", "bogie2")]
    stiffness = (parts.stiffness + parts.secondary_stiffness)[np.ix_(kept, kept)]
    hz = np.sort(np.linalg.eigvals(stiffness / parts.inertia[kept, None]) ** 0.5) / (2 * np.pi)
    assert (hz[0], hz[2]) == pytest.approx((body_hz, bogie_hz), rel=0.002)


def test_tustins_rule_is_scipys():
    model = wheelset_model(Vehicle(), AXLE1, 30)
    ours = model.discretised(1000)
    theirs = signal.cont2discrete((model.a, model.b, model.c, model.d), 1e-3, "bilinear")
    for one, other in zip((ours.a, ours.b, ours.c, ours.d), theirs, strict=False):
        np.testing.assert_allclose(one, other, atol=1e-9 * np.abs(other).max())


def test_the_published_filter_is_two_filterpy_filters():
    model = wheelset_model(Vehicle(), AXLE1, 30).discretised(1000)
    measurements = np.random.default_rng(0).normal(0, 3, (300, 2))
    inputs, states = KalmanFilter(dim_x=2, dim_z=2), KalmanFilter(dim_x=4, dim_z=2, dim_u=2)
    inputs.H, inputs.Q = model.d, NOISES.input_sd**2 * np.eye(2)
    states.F, states.B, states.H = model.a, model.b, model.c
    states.Q = NOISES.state_sd**2 * np.eye(4)
    inputs.R = states.R = NOISES.measurement_sd**2 * np.eye(2)
    inputs.P, states.P = inputs.Q.copy(), states.Q.copy()
    expected = []
    for row in measurements[:, :, None]:
        inputs.update(row - model.c @ states.x)
        states.update(row - model.d @ inputs.x)
        expected.append(inputs.x[:, 0].copy())
        states.predict(u=inputs.x)
        inputs.predict()
    found = published_inputs(model, NOISES, measurements)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("whole", [False, True])
def test_the_fixed_gain_filter_equals_the_published_one_once_its_gains_settle(whole):
    model = wheelset_model(Vehicle(), AXLE1, 30)
    if whole:
        model = truncated(whole_model(Vehicle(), EVERY_BOX, 30), 8)
    model = model.discretised(1000)
    measurements = np.random.default_rng(0).normal(0, 3, (1500, len(model.c)))
    measurements[:1000] = 0
    expected = published_inputs(model, NOISES, measurements)
    found, _ = FixedGainFilter(model, NOISES).run(measurements)
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("preset", PRESETS)
def test_truncation_keeps_the_contact_modes_and_the_response(preset):
    whole = whole_model(Vehicle(preset=preset), EVERY_BOX, 30)
    few, usual = truncated(whole, 8), truncated(whole)
    assert len(few.a) == 16 < len(usual.a) < len(whole.a) == 62
    assert np.abs(np.linalg.eigvals(few.a)).min() > 2 * np.pi * 35
    s = 2j * np.pi * np.geomspace(0.05, 200, 25)
    expected = whole.response(s)
    for reduced, share in (few, 0.15), (usual, 0.01):
        missed = np.linalg.norm(reduced.response(s) - expected, axis=(1, 2))
        assert (missed < share * np.linalg.norm(expected, axis=(1, 2))).all()


@pytest.mark.parametrize(
    "roughness",
    [{}, {"reduction": "modal"}, {"reduction": "modal", "modes": 8}, {"reduction": "none"}],
    ids=str,
)
def test_every_reduction_recovers_the_rails(run, roughness):
    short, long = fits(run, roughness=roughness)
    assert short > 85
    assert long > 96


def test_the_published_filter_can_be_chosen():
    short_run = logged(8, legs=steady(45), channels=AXLE1, rate_hz=1100)
    chosen = fits(short_run, roughness={"filter": "published"})
    assert chosen == pytest.approx(fits(short_run), abs=0.05)


def test_modelling_creep_mends_the_wheelsets_roll(run):
    assert fits(run, vehicle={"creep_coefficient_n": 1e7})[0] > max(fits(run)[0] + 3, 92)


@pytest.mark.parametrize("reduction", [None, "none"])
def test_a_users_own_matrices_serve_for_the_axle_boxes_that_they_have(run, reduction):
    vehicle = {"state_space": two_masses(), "wheelset_mass_kg": 100}
    short, long = fits(run, vehicle=vehicle, roughness={"reduction": reduction})
    assert short > 85
    assert long > 96


def test_matrices_saved_with_four_figures_still_give_the_long_waves(run):
    given, mixing = two_masses(), np.eye(8) + np.kron(np.eye(4), [[0, 0.3], [0.2, 0]])
    back = np.linalg.inv(mixing)
    a, b, c, d = (np.array(given[name]) for name in "abcd")
    for name, matrix in zip("abcd", (mixing @ a @ back, mixing @ b, c @ back, d), strict=True):
        given[name] = [[float(f"{value:.4g}") for value in row] for row in matrix]
    assert fits(run, vehicle={"state_space": given})[1] > 96


@pytest.mark.parametrize(
    ("change", "roughness", "words"),
    [
        ({"input_kind": "height"}, {}, "times as far as its rail"),
        ({"outputs": AXLE1[::-1]}, {}, "order of inputs and outputs"),
        ({"inputs": WHEELS}, {}, "b must have 8 rows of 8"),
        ({"inputs": ["left", "right"]}, {}, "such as axle4_right"),
        ({}, {"reduction": "substructure"}, "Choose modal or none"),
        (None, {"modes": 8}, "needs roughness.reduction"),
        (None, {"input_noise_m_per_sqrt_s": 1e-5}, "lose the long waves"),
        (None, {"reduction": "modal", "modes": 2}, "roughness.modes"),
    ],
)
def test_a_model_that_would_mislead_is_refused(change, roughness, words):
    vehicle = {} if change is None else {"state_space": two_masses() | change}
    with pytest.raises(ValueError, match=words):
        AnalysisSettings(vehicle=vehicle, roughness=roughness)


def test_the_l_curves_choice_measures_as_well_as_the_default_and_its_corner_does_not(run):
    _, times_s, logs = run
    samples = Run(45 * times_s, 45 + 0 * times_s, np.column_stack([logs[name] for name in AXLE1]))
    observer = Observer(Vehicle(), RoughnessSettings(), AXLE1)
    curve = l_curve(observer, samples, 1000)
    assert (np.diff(curve.residuals_mps2[curve.corner :]) < 0).all()
    assert curve.changes[curve.corner] > 0.3
    chosen = {"input_noise_m_per_sqrt_s": WALKS_M_PER_SQRT_S[curve.choice]}
    assert fits(run, AXLE1, roughness=chosen) == pytest.approx(fits(run, AXLE1), abs=0.3)
    default = observer.discrete(1000)[1].input_sd * 1000**0.5
    assert default > chosen["input_noise_m_per_sqrt_s"]


@pytest.mark.parametrize("count", [1, 16, 100])
def test_two_systems_run_in_blocks_give_what_scipy_gives_step_by_step(count):
    random = np.random.default_rng(count)
    first, second = (
        StateSpace(*(random.normal(0, 0.3, shape) for shape in [(n, n), (n, m), (p, n), (p, m)]))
        for n, m, p in [(4, 2, 3), (2, 3, 1)]
    )
    expected = inputs = random.standard_normal((count, 2))
    for each in first, second:
        expected = dlsim((each.a, each.b, each.c, each.d, 1), expected)[1]
    np.testing.assert_allclose(Stepper(first.then(second)).run(inputs), expected, atol=1e-12)
