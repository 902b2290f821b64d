import numpy as np
import pytest
from scipy import signal

from drivers.interface import InputError
from drivers.simulation.multibody import Coach, Equations
from drivers.simulation.scenario import Scenario
from drivers.simulation.stepping import Decimator, Stepper
from drivers.simulation.timetable import Timetable
from drivers.simulation.track import Track
from drivers.simulation.train import SimulatedTrain
from drivers.simulation.treads import Treads
from pipelines.multibody import CONICITY
from pipelines.signal.geodesy import distance_m
from pipelines.vehicle import Vehicle
from tests.support.signals import steady

PERFECT_SENSORS = {"noise_ug_per_sqrt_hz": 0, "bias_mps2": 0}


def readings(duration_s, vehicle=None, **scenario):
    train = SimulatedTrain(Scenario(**scenario), vehicle or Vehicle(), duration_s)
    return np.concatenate([block.acceleration_mps2 for block in train.blocks()])


def sd_mm(profile_m, shortest_m, longest_m):
    per_m, power = signal.periodogram(1000 * profile_m, 4)
    return np.sqrt(power[(per_m > 1 / longest_m) & (per_m < 1 / shortest_m)].sum() * per_m[1])


@pytest.mark.parametrize(
    ("spectrum", "level_d1_mm", "level_d2_mm", "alignment_d1_mm"),
    [
        ("german_low", 0.984, 1.651, 0.714),
        ("german_high", 1.611, 2.702, 1.213),
        ("fra4", 2.28, None, None),
    ],
)
def test_the_track_has_the_published_roughness(spectrum, level_d1_mm, level_d2_mm, alignment_d1_mm):
    left, right, alignment = Track(Scenario(spectrum=spectrum)).at(np.arange(0, 60_000, 0.25)).T
    assert sd_mm((left + right) / 2, 3, 25) == pytest.approx(level_d1_mm, rel=0.03)
    if level_d2_mm:
        assert sd_mm((left + right) / 2, 25, 70) == pytest.approx(level_d2_mm, rel=0.04)
        assert sd_mm(alignment, 3, 25) == pytest.approx(alignment_d1_mm, rel=0.03)


def test_the_track_is_smooth_across_tiles_and_the_same_on_every_pass():
    along_m = np.arange(-600, 1100, 0.0625)
    whole = Track(Scenario(seed=1)).at(along_m)
    curvature = np.abs(np.diff(whole, 2, axis=0))
    assert curvature.max() < 7 * curvature.mean(axis=0).max()
    np.testing.assert_array_equal(Track(Scenario(seed=2)).at(along_m[20_000:]), whole[20_000:])
    assert not np.allclose(Track(Scenario(track_seed=1)).at(along_m), whole)


def test_a_dip_has_its_depth_length_and_rail():
    along_m = np.array([96.0, 98, 100, 104])
    dip = {"at_m": 100, "depth_mm": 12, "length_m": 8, "rail": "right"}
    sunk_mm = 1000 * (Track(Scenario()).at(along_m) - Track(Scenario(dips=[dip])).at(along_m))
    np.testing.assert_allclose(sunk_mm.T, [[0] * 4, [0, 6, 12, 0], [0] * 4], atol=1e-6)


def write_profile(path, wavelength_m, left_mm, right_mm):
    along_m = np.arange(0, 1200.01, 0.05)
    wave = np.cos(2 * np.pi * along_m / wavelength_m)
    rows = np.column_stack([along_m, left_mm * wave, right_mm * wave])
    np.savetxt(path, rows, "%.6f", ",", header="distance_m,left_mm,right_mm", comments="")
    return path


