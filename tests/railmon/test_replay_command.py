import gzip
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import railmon as api
from depot.ingest.checking import unix_time
from railmon.cli import app
from railmon.replaying import _uplink
from tests.support.broker import free_port
from tests.support.programs import of_kind, railmon, railmon_here, records_in, wait_until
from tests.support.signals import fit_percent

STORED = {"ride", "geometry", "roughness", "state", "alarm"}


@pytest.fixture(scope="module")
def written(simulated_log):
    return railmon("replay", simulated_log, "--out", "-").stdout


def test_records_are_flat_complete_and_numbered_without_holes(written):
    records = records_in(written)
    assert {record["kind"] for record in records} == STORED
    assert [record["seq"] for record in records] == list(range(1, len(records) + 1))
    assert len({(record["unit"], record["stream"]) for record in records}) == 1
    for record in records:
        assert {"time", "elapsed_s", "flags"} <= record.keys()
        assert not any(isinstance(value, dict) for value in record.values())
    for state in of_kind(records, "state"):
        assert state["top6_low_mm"] < state["top6_mm"] < state["top6_high_mm"]
        assert state["calibrated"] is False
        assert "no_route" in state["flags"]


@pytest.mark.parametrize("options", [["--block", 0.037], ["--block", 1000], ["--pace", 200]])
def test_a_replay_in_any_blocks_and_from_any_place_is_identical(
    simulated_log, written, tmp_path, options
):
    copy = shutil.copy(simulated_log, tmp_path / "other name.csv")
    assert railmon("replay", copy, "--out", "-", *options).stdout == written


def test_the_api_gives_the_same_records(simulated_log, written):
    assert list(api.replay(simulated_log)) == records_in(written)


def test_other_data_or_options_make_another_stream(simulated_log, tmp_path):
    (tmp_path / "light.toml").write_text("[vehicle]\nwheelset_mass_kg = 1500")
    (tmp_path / "longer.csv").write_text(simulated_log.read_text() + "\n")
    replays = [
        api.replay(simulated_log),
        api.replay(tmp_path / "longer.csv"),
        api.replay(simulated_log, config=tmp_path / "light.toml"),
        api.replay(simulated_log, gps=simulated_log.with_name("run-gps.csv")),
        api.replay(simulated_log, mapping={"body_y": "body_x"}),
    ]
    assert len({next(replay)["stream"] for replay in replays}) == 5


def test_the_profile_matches_the_simulated_truth(simulated_log, tmp_path):
    config = simulated_log.with_name("run-vehicle.toml")
    done = railmon("replay", simulated_log, "--config", config, "--profile", tmp_path / "p.csv")
    assert "at 400–500 m" in done.stdout
    found = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    truth = np.genfromtxt(simulated_log.with_name("run-truth.csv"), delimiter=",", names=True)
    assert found.dtype.names[:3] == ("distance_m", "left_mm", "right_mm")
    for rail in ("left_mm", "right_mm"):
        true_mm = np.interp(found["distance_m"], truth["distance_m"], truth[rail])
        assert fit_percent(true_mm, found[rail], 3, 25) > 94


def test_mosquitto_sub_hears_exactly_what_out_writes(simulated_log, written, mosquitto, tmp_path):
    heard = mosquitto.subscribe()
    railmon("replay", simulated_log, "--broker", mosquitto.url, "--out", tmp_path / "out.jsonl")
    wait_until(lambda: heard and heard[-1].record.get("online") is False)
    stored = [each for each in heard if each.record["kind"] in STORED]
    lines = (tmp_path / "out.jsonl").read_text().splitlines()
    assert [each.payload for each in stored] == lines == written.splitlines()
    for each in stored:
        kind = each.record["kind"]
        tail = f"/{each.record['segment']}" if kind == "state" else ""
        assert (each.topic, each.qos) == (f"railmon/v1/replay/{kind}{tail}", 1)
    assert heard[0].record["online"] is True
    assert heard[-1].record["last_seq"] == len(lines)
    assert heard[-1].record["sensors_failed"] == ["bogie_left_y"]

    late = mosquitto.subscribe()
    retained = {each.payload for each in stored if each.record["kind"] == "state"}
    wait_until(lambda: len(late) > len(retained))
    assert {each.payload for each in late} == {*retained, heard[-1].payload}


def test_a_configurations_password_goes_only_to_its_own_broker(mosquitto, tmp_path):
    config = tmp_path / "unit.toml"
    config.write_text(f"[mqtt]\nurl = '{mosquitto.url.replace('//', '//me:s3cret@')}'")
    assert _uplink(mosquitto.url, config).broker.password == "s3cret"
    assert _uplink(f"mqtt://127.0.0.1:{free_port()}", config).broker.password is None


