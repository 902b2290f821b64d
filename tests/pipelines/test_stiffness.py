import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from hypothesis import given
from hypothesis import strategies as st

from drivers.simulation.scenario import Scenario
from drivers.simulation.track import Track
from pipelines.roughness.stiffness import calibrated
from pipelines.signal.unscented import unscented_update
from pipelines.track.matching import matched
from pipelines.track.stretch import Run
from pipelines.vehicle import Vehicle
from tests.support.signals import band_passed, logged, steady

ALONG_M = np.arange(0, 1000, 0.125)
TRACK_M = Track(Scenario()).at(ALONG_M)[:, :2]


def test_the_unscented_update_is_filterpys():
    def measure(state):
        return np.array([np.sin(state[0]) * state[1], state[0] ** 2, np.exp(state[2]), state.sum()])

    mean, root = np.array([0.3, 2, -1]), np.random.default_rng(0).normal(0, 0.3, (3, 3))
    measured, variances = np.array([1.0, 0.2, 0.5, 1.1]), np.array([0.1, 0.2, 0.05, 0.3])
    points = MerweScaledSigmaPoints(3, alpha=1, beta=2, kappa=0)
    theirs = UnscentedKalmanFilter(3, 4, 1, measure, lambda state, _: state, points)
    theirs.x, theirs.P, theirs.Q = mean, root @ root.T, np.zeros((3, 3))
    theirs.predict()
    theirs.update(measured, R=np.diag(variances))
    ours = unscented_update(
        mean, root @ root.T, lambda rows: np.array([*map(measure, rows)]), measured, variances
    )
    np.testing.assert_allclose(ours[0], theirs.x, atol=1e-10)
    np.testing.assert_allclose(ours[1], theirs.P, atol=1e-10)


@given(
    first=st.integers(0, 5000),
    offset_m=st.floats(-1e5, 1e5),
    scale=st.floats(0.995, 1.005),
    opposed=st.booleans(),
    mirrored=st.booleans(),
)
def test_a_profile_is_found_wherever_it_lies(first, offset_m, scale, opposed, mirrored):
    sign, rows = -1 if opposed else 1, slice(first, first + 2400)
    heights_m = TRACK_M[rows, :: -1 if mirrored else 1]
    theirs = (offset_m + sign * scale * ALONG_M[rows])[::sign], heights_m[::sign]
    match = matched((ALONG_M, TRACK_M), theirs)
    assert (match.opposed, match.mirrored) == (opposed, mirrored)
    assert np.ptp(match.ours_m) >= 240
    np.testing.assert_allclose(match.theirs_m, offset_m + sign * scale * match.ours_m, atol=0.25)


def test_another_track_is_not_matched():
    other_m = Track(Scenario(track_seed=1)).at(ALONG_M)[:, :2]
    assert matched((ALONG_M, TRACK_M), (ALONG_M, other_m)) is None


@pytest.fixture(scope="module")
def run():
    legs = [*steady(50, 6), *steady(38, 100)]
    vehicle = Vehicle(contact_stiffness_n_per_m=6e7)
    train, times_s, logs = logged(
        22, vehicle, legs=legs, acceleration_mps2=2, channels=["axle1_left_z", "axle1_right_z"]
    )
    progress = train.timetable.at(times_s)
    return Run(progress.distance_m, progress.speed_mps, np.column_stack(list(logs.values())))


@pytest.mark.parametrize(
    ("start_n_per_m", "edge_m", "noise_m"),
    [(1.2e8, None, 0), (1.35e9, None, 0), (1.2e8, None, 3e-5), (1.2e8, 0.5, 0), (3e7, 1.0, 0)],
)
def test_the_stiffness_is_found_from_far_off(run, start_n_per_m, edge_m, noise_m):
    known_m = band_passed(TRACK_M, edge_m, 70) if edge_m else TRACK_M
    known_m = (known_m + np.random.default_rng(0).normal(0, noise_m, known_m.shape))[1600:6400]
    along_m = ALONG_M[1600:6400] + 12_345.6
    match = matched((ALONG_M, TRACK_M), (along_m, known_m))
    vehicle = Vehicle(contact_stiffness_n_per_m=start_n_per_m)
    found = calibrated([run], 1000, (along_m, known_m.mean(axis=1)), match, vehicle)
    assert found.n_per_m == pytest.approx(6e7, rel=0.15)
    assert abs(np.log(found.n_per_m / 6e7)) < 1.96 * found.relative_sd < 0.25
    assert found.fit_after > found.fit_before + 10
    if edge_m != 0.5:  # That one hardly touches the waves that matter.
        assert found.shortest_wave_m == edge_m
