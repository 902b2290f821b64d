"""What was learnt survives a restart."""

import asyncio
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from edge import durable
from edge.background import Background
from edge.messages import record_of
from edge.state_files import StateFile
from pipelines.alarms.judging import Window
from pipelines.alarms.ride import RideAlarms
from pipelines.alarms.sensors import SensorAlarms
from pipelines.fusion.filter import DEFAULT_MODEL
from pipelines.fusion.segments import SegmentStates
from pipelines.inputs import Layout
from pipelines.intake.framer import Frame
from pipelines.results import Flag, Geometry, Place, Ride
from pipelines.settings import AlarmSettings
from tests.support.ride_faults import passed

FIXTURES = Path(__file__).parents[1] / "fixtures/state-v1"
UNIX_S = 1_772_366_400
DAY_S = 86_400


def ride(elapsed_s, index):
    measured = {"elapsed_s": elapsed_s, "duration_s": 100, "measured_s": 100, "speed_mps": 30}
    nothing = dict.fromkeys(Ride.__annotations__)
    return Ride(**nothing | measured | {"sperling_vertical": index})


def passing(top6_mm, flags=()):
    place = Place("line-7", 0, 100, None, None, 20)
    return Geometry(
        elapsed_s=0, flags=frozenset(flags), place=place, top6_mm=top6_mm, align10_mm=None
    )


def loaded(path, learner, basis=None, interval_s=0):
    file = StateFile(path, basis or {}, interval_s, Background("test"))
    asyncio.run(file.load(learner.restore))
    return file


def save(file, learner):
    file.offer(learner.learnt())
    if writing := file.flush():
        writing.result()


def indices(count, step_at):
    return (
        2
        + 0.05 * np.random.default_rng(1).standard_normal(count)
        + 0.3 * (np.arange(count) >= step_at)
    )


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_train_switched_off_every_few_windows_finds_what_one_left_on_does(tmp_path, preset):
    values, settings = (
        indices(160, 58) - 0.3 * (np.arange(160) >= 110),
        AlarmSettings(preset=preset),
    )
    always_on = RideAlarms(settings, "only")
    expected = [
        record_of(alarm, UNIX_S)
        for n, value in enumerate(values)
        for alarm in always_on.observe(ride(100 * n, value), UNIX_S + 100 * n)
    ]
    found = []
    for first in range(0, 160, 4):
        alarms, start_s = RideAlarms(settings, f"from {first}"), UNIX_S + 100 * first
        file = loaded(tmp_path / "alarms.json", alarms)
        for n, value in enumerate(values[first : first + 4]):
            raised = alarms.observe(ride(100 * n, value), start_s + 100 * n)
            found += [record_of(alarm, start_s) for alarm in raised]
        save(file, alarms)

    def gist(records):
        return [
            (each["type"], each["time"], each["onset_time"], each["message"]) for each in records
        ]

    assert gist(found) == gist(expected)
    assert "change" in [each["type"] for each in found]
    if preset == "default":
        assert (found[-1]["phase"], found[-1]["onset_elapsed_s"]) == ("clear", None)


def test_a_segments_belief_survives_unless_its_name_means_nothing_elsewhere(tmp_path):
    first, unbroken, second = (SegmentStates(DEFAULT_MODEL) for _ in range(3))
    first.observe(passing(9.0, [Flag.NO_ROUTE]), UNIX_S)
    assert first.learnt() == {}
    for states in first, unbroken:
        states.observe(passing(4.0), UNIX_S)
    save(loaded(tmp_path / "fusion.json", SegmentStates(DEFAULT_MODEL)), first)
    loaded(tmp_path / "fusion.json", second)
    later = passing(6.0), UNIX_S + 90 * DAY_S
    state = second.observe(*later)
    assert state == unbroken.observe(*later)
    assert 4.5 < state.top6_mm < 5.5


def test_a_sensor_mended_with_the_power_off_has_its_alarm_cleared(tmp_path):
    def alarms_of(value, faults, load):
        alarms = SensorAlarms(Layout(("body_z",), 1, False))
        file = loaded(load, alarms)
        frames = [Frame(second, np.array([[value]]), faults, (), {}) for second in range(9)]
        raised = [alarm for frame in frames for alarm in alarms.observe(frame)]
        save(file, alarms)
        return [(each.phase, each.onset_elapsed_s) for each in raised]

    dead, sound = (np.nan, {"body_z": Flag.GAP}), (9.8, {})
    nights = [alarms_of(*state, tmp_path / "sensors.json") for state in (dead, dead, sound, sound)]
    assert nights == [[("open", 0)], [], [("clear", None)], []]
    assert alarms_of(*sound, Path(shutil.copy(FIXTURES / "sensors.json", tmp_path))) == nights[2]


def test_version_1_files_open_whole(tmp_path):
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)
    alarms, states = RideAlarms(AlarmSettings(preset="paper"), "new"), SegmentStates(DEFAULT_MODEL)
    for name, learner in ("alarms.json", alarms), ("fusion.json", states):
        assert not loaded(tmp_path / name, learner).damaged
        assert learner.learnt() == json.loads((FIXTURES / name).read_text())["contents"]


def test_the_first_detectors_level_noise_and_suspicion_are_taken_over(tmp_path):
    """It had learnt 1.997 ± 0.041 at 30 m/s, and had just seen two high windows."""
    alarms = RideAlarms(AlarmSettings(), "new")
    assert not loaded(Path(shutil.copy(FIXTURES / "alarms.json", tmp_path)), alarms).damaged
    first, raised = alarms.judge(Window(ride(0, 2.3)))
    assert first.sperling_vertical_expected == pytest.approx(1.997, abs=0.01)
    assert first.sperling_vertical_high - 1.997 == pytest.approx(2 * 0.041, rel=0.3)
    raised += [alarm for n in (1, 2) for alarm in alarms.observe(ride(100 * n, 2.3), None)]
    assert [(each.type, each.onset_unix_s) for each in raised] == [("change", UNIX_S + 5800)]


