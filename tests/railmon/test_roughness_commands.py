"""Roughness from the command line, on runs from another simulator and on real vibration."""

import json
import statistics

import numpy as np
import pytest
from scipy.io import savemat

import railmon as api
from drivers.interface import InputError
from drivers.replay import ReplayOptions
from edge.config import load_config
from railmon.calibrating import AxleLog, fit_stiffness
from tests.support.programs import of_kind, railmon, records_in
from tests.support.signals import band_passed, fit_percent
from tests.support.vehicles import two_masses


def test_the_papers_run_fits_better_than_in_the_paper(data, tmp_path):
    stem = data / "simulated" / "paper"
    railmon("replay", f"{stem}.csv.gz", "--config", f"{stem}.toml", "--profile", tmp_path / "p.csv")
    truth = np.loadtxt(f"{stem}-truth.csv.gz", delimiter=",", skiprows=1)
    found = np.loadtxt(tmp_path / "p.csv", delimiter=",", skiprows=1)
    estimate = np.column_stack([np.interp(truth[:, 0], found[:, 0], found[:, i]) for i in (1, 2)])
    assert fit_percent(truth[:, 1:], estimate, 0.5, 70).min() > 92


def test_real_corrugation_stands_out_at_a_quarter_of_a_metre(data):
    mapping = {"axle1_left_z": "left", "axle1_right_z": "right", "speed_kmh": "speed"}
    worn, normal = (
        list(api.replay(data / "corrugation" / name, mapping=mapping, rate_hz=2000, units="m/s2"))
        for name in ("corrugated.csv", "normal.csv")
    )
    assert not of_kind(worn + normal, "alarm")
    worn, normal = of_kind(worn, "roughness"), of_kind(normal, "roughness")
    assert len(worn) == len(normal) == 5
    for rail in "left", "right":
        assert statistics.mode(each[f"{rail}_corrugation_wavelength_m"] for each in worn) == 0.25
        levels = [[each[f"{rail}_250mm_db"] for each in run] for run in (worn, normal)]
        assert min(levels[0]) > max(levels[1])
        assert np.mean(levels[0]) > np.mean(levels[1]) + 6


@pytest.fixture
def short(data, tmp_path):
    """The first 25 s of a run, with a stiffness twice too high."""
    rows = np.loadtxt(data / "simulated" / "steady.csv.gz", str, max_rows=25_001)
    (tmp_path / "log.csv").write_text("\n".join(rows) + "\n")
    (tmp_path / "twice.toml").write_text("[vehicle]\ncontact_stiffness_n_per_m = 1.5e8\n")
    truth = np.loadtxt(data / "simulated" / "steady-truth.csv.gz", delimiter=",", skiprows=1)

    def reference(distance_m, height_mm):
        rows, heading = np.column_stack([distance_m, height_mm]), "distance_m,left_mm,right_mm"
        np.savetxt(tmp_path / "known.csv", rows, "%.4f", ",", header=heading, comments="")
        return tmp_path / "known.csv"

    return tmp_path / "log.csv", tmp_path / "twice.toml", truth, reference


def test_stiffness_is_calibrated_on_a_filtered_reference_that_runs_the_other_way(short, tmp_path):
    log, config, truth, reference = short
    rows = slice(3000, 8000)
    known = reference(5000 - truth[rows, 0], band_passed(truth[:, :0:-1], 0.5, 70)[rows])
    arguments = ["--reference", known, "--config", config, "--html", tmp_path / "k.html"]
    done = railmon("calibrate", "stiffness", log, *arguments, "--out", "-")
    found = records_in(done.stdout)[-1]
    assert found["contact_stiffness_n_per_m"] == pytest.approx(7.5e7, rel=0.15)
    assert found["contact_stiffness_low_n_per_m"] < 7.5e7 < found["contact_stiffness_high_n_per_m"]
    assert (found["offset_m"], found["opposed"]) == (pytest.approx(5000, abs=0.1), True)
    assert "contact_stiffness_n_per_m = 6." in done.stderr
    assert "Contact stiffness" in (tmp_path / "k.html").read_text()


@pytest.mark.parametrize(
    ("rows", "alter", "words"),
    [
        (slice(30_000, 35_000), lambda mm: mm, "matches the track"),
        (slice(3000, 6000), lambda mm: mm / 25.4, "far higher or lower"),
        (slice(3000, 6000), lambda mm: band_passed(mm, 5, 70), "leave the stiffness open"),
    ],
)
def test_a_reference_that_cannot_give_the_stiffness_is_refused(short, rows, alter, words):
    log, config, truth, reference = short
    known = reference(truth[rows, 0], alter(truth[:, 1:])[rows])
    with pytest.raises(InputError, match=words):
        fit_stiffness(AxleLog(log, ReplayOptions(), config, lambda _: None), known, None)


def test_the_l_curve_is_drawn_and_its_choice_can_be_configured(short, tmp_path):
    done = railmon("calibrate", "noise", short[0], "--html", tmp_path / "l.html")
    assert "is high enough" in done.stdout
    (tmp_path / "chosen.toml").write_text("[roughness]\n" + done.stdout.splitlines()[-1])
    assert 1e-4 < load_config(tmp_path / "chosen.toml").roughness.input_noise_m_per_sqrt_s < 0.1
    assert "Mean squared residual" in (tmp_path / "l.html").read_text()


def with_model(folder, name):
    names = 'inputs = ["axle1_left", "axle1_right"]\noutputs = ["axle1_left_z", "axle1_right_z"]'
    (folder / "own.toml").write_text(f'[vehicle.state_space]\nfile = "{name}"\n{names}\n')
    return load_config(folder / "own.toml")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("m.mat", savemat),
        ("m.npz", lambda path, matrices: np.savez(path, **matrices)),
        ("m.json", lambda path, matrices: path.write_text(json.dumps(matrices))),
    ],
)
def test_a_users_matrices_are_read_and_travel_with_the_settings(tmp_path, name, save):
    save(tmp_path / name, {key.upper(): two_masses()[key] for key in "abcd"})
    settings = with_model(tmp_path, name).analysis
    np.testing.assert_array_equal(settings.vehicle.state_space.a, two_masses()["a"])
    assert type(settings).model_validate_json(settings.model_dump_json()) == settings


@pytest.mark.parametrize(
    ("name", "contents", "words"),
    [
        ("m.mat", b"A = [1 2]", "is not the .mat"),
        ("m.npz", b"PK\x03\x04 cut", "is not the .mat"),
        ("m.json", b"[1]", "is not the .mat"),
        ("m.json", b'{"A": [[1]]}', "no matrix B"),
        ("m.json", b'{"A": [[1], [1, 2]]}', "A must be a matrix"),
        ("absent.json", None, "cannot be read"),
    ],
)
def test_a_bad_file_of_matrices_is_named(tmp_path, name, contents, words):
    if contents:
        (tmp_path / name).write_bytes(contents)
    with pytest.raises(InputError, match=words):
        with_model(tmp_path, name)