def test_an_absent_broker_is_named_and_spares_the_output(simulated_log, tmp_path):
    out = tmp_path / "out.jsonl"
    out.write_text("earlier results")
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert url in railmon("replay", simulated_log, "--broker", url, "--out", out, expect=1).stderr
    assert out.read_text() == "earlier results"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv does not exist"),
        (["empty.csv"], "empty.csv is empty"),
        (["."], "is a folder"),
        (["log.csv", "--map", "body_z=height"], "log.csv has no column 'height'"),
        (["log.csv", "--map", "body_z"], "CHANNEL=COLUMN"),
        (["log.csv", "--config", "typo.toml"], "Did you mean 'wheelbase_m'"),
        (["log.csv", "--config", "absent.toml"], "absent.toml cannot be read"),
        (["log.csv", "--broker", "localhost"], "mqtt://HOST"),
        (["log.csv", "--pace", "0"], "above 0"),
        (["log.csv", "--profile", "p.csv"], "needs speed and an axle-box channel"),
        (["log.csv", "--out", "./log.csv"], "already in use"),
        (["log.csv", "--out", "no/out.jsonl"], "there is no folder no"),
    ],
)
def test_a_mistake_gets_one_message_and_costs_no_file(tmp_path, arguments, message):
    files = {
        "log.csv": "time,body_z\n0,9.8\n0.01,9.9\n",
        "empty.csv": "",
        "typo.toml": "[vehicle]\nwheelbase = 2",
        "out.jsonl": "earlier results",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = railmon_here("replay", "--out", "out.jsonl", *arguments, expect=2, cwd=tmp_path)
    assert message in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize(("name", "status"), [("cut.csv", 0), ("cut.csv.gz", 2)])
def test_a_truncated_log_gives_what_it_holds_and_says_so(
    simulated_log, written, tmp_path, name, status
):
    content = simulated_log.read_bytes()
    content = gzip.compress(content, 1) if name.endswith("gz") else content
    (tmp_path / name).write_bytes(content[: content.index(b",", len(content) // 2)])
    done = railmon_here("replay", tmp_path / name, "--out", "-", expect=status)
    assert f"{name} is truncated" in done.stderr
    cut, whole = (
        [each["top6_mm"] for each in of_kind(records_in(text), "geometry")]
        for text in (done.stdout, written)
    )
    assert cut[:12] == whole[:12]


def test_the_dutch_export_needs_no_options(data, tmp_path):
    archive = shutil.make_archive(tmp_path / "ride", "zip", data / "dutch-train")
    done = CliRunner().invoke(app, ["replay", archive, "--out", str(tmp_path / "out.jsonl")])
    assert "up is 1° from +z. By GPS, forward is 1° from +y" in done.stdout
    *rides, last = records = records_in((tmp_path / "out.jsonl").read_text())
    with pytest.warns(UserWarning, match="car body|was handled"):
        assert list(api.replay(data / "dutch-train")) == records
    vertical = [1.909, 1.583, 1.281, 1.727, 1.875, 1.540]
    lateral = [1.914, 1.579, 1.215, 1.733, 1.776, 1.363]
    assert [ride["sperling_vertical"] for ride in rides] == pytest.approx(vertical, rel=0.003)
    assert [ride["sperling_lateral"] for ride in rides] == pytest.approx(lateral, rel=0.003)
    assert rides[0]["time"] == "2025-06-11T14:21:44.410Z"
    assert 15_000 < last["end_m"] < 16_000
    fixes = records_in(railmon_here("gps", archive, "--out", "-").stdout)
    middle_s = unix_time(rides[1]["time"]) + 50
    fix = min(fixes, key=lambda each: abs(unix_time(each["time"]) - middle_s))
    assert (rides[1]["lat"], rides[1]["lon"]) == pytest.approx((fix["lat"], fix["lon"]), abs=5e-4)


def test_a_phone_ride_is_named_and_drawn_with_its_map_in_one_step(data, tmp_path):
    options = "--html", tmp_path / "ride.html", "--name", "my phone", "--out", "-"
    done = railmon_here("replay", data / "dutch-train", *options)
    assert {each["unit"] for each in records_in(done.stdout)} == {"my phone"}
    text = (tmp_path / "ride.html").read_text()
    assert "<h2>Map</h2>" in text
    assert "no change could be found" in text
    assert "railmon replay" in railmon_here("report", data / "dutch-train", expect=2).stderr


@pytest.mark.parametrize("name", ["phyphox-linear", "phyphox-semicolon", "sensor-logger"])
def test_other_real_exports_give_vertical_results_only(data, name):
    with pytest.warns(UserWarning, match="car body|--map|being moved"):
        ride = of_kind(list(api.replay(data / "loggers" / name)), "ride")[0]
    assert (ride["sperling_vertical"] > 0, ride["sperling_lateral"]) == (True, None)
    assert (ride["time"] or "")[:19] == ("2023-03-17T15:50:47" if "logger" in name else "")


def test_no_file_of_an_export_is_overwritten(tmp_path):
    (tmp_path / "Accelerometer.csv").write_text("time,x,y,z\n0,0,0,9.8\n0.01,0,0,9.9\n")
    for text in "time,speed\n0,1\n", "time,speed\n":
        (location := tmp_path / "Location.csv").write_text(text)
        done = railmon_here("replay", tmp_path, "--out", location, expect=2)
        assert ("already in use" in done.stderr, location.read_text()) == (True, text)
    location.write_text(text := "time,lat,lon\n0,50,8\n1,50,8.0002\n")
    for command in "gps", "route":
        done = railmon_here(command, tmp_path, "--out", location, expect=2)
        assert ("already in use" in done.stderr, location.read_text()) == (True, text)


def test_dates_settles_day_and_month_and_a_low_rate_still_gives_its_record(tmp_path):
    rows = "".join(f"01/03/2026,12:00:{n / 10:04.1f},{9.8 + n % 7 / 50}\n" for n in range(200))
    (tmp_path / "log.csv").write_text(f"date,time,body_z\n{rows}")

    def run(*options):
        return CliRunner().invoke(
            app, ["replay", str(tmp_path / "log.csv"), "--out", "-", *options]
        )

    (march,), (january,) = (records_in(run("--dates", each).stdout) for each in ("dmy", "mdy"))
    assert (march["time"][:13], january["time"][:13]) == ("2026-03-01T12", "2026-01-03T12")
    assert march["stream"] != january["stream"]
    assert (march["sperling_vertical"], "low_rate" in march["flags"]) == (None, True)
    assert "--dates dmy or --dates mdy" in str(run().exception)