@pytest.mark.parametrize("wavelength_m", [0.8, 2, 24])
def test_on_a_measured_sinusoid_the_coach_answers_as_a_pitch_plane_model_does(
    tmp_path, wavelength_m
):
    """An independent model of one side, solved in the frequency domain."""
    s = 2j * np.pi * 30 / wavelength_m
    # Body bounce and pitch; each bogie's bounce and pitch; four wheels.
    dynamic = np.diag(s**2 * np.array([32000, 1.97e6, *[2615, 1476] * 2, *[1813] * 4]) / 2)
    unit = np.eye(10)
    hertz, support = 1.35e9, 1 / (1 / 7.5e7 - 1 / 1.35e9)
    contact = 1 / (1 / hertz + 1 / (support + 1e5 * (support / 7.5e7) ** 2 * s + 80 * s**2))
    force = np.zeros(10, complex)
    for bogie, ahead_m in enumerate([9.5, -9.5]):
        link = unit[0] + ahead_m * unit[1] - unit[2 + 2 * bogie]
        dynamic += (4.3e5 + 2e4 * s) * np.outer(link, link)
        for axle, lead_m in enumerate([1.28, -1.28]):
            wheel = 6 + 2 * bogie + axle
            link = unit[2 + 2 * bogie] + lead_m * unit[3 + 2 * bogie] - unit[wheel]
            dynamic += (1.2e6 + 4e3 * s) * np.outer(link, link)
            dynamic[wheel, wheel] += contact
            force[wheel] = contact * 1e-4 * np.exp(s * (ahead_m + lead_m - 10.78) / 30)
    motion = s**2 * np.linalg.solve(dynamic, force)
    expected = np.array([motion[0] + 9.5 * motion[1], motion[2], motion[6]])

    found = readings(
        20,
        profile=write_profile(tmp_path / "profile.csv", wavelength_m, 0.1, 0.1),
        legs=steady(30),
        channels=["body_z", "bogie_left_z", "bogie_right_z", "axle1_left_z", "axle1_right_z"],
        **PERFECT_SENSORS,
    )[4000:]
    # Alignment still rolls the coach; the mean of the sides is free of that.
    centred = np.column_stack([found[:, 0], found[:, 1:3].mean(axis=1), found[:, 3:].mean(axis=1)])
    phasors = 2 * np.exp(-s * (4 + np.arange(16_000) / 1000)) @ (centred - 9.80665) / 16_000
    np.testing.assert_allclose(phasors, expected, rtol=0.015)


def test_a_nearly_free_wheelset_hunts_at_klingels_wavelength():
    loose = Vehicle(primary_longitudinal_n_per_m=1, primary_lateral_n_per_m=1)
    roots = np.linalg.eigvals(Coach(loose, ("body_y",)).equations(2).a)
    klingel_m = 2 * np.pi * np.sqrt(0.46 * 0.75 / CONICITY)
    wavelengths_m = 2 * np.pi * 2 / roots.imag[roots.imag > 1e-3]
    assert np.sum(np.abs(wavelengths_m / klingel_m - 1) < 0.02) == 4


def test_an_unstable_vehicle_is_refused():
    with pytest.raises(InputError, match="unstable at 80 m/s"):
        readings(1, Vehicle(primary_longitudinal_n_per_m=1e4), legs=steady(80))


def test_the_timetable_stops_starts_and_repeats():
    legs = [{"speed_mps": 20, "duration_s": 60}, {"speed_mps": 0, "duration_s": 50}]
    timetable = Timetable(Scenario(legs=legs, acceleration_mps2=0.5))
    progress = timetable.at(np.array([30.0, 80, 105, 130, 220, 110 * 50]))
    np.testing.assert_allclose(progress.speed_mps, [20, 10, 0, 10, 0, 0])
    np.testing.assert_allclose(progress.distance_m, [600, 1500, 1600, 1700, 2800, 400 + 1200 * 50])


def test_at_rest_the_sensors_read_gravity_bias_and_their_noise():
    values = readings(20, legs=steady(0), noise_ug_per_sqrt_hz=200, bias_mps2=0.1)
    np.testing.assert_allclose(values.std(axis=0), 200e-6 * 9.80665 * 500**0.5, rtol=0.03)
    bias_mps2 = values.mean(axis=0) - [9.80665 * name.endswith("z") for name in Scenario().channels]
    assert 0.03 < bias_mps2.std() < 0.2


def test_sensors_clip_and_die():
    dead = [
        {"channel": "body_z", "start_s": 2, "duration_s": 1},
        {"channel": "body_y", "start_s": 3, "mode": "silent"},
    ]
    values = readings(5, legs=steady(50), range_g=2, dead_sensors=dead)
    assert np.nanmax(values) == pytest.approx(2 * 9.80665, abs=2e-4)
    assert [len(set(values[n : n + 1000, 2])) > 1 for n in (1000, 2000, 3000)] == [
        True,
        False,
        True,
    ]
    np.testing.assert_array_equal(np.isnan(values[:, 1]), np.arange(5000) >= 3000)


def test_gps_follows_the_train_and_is_silent_in_tunnels():
    tunnels = [{"start_m": 300, "length_m": 300}]
    scenario = Scenario(legs=steady(30), rate_hz=50, tunnels=tunnels, gps_wrong_share=0)
    fixes = [
        fix for block in SimulatedTrain(scenario, Vehicle(), 31).blocks() for fix in block.fixes
    ]
    assert [fix.elapsed_s for fix in fixes] == [*range(10), *range(20, 31)]
    assert [fix.speed_mps for fix in fixes] == pytest.approx([30] * 21, abs=0.2)
    first, last = fixes[0], fixes[-1]
    assert distance_m(first.lat, first.lon, last.lat, last.lon) == pytest.approx(900, abs=12)


