"""A faulty wheel from `simulate` through `replay` to its plot."""

import json

import pytest
import typer

import railmon as api
from depot.report import wheels
from depot.report.page import page
from drivers.interface import InputError
from railmon.commands.simulate import simulate


def test_a_simulated_flat_is_reported_and_drawn(tmp_path):
    log = tmp_path / "run.csv"
    simulate(log, duration=28, speed=40, flat=["axle1_right:45"], wheel_fault_from=6, sleepers=True)
    records = json.loads(json.dumps(list(api.replay(log))))
    (alarm,) = [each for each in records if each.get("type") == "wheel"]
    assert (alarm["signal"], alarm["wheel_defect"]) == ("axle1_right", "flat")
    assert alarm["message"].startswith("The right wheel of axle 1 has a flat about 4")
    assert 5 <= alarm["onset_elapsed_s"] < alarm["elapsed_s"]

    tread, box = wheels.figure_of(alarm).data
    assert (list(tread.y), list(box.y)) == (alarm["shape_mm"], alarm["vibration_mps2"])
    assert wheels.figure_of(alarm | {"shape_mm": None, "vibration_mps2": ["<b>"]}) is None
    text = page("Wheels", wheels.sections([*records, alarm | {"unit": "<i>x"}]))
    assert "Wheel axle1_right of &lt;i&gt;x" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flat": ["axle1_lfet"]}, "not a wheel .* axle1_left"),
        ({"flat": ["axle1_left:long"]}, "is not wheel:length_mm"),
        ({"flat": ["axle1_left:40:1"]}, "is not wheel:length_mm"),
        ({"flat": ["axle1_left:nan"]}, "length_mm"),
        ({"out_of_round": ["axle1_left:2.5"]}, "order"),
        ({"wheel_fault_from": 5}, "needs --flat"),
        ({"joints": 0}, "spacing_m"),
    ],
)
def test_a_bad_fault_is_refused_before_anything_is_written(tmp_path, options, words):
    with pytest.raises((InputError, typer.BadParameter), match=words):
        simulate(tmp_path / "run.csv", duration=1, **options)
    assert not list(tmp_path.iterdir())