def test_version_2_alarms_and_their_baselines_open_whole(tmp_path):
    """A vertical alarm is open, from 2.0 to 2.3 since window 40, and so is one for a place."""
    shutil.copytree(FIXTURES.with_name("alarms-v2"), tmp_path, dirs_exist_ok=True)
    alarms = RideAlarms(AlarmSettings(), "new")
    for name, learner in ("alarms.json", alarms), ("baselines.json", alarms.route.baselines):
        assert not loaded(tmp_path / name, learner).damaged
        assert learner.learnt() == json.loads((tmp_path / name).read_text())["contents"]
    (cleared,) = [alarm for n in range(8) for alarm in alarms.observe(ride(100 * n, 2.0), None)]
    assert (cleared.phase, cleared.onset_unix_s) == ("clear", UNIX_S + 4000)
    (mended,) = passed(alarms.route, {}) + passed(alarms.route, {})
    assert (mended.phase, mended.grounds.segment) == ("clear", "coast:001200")


def test_a_version_1_belief_counts_as_the_pass_that_made_it(tmp_path):
    old, new = SegmentStates(DEFAULT_MODEL), SegmentStates(DEFAULT_MODEL)
    loaded(Path(shutil.copy(FIXTURES / "fusion.json", tmp_path)), old)
    new.observe(passing(4.0), UNIX_S)
    one, other = (states.observe(passing(6.0), UNIX_S + 90 * DAY_S) for states in (old, new))
    assert (one.top6_mm, one.top6_low_mm) == pytest.approx((other.top6_mm, other.top6_low_mm), 1e-3)


def test_version_2_passes_open_whole(tmp_path):
    """Forty daily passes that read 4 mm and 2.5 mm."""
    path = Path(shutil.copy(FIXTURES.with_name("fusion-passes-v2") / "fusion.json", tmp_path))
    states = SegmentStates(DEFAULT_MODEL)
    assert not loaded(path, states).damaged
    assert states.learnt() == json.loads(path.read_text())["contents"]
    state = states.observe(passing(4.5), UNIX_S + 40 * DAY_S)
    assert (state.top6_mm, state.align10_mm) == pytest.approx((4.0, 2.5), abs=0.1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:200],
        lambda text: "\0" * len(text),
        lambda text: "[]",
        lambda text: text.replace('"weight":6', '"weight":7'),
        lambda text: text.replace('"version":1', '"version":2'),
    ],
)
def test_a_damaged_file_is_set_aside_and_learning_starts_over(tmp_path, damage):
    path, alarms = tmp_path / "alarms.json", RideAlarms(AlarmSettings(), "new")
    fresh = alarms.learnt()
    path.write_text(spoilt := damage((FIXTURES / "alarms.json").read_text()))
    file = loaded(path, alarms)
    assert (file.damaged, alarms.learnt()) == (1, fresh)
    save(file, alarms)
    assert (tmp_path / "alarms.json.damaged-1").read_text() == spoilt
    assert not loaded(path, alarms).damaged


def test_what_was_learnt_under_other_settings_is_not_used(tmp_path):
    alarms = RideAlarms(AlarmSettings(), "new")
    fresh = alarms.learnt()
    file = loaded(Path(shutil.copy(FIXTURES / "alarms.json", tmp_path)), alarms, {"window_s": 10})
    assert (file.damaged, alarms.learnt()) == (0, fresh)


def test_writes_are_spared_when_nothing_changed_or_one_was_just_made(tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr("edge.state_files.replace_file", lambda _, data: written.append(data))
    file = StateFile(tmp_path / "state.json", {}, 3600, Background("test"))
    file.offer([0])
    file._writing.result()
    for value in range(1, 50):
        file.offer([value])
    for _ in range(3):
        file.flush().result()
    assert [json.loads(data)["contents"] for data in written] == [[0], [49]]


def test_a_write_that_fails_leaves_the_old_file_and_says_so(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "state.json").write_text("old")
    monkeypatch.setattr(durable.os, "fsync", full)
    file = StateFile(path, {}, 0, Background("test"))
    file.offer([1])
    file.flush().result()
    assert (path.read_text(), "No space left" in file.problem) == ("old", True)


def test_only_the_last_few_damaged_files_are_kept(tmp_path):
    for _ in range(5):
        for name in ("db", "db-wal"):
            (tmp_path / name).touch()
        durable.set_aside(tmp_path / "db", "test", ("-wal",))
    kept = {f"db.damaged-{n}{ending}" for n in (3, 4, 5) for ending in ("", "-wal")}
    assert {path.name for path in tmp_path.iterdir()} == kept


def test_what_was_learnt_comes_back_when_a_change_of_settings_is_undone(tmp_path):
    def run(source, learns):
        found = []
        file = StateFile(tmp_path / "alarms.json", {"source": source}, 0, Background("test"))
        asyncio.run(file.load(found.append))
        file.offer(learns)
        file.flush().result()
        return found

    assert run("sensors", "a year") == []
    assert run("simulation", "a minute") == []
    assert run("simulation", "two minutes") == ["a minute"]
    assert run("sensors", "a year and a day") == ["a year"]
    assert run("sensors", "more") == ["a year and a day"]