@pytest.mark.parametrize("rate_hz", [300, 307])
def test_strides_and_chunks_give_what_scipy_gives_step_by_step(rate_hz):
    random = np.random.default_rng(0)
    a, b, c, d = (random.normal(size=shape) for shape in [(4, 4), (4, 3), (2, 4), (2, 3)])
    a -= 20 * np.eye(4)
    inputs = np.vstack([np.zeros(3), random.normal(size=(2 * rate_hz, 3))])
    expected = signal.dlsim(signal.cont2discrete((a, b, c, d), 0.5 / rate_hz, "bilinear"), inputs)[
        1
    ]
    _, outputs = Stepper.of(Equations(a, b, c, d), 2 * rate_hz).run(np.zeros(4), inputs)
    np.testing.assert_allclose(outputs, expected[1:], atol=1e-12)

    taps = signal.firwin(21, 0.4)
    decimator = Decimator(taps, 2, rate_hz, 2)
    sampled = np.vstack([decimator.push(outputs), decimator.push(outputs)])
    filtered = signal.lfilter(taps, 1, np.vstack([outputs, outputs]), axis=0)
    np.testing.assert_allclose(sampled, filtered[::2], atol=1e-12)


def tread_mm(step_rate_hz, **faults):
    """Every input over two turns of 3 m, at 3 m/s."""
    times_s = np.arange(2 * step_rate_hz) / step_rate_hz
    inputs = np.zeros((len(times_s), 12))
    treads = Treads(Scenario(**faults), 1.5 / np.pi, step_rate_hz)
    treads.add_to(inputs, times_s, 3 * times_s, np.full(len(times_s), 3.0))
    return 1000 * inputs


def test_a_flat_drops_its_axle_as_a_chord_does_and_keeps_its_area_between_steps():
    flats, radius_mm = [{"wheel": "axle2_right", "length_mm": 60}], 1500 / np.pi
    fine = tread_mm(30_000, flats=flats)
    assert np.flatnonzero(fine.any(axis=0)).tolist() == [4]
    assert -fine.min() == pytest.approx(radius_mm - np.sqrt(radius_mm**2 - 30**2), rel=0.01)
    assert np.count_nonzero(fine) * 0.1 == pytest.approx(2 * 60, rel=0.01)
    assert tread_mm(31, flats=flats)[:, 4].mean() == pytest.approx(fine[:, 4].mean())
    rounded = tread_mm(30_000, flats=[flats[0] | {"depth_mm": 0.4}])
    assert -rounded.min() == pytest.approx(0.4, rel=0.01)


def test_a_polygon_has_its_lobes_and_comes_and_goes_when_told():
    fault = {"wheel": "axle1_left", "order": 7, "amplitude_mm": 0.2}
    lines_mm = np.abs(np.fft.rfft(tread_mm(500, out_of_round=[fault])[:, 0])) / 500
    assert (lines_mm.argmax(), lines_mm.max()) == (14, pytest.approx(0.2))
    brief = tread_mm(500, out_of_round=[fault | {"start_s": 0.5, "duration_s": 1}])
    assert np.flatnonzero(brief[:, 0])[[0, -1]].tolist() == [251, 749]


def test_sleepers_joints_and_corrugation_have_their_places_and_sizes():
    def rails_mm(along_m, **features):
        return 1000 * Track(Scenario(roughness_factor=0, **features)).at(np.array(along_m))[:, :2]

    np.testing.assert_allclose(rails_mm([6.0, 6.3], sleepers={})[:, 1], [0.025, -0.015])
    joints = {"spacing_m": 20, "depth_mm": 2, "staggered": True}
    expected = [[-2, 0], [-0.5, 0], [0, 0], [0, -2]]
    np.testing.assert_allclose(rails_mm([40, 40.25, 41, 50], joints=joints), expected, atol=1e-9)
    patch = {"start_m": 100, "length_m": 800, "wavelength_m": 0.25, "rail": "right"}
    left, right = rails_mm(np.arange(0, 1000, 0.02), corrugation=[patch]).T
    assert not np.r_[left, right[:5000], right[45_000:]].any()
    assert right[5000:45_000].std() == pytest.approx(0.03 / np.sqrt(2), rel=0.1)
    assert np.abs(np.fft.rfft(right)).argmax() == pytest.approx(4000, rel=0.1)


def test_a_seed_repeats_its_run():
    np.testing.assert_array_equal(readings(2, seed=5), readings(3, seed=5)[:2000])
    assert not np.allclose(readings(2, seed=5), readings(2, seed=6))
