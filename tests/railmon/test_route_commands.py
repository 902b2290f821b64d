"""A route, a reference and a fusion model, from the command line and on the unit."""

import json
from pathlib import Path

import numpy as np
import pytest

from drivers.files.line_profiles import read_line_profiles
from drivers.interface import InputError
from edge.config import load_config
from edge.references import read_references
from tests.support.programs import of_kind, railmon, records_in

MODEL = Path(__file__).parents[1] / "fixtures" / "fusion-model-v1" / "model.json"
NAME = '=SUM("a,b") 5% nan'
TRAIN = """[simulation]
rate_hz = 250
pace = 1000
legs = [{speed_mps = 30, duration_s = 100}]
channels = ["bogie_left_z", "bogie_right_z", "axle1_left_z", "axle1_right_z"]
"""


@pytest.fixture(scope="module")
def first_pass(tmp_path_factory):
    folder = tmp_path_factory.mktemp("route")
    (folder / "train.toml").write_text(TRAIN)
    options = ["--config", "train.toml", "--duration", 32, "--start", "2026-03-01"]
    railmon("simulate", "--out", "a.csv", *options, cwd=folder)
    route = json.loads((folder / "a-route.geojson").read_text())
    route["features"][0]["properties"]["id"] = NAME
    (folder / "a-route.geojson").write_text(json.dumps(route))
    options = ["--gps", "a-gps.csv", "--route", "a-route.geojson", "--profile", "p.csv"]
    return folder, records_in(railmon("replay", "a.csv", *options, "--out", "-", cwd=folder).stdout)


def test_a_replay_on_a_route_names_its_segments_and_places_its_profile(first_pass):
    folder, records = first_pass
    segment = of_kind(records, "geometry")[3]
    assert (segment["line"], segment["sense"], segment["time"][:10]) == (NAME, 1, "2026-03-01")
    assert segment["segment"] == f"{NAME}:{segment['start_m']:06.0f}"
    assert (folder / "p.csv").read_text().splitlines()[-1].endswith(',"\'=SUM(""a,b"") 5% nan"')
    (profile,), _ = read_line_profiles(folder / "p.csv", [NAME])
    assert profile.chainage_m[[0, -1]] == pytest.approx([25, 935], abs=8)
    with pytest.raises(InputError, match=r"p\.csv, line 2: the route has no line '=SUM"):
        read_line_profiles(folder / "p.csv", ["other"])


def test_the_unit_lines_up_with_a_reference_and_publishes_calibrated_state(first_pass, mosquitto):
    folder, _ = first_pass
    (folder / "obs.csv").write_text(
        'time,segment,source,top6_mm,align10_mm\n2026-01-05,"{}:000400",trc,11.5,2\n'.format(
            NAME.replace('"', '""')
        )
    )
    (folder / "unit.toml").write_text(
        f'{TRAIN}start_m = 900\nturned = true\nseed = 5\n[unit]\nstate_dir = "state"\n'
        f'[mqtt]\nurl = "{mosquitto.url}"\n[metrics]\nlisten = ""\n'
        '[route]\nfile = "a-route.geojson"\nreference = "p.csv"\n'
        f'[fusion]\nmodel = "{MODEL}"\ninspections = "obs.csv"\n'
    )
    done = railmon("run", "--config", folder / "unit.toml", "--duration", 28, "--out", "-")
    states = {each["start_m"]: each for each in of_kind(records_in(done.stdout), "state")}
    assert all(each["calibrated"] and each["sense"] == -1 for each in states.values())
    assert all(each["aligned_by_m"] is not None for each in states.values())
    assert states[400]["top6_mm"] > 1.3 * states[500]["top6_mm"]
    assert states[400]["limit_probability"] >= states[500]["limit_probability"] >= 0
    saved = json.loads((folder / "state" / "fusion.json").read_text())["contents"]
    assert f"{NAME}:000400" in saved


def test_a_reference_without_a_route_is_refused(tmp_path):
    (tmp_path / "c.toml").write_text('[route]\nreference = "p.csv"\n')
    with pytest.raises(InputError, match="of no use without a route"):
        read_references(load_config(tmp_path / "c.toml"))


def test_two_runs_of_a_recording_car_align_at_five_and_a_half_metres(data):
    runs = sorted((data / "recording-car").glob("*.txt"))
    *points, found = records_in(railmon("align", *runs, "--out", "-").stdout)
    assert abs(found["offset_m"]) == pytest.approx(5.5, abs=0.25)
    assert found["length_m"] > 1500
    assert (found["opposed"], found["mirrored"]) == (False, False)
    assert np.median([each["correlation"] for each in points]) > 0.8
