"""Replaying and exporting what a unit recorded."""

import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import railmon
from drivers.recording.description import Description
from drivers.recording.driver import open_recording
from drivers.recording.encoder import Encoder
from drivers.replay import ReplayDriver, ReplayOptions
from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from edge.messages import Origin
from edge.recorder import Recorder, RecorderSettings
from edge.stream import Stream
from pipelines.analysis import AnalysisSettings
from pipelines.inputs import STUCK, Block, Fix, Layout
from tests.support.programs import of_kind, railmon_here, records_in
from tests.support.signals import steady

FIXTURE = Path(__file__).parents[1] / "fixtures" / "recording-v1"
SETTINGS = AnalysisSettings(ride={"window_s": 10}, vehicle={"preset": "high_speed_coach"})
START_UNIX_S = 1_750_000_000.0


def record(folder, layout, blocks, stream="live"):
    chosen = RecorderSettings(file_minutes=0.25, keep_free_mb=0)
    recorder = Recorder(folder, chosen, Origin("emu-012", stream), layout, SETTINGS)
    for block in blocks:
        recorder.record(block)
    recorder.close().result(60)
    return sorted(folder.glob("*.mcap"))


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A minute in four files, and the records that the unit gave."""
    scenario = Scenario(rate_hz=500, legs=steady(30), gps_wrong_share=0)
    train = SimulatedTrain(scenario, SETTINGS.vehicle, 60, START_UNIX_S)
    blocks, folder = list(train.blocks()), tmp_path_factory.mktemp("recordings")
    stream = Stream(Origin("emu-012", "live"), train.layout, SETTINGS)
    records = [each for block in blocks for each in stream.push(block).records]
    return SimpleNamespace(
        folder=folder,
        files=record(folder, train.layout, blocks),
        records=records + stream.finish().records,
    )


def values_of(records, kind):
    names = ("stream", "segment", "seq")
    return [{k: v for k, v in each.items() if k not in names} for each in of_kind(records, kind)]


def test_a_replay_gives_the_live_values_with_the_recorded_settings_and_unit(live):
    printed = railmon_here("replay", live.folder, "--out", "-")
    replayed = records_in(printed.stdout)
    for kind, value in ("ride", "n_mv"), ("geometry", "top6_mm"), ("roughness", "left_d1_sd_mm"):
        assert sum(each[value] is not None for each in of_kind(live.records, kind)) >= 5
        assert values_of(replayed, kind) == values_of(live.records, kind)
    assert list(railmon.replay(live.folder)) == replayed
    assert "Note" not in printed.stderr


def test_the_stream_is_named_by_contents_and_settings(live, tmp_path):
    (tmp_path / "other.toml").write_text("[ride]\nwindow_s = 5\n[unit]\nname = 'desk'\n")
    first, copied, other, configured = (
        of_kind(railmon.replay(path, config=config), "ride")[0]
        for path, config in [
            (live.files[0], None),
            (shutil.copy(live.files[0], tmp_path / "copy"), None),
            (live.files[1], None),
            (live.files[0], tmp_path / "other.toml"),
        ]
    )
    assert first == copied
    assert len({"live", first["stream"], other["stream"], configured["stream"]}) == 4
    assert (first["duration_s"], configured["duration_s"], configured["unit"]) == (10, 5, "emu-012")


@pytest.mark.parametrize("kept", [[2, 3], [0, 2, 3]], ids=["mid-stream", "missing file"])
def test_what_is_left_of_a_stream_keeps_its_times_and_values(live, tmp_path, kept):
    for index in kept:
        shutil.copy(live.files[index], tmp_path)
    replayed = list(railmon.replay(tmp_path))
    found, true = (of_kind(records, "ride")[-3:] for records in (replayed, live.records))
    for name in "time", "elapsed_s", "sperling_vertical":
        assert [each[name] for each in found] == [each[name] for each in true]
    assert not [each for each in of_kind(replayed, "ride") if each["elapsed_s"] == 20]
    tops_mm = [each["top6_mm"] for each in of_kind(replayed, "geometry") if each["top6_mm"]]
    live_mm = [each["top6_mm"] for each in of_kind(live.records, "geometry") if each["top6_mm"]]
    assert np.median(tops_mm) == pytest.approx(np.median(live_mm), rel=0.3)


def test_a_paced_replay_does_not_sit_out_the_months_that_are_missing(tmp_path):
    noise = np.random.default_rng(0).normal(size=(100, 1))
    blocks = [Block(second + np.arange(100) / 100, noise) for second in (10**7, 2 * 10**7)]
    record(tmp_path, Layout(("body_z",), 100, has_fixes=False), blocks)
    assert (
        "from 10000000.0 s to 20000001.0 s" in railmon_here("replay", tmp_path, "--pace", 50).stdout
    )


def test_each_stream_of_a_folder_is_replayed_and_exported_on_its_own(tmp_path):
    (source,) = open_recording(FIXTURE).streams
    folder = tmp_path / "recordings"
    for stream in "b", "a":
        record(folder, source.layout, source.blocks(), stream)
    printed = railmon_here("replay", folder, "--out", tmp_path / "out.jsonl")
    rides = of_kind(records_in((tmp_path / "out.jsonl").read_text()), "ride")
    assert printed.stdout.index("stream b of emu-012") < printed.stdout.index("stream a of emu-012")
    assert [each["elapsed_s"] for each in rides] == [0, 10, 0, 10]
    assert len({each["stream"] for each in rides}) == 2
    assert (
        "2 streams"
        in railmon_here("replay", folder, "--profile", tmp_path / "p.csv", expect=2).stderr
    )

    railmon_here("export", folder, "--out", tmp_path / "ride.csv.gz")
    assert sorted(path.name for path in tmp_path.glob("ride*")) == [
        "ride-1.csv.gz",
        "ride-2.csv.gz",
    ]
    assert of_kind(railmon.replay(tmp_path / "ride-2.csv.gz"), "ride")[0]["duration_s"] == 12


def test_a_power_cut_costs_a_warning_and_a_second(live, tmp_path):
    whole = live.files[0].read_bytes()
    (tmp_path / "1.mcap").write_bytes(whole[: len(whole) // 2] + bytes(4096))
    (tmp_path / "2.mcap").write_bytes(whole[:100])
    printed = railmon_here("replay", tmp_path)
    assert ": 7.0 s" in printed.stdout
    assert "1.mcap breaks off" in printed.stderr
    assert "2.mcap has nothing to replay" in printed.stderr
    assert "nothing to replay" in railmon_here("replay", tmp_path / "2.mcap", expect=2).stderr
    with pytest.warns(UserWarning, match="breaks off"):
        list(railmon.replay(tmp_path / "1.mcap"))


@pytest.mark.parametrize(
    ("option", "value"),
    [("--gps", "a.csv"), ("--map", "body_z=z"), ("--rate", 100), ("--units", "g"), ("--block", 1)],
)
def test_options_for_csv_logs_are_refused(option, value):
    assert f"Leave out {option}" in railmon_here("replay", FIXTURE, option, value, expect=2).stderr


def test_settings_that_this_version_does_not_know_are_not_ignored(tmp_path):
    (source,) = open_recording(FIXTURE).streams
    encoder = Encoder(Description("emu", "abc", source.layout, {"ride": {"colour": 1}}))
    (tmp_path / "a.mcap").write_bytes(encoder.chunk([next(source.blocks())]))
    (tmp_path / "plain.toml").touch()
    assert "--config" in railmon_here("replay", tmp_path, expect=2).stderr
    assert ": 1.0 s" in railmon_here("replay", tmp_path, "--config", tmp_path / "plain.toml").stdout


@pytest.mark.parametrize("verb", ["replay", "export"])
def test_no_file_of_a_recording_is_overwritten(tmp_path, verb):
    (path,) = shutil.copytree(FIXTURE, tmp_path / "copy").glob("*.mcap")
    assert "already in use" in railmon_here(verb, path.parent, "--out", path, expect=2).stderr
    assert path.read_bytes() == (FIXTURE / path.name).read_bytes()


def test_export_takes_only_recordings(tmp_path):
    for path, words in (
        (FIXTURE / "expected.json", "not a recording"),
        (tmp_path / "a", "not exist"),
    ):
        assert words in railmon_here("export", path, "--out", tmp_path / "a.csv", expect=2).stderr


def test_an_exported_log_replays_to_the_live_values(live, tmp_path):
    config = tmp_path / "unit.toml"
    config.write_text("[ride]\nwindow_s = 10\n[vehicle]\npreset = 'high_speed_coach'\n")
    assert "--config" in railmon_here("export", live.folder, "--out", tmp_path / "ride.csv").stderr
    replayed = list(railmon.replay(tmp_path / "ride.csv", config=config))
    for kind, name in ("ride", "n_mv"), ("geometry", "top6_mm"), ("roughness", "left_d1_sd_mm"):
        found, true = of_kind(replayed, kind), of_kind(live.records, kind)
        assert [each[name] for each in found] == pytest.approx([t[name] for t in true], abs=2e-3)
    assert of_kind(replayed, "ride")[-1]["time"] == of_kind(live.records, "ride")[-1]["time"]


def test_export_dates_a_log_by_a_late_fix_and_leaves_doubted_samples_out(tmp_path):
    noise = np.random.default_rng(0).normal(size=(100, 1))
    blocks = [Block(second + np.arange(100) / 100, noise) for second in range(8)]
    late = Fix(5.702, 20.0, 50.0, 10.0, 4.0, START_UNIX_S + 5.702)
    blocks[6] = replace(blocks[6], fixes=(late,), marks=np.full((100, 1), STUCK, np.uint8))
    record(tmp_path, Layout(("body_z",), 100, has_fixes=True), blocks)
    railmon_here("export", tmp_path, "--out", tmp_path / "ride.csv")
    log = ReplayDriver(tmp_path / "ride.csv", ReplayOptions())
    (block,) = log.blocks()
    assert log.layout.start_unix_s == pytest.approx(START_UNIX_S, abs=1e-6, rel=0)
    assert block.fixes == (Fix(5.7, 20.0, 50.0, 10.0, 4.0),)
    assert np.flatnonzero(np.isnan(block.acceleration_mps2)).tolist() == list(range(600, 700))


def test_a_version_1_recording_replays_with_its_settings():
    rides = of_kind(railmon.replay(FIXTURE), "ride")
    assert [(each["unit"], each["duration_s"]) for each in rides] == [
        ("fixture", 10),
        ("fixture", 2),
    ]
    assert rides[0]["time"] == "2025-06-15T15:06:40.000Z"
