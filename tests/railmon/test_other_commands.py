import signal
import subprocess
import sys

import numpy as np
import pytest

import railmon as api
from tests.support.broker import free_port
from tests.support.depot import depot_process
from tests.support.ordeal import simulated_unit
from tests.support.programs import of_kind, railmon, records_in, started, wait_until


def unit_config(folder, url):
    return simulated_unit(folder, url, name="emu/12 #1", pace=15)


def test_run_publishes_every_kind_and_stops_cleanly(mosquitto, tmp_path):
    heard = mosquitto.subscribe()
    out = tmp_path / "out.jsonl"
    with started("run", "--config", unit_config(tmp_path, mosquitto.url), "--out", out) as unit:
        kinds = {"status", "live", "ride", "geometry", "roughness", "state"}
        wait_until(lambda: {each.record["kind"] for each in heard} == kinds)
        wait_until(lambda: heard[-1].record["kind"] == "live" and heard[-1].record["lat"])
        unit.send_signal(signal.SIGTERM)
        assert "Traceback" not in unit.communicate()[1]
    assert unit.returncode == 0
    wait_until(lambda: heard[-1].record.get("online") is False)
    records = [each.record for each in heard]
    assert [each for each in records if "seq" in each] == records_in(out.read_text())
    assert all(each.topic.startswith("railmon/v1/emu%2F12 %231/") for each in heard)
    assert {each.qos for each in heard if each.record["kind"] == "live"} == {0}
    assert of_kind(records, "ride")[0]["time"].endswith("Z")
    assert (records[-1]["unit"], records[-1]["source"]) == ("emu/12 #1", "simulation")


def test_a_killed_unit_leaves_its_will_and_restarts_as_a_new_stream(mosquitto, tmp_path):
    heard = mosquitto.subscribe()
    config = unit_config(tmp_path, mosquitto.url)
    with started("run", "--config", config):
        wait_until(lambda: heard)
    wait_until(lambda: heard[-1].record.get("online") is False)
    will = wait_until(lambda: mosquitto.subscribe())[-1]
    assert (will.retained, will.record["flags"]) == (True, ["last_will"])
    railmon("run", "--config", config, "--duration", 5)
    wait_until(lambda: heard[-1].record["stream"] != will.record["stream"])


def test_run_works_on_without_its_broker_and_says_what_is_waiting(tmp_path):
    config = unit_config(tmp_path, f"mqtt://127.0.0.1:{free_port()}")
    done = railmon("run", "--config", config, "--duration", 20, "--out", "-")
    assert "No link to mqtt://127.0.0.1" in done.stderr
    assert f"{len(records_in(done.stdout))} records wait in the outbox" in done.stderr


def test_run_needs_a_source(tmp_path):
    (tmp_path / "unit.toml").write_text("")
    assert "[simulation]" in railmon("run", "--config", tmp_path / "unit.toml", expect=2).stderr


def test_the_demo_shows_every_kind_and_the_injected_alarms():
    with depot_process("--no-browser", command="demo") as depot:
        shown, demo = "", depot.process
        for line in demo.stdout:
            shown += line
            if "change alarm" in line:
                break
        assert [(each["online"], each["source"]) for each in depot("units")] == [
            (True, "simulation")
        ] * 3
        assert depot("segments?limit=1")[0]["segment"] == "coast:001700"
        assert {"sim-102", "fleet"} <= {each["unit"] for each in depot("alarms?type=change")}
        assert depot("settlements")[0]["records"][-1]["eol_median"] > 400_000
        assert depot("health")["rejected"] == 0
        assert "Everything on this page is simulated" in depot.ask("track")[1]
        demo.send_signal(signal.SIGINT)
        rest, errors = demo.communicate()
    assert (demo.returncode, errors) == (0, "")
    for words in (
        "mqtt://127.0.0.1:",
        "Sperling",
        "D1 sd",
        "uncalibrated",
        "sensor alarm",
        "has risen",
    ):
        assert words in shown
    assert "offline" in rest


def test_detect_reports_rows_and_times(tmp_path):
    values = 2 + np.tile([0.05, -0.05], 50)
    values[63:] -= 0.5
    rows = [f"{1_772_366_400 + 60 * index},{value}" for index, value in enumerate(values)]
    (tmp_path / "series.csv").write_text("\n".join(["time,value", *rows]))
    done = railmon("detect", tmp_path / "series.csv", "--preset", "paper", "--out", "-")
    outlier, change = records_in(done.stdout)
    assert (outlier["type"], outlier["index"]) == ("outlier", 63)
    assert change | {"message": "", "value": 0, "expected": 0, "log10_bayes_factor": 0} == {
        "kind": "alarm",
        "type": "change",
        "phase": "open",
        "signal": "value",
        "direction": "down",
        "run_length": 2,
        "index": 64,
        "elapsed_s": 3840,
        "time": "2026-03-01T13:04:00.000Z",
        "onset_index": 63,
        "onset_elapsed_s": 3780,
        "onset_time": "2026-03-01T13:03:00.000Z",
        "flags": [],
        "message": "",
        "value": 0,
        "expected": 0,
        "log10_bayes_factor": 0,
    }
    assert "changes: 1, outliers: 1" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["detect", "table.csv"], "no column 'value'"),
        (["detect", "table.csv", "--preset", "loud"], "paper"),
        (["simulate", "--spectrum", "swiss"], "german_low"),
        (["simulate", "--dead-sensor", "axle2_left_z"], "not among the channels"),
        (["simulate", "--profile", "table.csv"], "no column 'distance'"),
    ],
)
def test_a_mistake_gets_a_message(tmp_path, arguments, message):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    assert message in railmon(*arguments, expect=2, cwd=tmp_path).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


def test_help_and_import_load_no_numerical_library():
    check = "import sys, railmon.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
    assert railmon("--version").stdout == f"railmon {api.__version__}\n"


@pytest.mark.parametrize(
    "call",
    [
        lambda: api.sperling_index(np.ones(100), 100),
        lambda: api.sperling_index(np.full(1000, np.nan), 100),
        lambda: api.classical_wz(np.ones(1000), 100, "up"),
        lambda: api.continuous_comfort(np.ones(1000), 5),
        lambda: api.mean_comfort(np.ones(1000), np.ones(1000), np.ones(999), 100),
        lambda: api.detect([1, 2], speed_mps=[1]),
    ],
)
def test_the_api_refuses_what_it_cannot_rate(call):
    with pytest.raises(api.InputError):
        call()
