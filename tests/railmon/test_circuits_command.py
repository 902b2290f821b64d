import gzip
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from depot.report import circuits as report
from depot.report.page import page
from drivers.interface import InputError
from drivers.simulation.circuits import FAULTS, Defect, simulate_circuits
from pipelines.circuit_layout import CircuitSection, CircuitSettings
from pipelines.prognosis.circuits.results import CircuitFlag, Life
from railmon.circuit_diagnosis import circuits
from railmon.cli import app
from tests.support.lives import covers, relative_accuracy
from tests.support.programs import of_kind, records_in

MANUAL = Path(__file__).parents[2] / "docs" / "circuits.md"
FLAGS = ["--section", "A1", "--same-track", "A2", "--other-track", "B1", "--failure-current", "0.2"]
LAYOUT = """
failure_current_a = 0.2
[settings]
learning_days = 14
[[sections]]
name = "A1"
track = "up"
repairs = [2026-02-04T12:00:00Z]
[[sections]]
name = "<b>B1"
track = "down"
"""


def run(*arguments):
    done = CliRunner().invoke(app, ["circuits", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0
    return done


@pytest.mark.parametrize("fault", FAULTS)
def test_another_simulators_cases_are_diagnosed(data, log, fault):
    lines = gzip.decompress((data / "track-circuits" / f"{fault}.csv.gz").read_bytes()).splitlines()
    truth = np.loadtxt(lines[1:], delimiter=",", usecols=5)
    days = {"conductive_object": 100, "healthy": 200}.get(fault, 340)
    path = log(b"\n".join(lines[: 50 * days + 1]))
    records = records_in(run(path, *FLAGS, "--out", "-").stdout)
    found = of_kind(records, "circuit")
    assert np.diff([-1] + [each["index"] for each in found]).max() <= 50
    assert [each["flags"] for each in found[:72]] == [["learning"]] * 72
    onset = np.argmax(truth > 0) or len(truth)
    assert {each["fault"] for each in found if each["index"] < onset} == {"healthy"}
    judged = [each for each in found if each["index"] >= np.argmax(truth >= 0.15)]
    assert np.mean([each["fault"] == fault for each in judged]) > 0.99
    assert [each["fault"] for each in of_kind(records, "alarm")] == [fault] * (fault != "healthy")
    if truth[-1] >= 1:
        lives = [(each, (len(truth) - 1 - each["index"]) / 50) for each in judged[:-1]]
        assert np.mean([relative_accuracy(t, r["remaining_life_days"]) for r, t in lives]) > 0.81
        bands = [(r["remaining_life_low_days"], r["remaining_life_high_days"], t) for r, t in lives]
        assert np.mean([covers(*band) for band in bands]) > 0.92


def test_a_layout_with_dates_milliamperes_and_a_repair(tmp_path):
    defect = Defect("A1", "mechanical_defect", 15, 22, 34.5)
    truth = simulate_circuits([defect], days=40, failure_current_a=0.2, seed=1)
    rows = [
        f"{datetime.fromtimestamp(time_s, UTC).isoformat()};{1000 * b1:.1f};{1000 * a1:.1f}"
        for time_s, (a1, _, b1) in zip(truth.times_s, truth.currents_a, strict=True)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["time;<b>B1 (mA);A1 (mA)", *rows]))
    (tmp_path / "layout.toml").write_text(LAYOUT)
    options = ["--layout", tmp_path / "layout.toml", "--repair", "A1=2020-01-01", "--out", "-"]
    done = run(tmp_path / "log.csv", *options)
    records = records_in(done.stdout)
    opened, cleared = of_kind(records, "alarm")
    assert (opened["type"], opened["signal"], opened["fault"]) == ("change", "A1", defect.fault)
    assert cleared["time"].startswith("2026-02-04")
    assert "declared" in cleared["message"]
    assert "no rain" in done.stderr
    assert "outside the log" in done.stderr
    sections = report.sections(records)
    assert [len(each.figures) for each in sections] == [4, 2]
    assert "Track circuit &lt;b&gt;B1" in page("", sections)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("time,A11\n0,0.4\n", [], "no column for section 'A1'. Did you mean 'A11'"),
        ("time,A1\n45292.02,0.4\n", [], "spreadsheet's day numbers"),
        ("time,A1\n0,400\n", [], "about 400 A when clear"),
        ("time,A1\n0,0.1\n", [], "against a failure current of 0.2 A"),
        ("time,A1\n0,\n", [], "has no readings"),
        ("time,A1\n9,0.4\n5,0.4\n", [], "line 3: the time is missing or runs backwards"),
        ("time,rain,A1\n0,1,0.4\n" + "9,2,0.4\n" * 200 + "9,3,0.4\n", [], "running total"),
        ("time,A1\n0,0.4\n", ["--same-track", "A1"], "named twice"),
        ("time,A1\n0,0.4\n", ["--same-track", "a1"], "used twice"),
        ("time,A1\n0,0.4\n", ["--repair", "May"], "Give a time such as"),
        ("time,A1\n0,0.4\n", ["--repair", "A2=5"], "no section 'A2'"),
        ("time,A1\n0,0.4\n", ["--layout", "x.toml"], "Give it alone"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_refused_before_anything_is_written(log, tmp_path, text, options, words):
    out = tmp_path / "out.jsonl"
    with pytest.raises(InputError, match=words):
        run(log(text.encode()), "--section", "A1", "--failure-current", 0.2, "--out", out, *options)
    assert not out.exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("learning_days", "learnig_days", "Did you mean 'learning_days'"),
        ("= 14", "= 3", "settings.learning_days is 3"),
        ('track = "up"', "", r"sections.#1.track is missing"),
        ("failure_current_a = 0.2", "", "'A1' has no failure_current_a"),
        ("2026-02-04T12:00:00Z", "true", "a repair of section 'A1'"),
        ('"down"', '"Up"', "'up' and 'Up' look like one"),
        ("[settings]", "[settings", "not valid TOML"),
    ],
)
def test_a_bad_layout_is_explained(log, old, new, words):
    with pytest.raises(InputError, match=words):
        run("unread.csv", "--layout", log(LAYOUT.replace(old, new).encode()))


def test_the_function_refuses_arrays_that_do_not_match():
    for times_s, currents_a, words in (
        ([0, 1], {"A1": [0.4]}, "equally long"),
        ([1, 0], {"A1": [0.4, 0.4]}, "oldest first"),
        ([0], {"A2": [0.4]}, "no section 'A1'"),
    ):
        with pytest.raises(InputError, match=words):
            circuits(times_s, currents_a, section="A1", failure_current_a=0.2)


def test_the_manual_names_everything():
    names = [*CircuitSettings.model_fields, *CircuitSection.model_fields, *CircuitFlag, *FAULTS]
    names += [each.name for each in fields(Life)]
    assert [name for name in names if f"`{name}`" not in MANUAL.read_text()] == []
