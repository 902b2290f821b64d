"""`inspection`, `calibrate fusion`, `fuse` and `plan`, and the files that they read."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from drivers.files.fusion_model import model_text, read_model
from drivers.files.observations import HEADINGS, observations_text, read_observations
from drivers.files.profile import read_profile
from drivers.interface import InputError
from drivers.simulation.degradation import Line, simulate_years
from pipelines.history import History
from railmon.cli import app

MODEL = Path(__file__).parents[1] / "fixtures/fusion-model-v1/model.json"
UNIX_S = 1_772_323_200  # 2026-03-01


def run(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--out", "-"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


@pytest.fixture
def write(tmp_path):
    def write(text, name="obs.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return write


def test_a_history_in_any_order_gives_the_same_model_and_states(write, tmp_path):
    years = simulate_years(Line(name="<b>x", segments=12, days=730, pass_interval_days=14))
    head, *rows = observations_text(years.histories).splitlines()
    whole = write("\n".join([head, *rows]))
    np.random.default_rng(0).shuffle(rows)
    parts = [
        write("\n".join([head, *p]), f"{n}.csv") for n, p in enumerate((rows[:500], rows[400:]))
    ]
    model, other, page = tmp_path / "a.json", tmp_path / "b.json", tmp_path / "page.html"

    records, said = run("calibrate", "fusion", whole, "--model", model, "--html", page)
    run("calibrate", "fusion", *parts, "--model", other)
    assert model.read_text() == other.read_text()
    assert records[-1]["top6_noise_sd"] == pytest.approx(0.1, abs=0.02)
    assert records[-1]["top6_coverage"] > 0.88
    assert "sensitivity" in said
    assert "Passes against the recording car" in page.read_text()

    states, _ = run("fuse", whole, "--model", model)
    again, said = run("fuse", *parts, "--model", model, "--forecast", 10, "--html", page)
    assert len(states) == len(rows)
    assert [each for each in again if each["kind"] == "state"] == states
    assert len(again) == len(rows) + 2 * 12
    assert "count once: 100" in said
    assert "&lt;b&gt;x:" in page.read_text()
    assert "<b>x:" not in page.read_text()


def test_a_refusal_leaves_the_old_model(write):
    model, few = write("old", "model.json"), write(f"{HEADINGS}\n2026-03-01,a,trc,3,2\n")
    with pytest.raises(InputError, match=r"obs.csv: too few data.*Top6 has too few intervals"):
        run("calibrate", "fusion", few, "--model", model)
    with pytest.raises(InputError, match="already in use"):
        run("calibrate", "fusion", few, "--model", few)
    assert model.read_text() == "old"


def test_plan_shows_narrower_bands_for_more_passes(tmp_path):
    records, said = run("plan", "--model", MODEL, "--html", tmp_path / "plan.html")
    widths = {r["interval_days"]: r["top6_log_width"] for r in records if r["day"] == 168}
    assert sorted(widths, key=widths.get) == [1, 7, 14, 28, 56, None]
    assert "every 7 d" in said
    assert "every 7 d" in (tmp_path / "plan.html").read_text()


def test_the_passes_of_a_run_are_fused_unless_their_place_is_unknown(write):
    base = {"kind": "geometry", "time": "2026-03-02T00:00:00.000Z", "segment": "a", "top6_mm": 4}
    changes = [{}, {"kind": "state"}, {"time": None}, {"top6_mm": None}]
    changes += [{"flags": [flag]} for flag in ("no_route", "off_route", "place_in_doubt")]
    passes = write(
        "".join(json.dumps(base | each) + "\n" for each in changes) + '{"ki', "run.jsonl"
    )
    car = write(f"{HEADINGS}\n2026-03-01,a,trc,5,\n")
    states, said = run("fuse", passes, car, "--model", MODEL, "--top6-limit", 4)
    assert [each["source"] for each in states] == ["trc", "onboard"]
    assert (states[0]["top6_high_mm"], states[0]["limit_probability"]) == (5, 1)
    assert (states[1]["align10_mm"], states[1]["flags"]) == (None, ["not_observed"])
    assert (
        "1 flagged no_route, 1 flagged off_route, 1 flagged place_in_doubt, 1 with no time" in said
    )
    assert (states[1]["top6_limit_mm"], states[1]["align10_limit_mm"]) == (4, None)
    assert "truncated" in said


def test_names_stay_text(write):
    names = ["007", "7", "1e3", "=1+1", "'=x", "'y", "#5", "a,b", 'say "x"', "NA", "京沪", "time"]
    text = observations_text({name: History.of([(UNIX_S, 2, 3.5, None)]) for name in names})
    assert ",=" not in text
    assert list(read_observations([write(text)]).histories) == sorted(names)
    first = write(
        "Segment;Source;Date;Top6 (mm)\n# a note\n#5;TRC;2026-03-01;3,5\n1.5;tamping;2026-03-01"
    )
    found = read_observations([first]).histories
    assert (list(found), found["#5"].values_mm[0, 0]) == (["#5", "1.5"], 3.5)


def test_every_way_to_write_a_time_gives_the_same(write):
    times = ["2026-03-01", "2026-03-01T01:00:00+01:00", "2026/03/01 00:00", UNIX_S, UNIX_S * 1000]
    path = write(HEADINGS + "".join(f"\n{time},a,trc,3,2" for time in times))
    assert read_observations([path]).histories["a"].unix_s.tolist() == [UNIX_S]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("01/03/2026,a,trc,3,2", "line 2.*not a date"),
        ("46082,a,trc,3,2", "neither a date nor Unix time"),
        (",a,trc,3,2", "line 2: the time is missing"),
        ("2026-03-01,,trc,3,2", "line 2: the segment has no name"),
        ("2026-03-01,a,tampin,,", "line 2.*Did you mean 'tamping'"),
        ("2026-03-01,a,trc,-3,2", "line 2: top6_mm is -3 mm"),
        ("2026-03-01,a,trc,3,9999", "line 2: align10_mm is 9999 mm"),
        ("2026-03-01,a,trc,3,5,2", "line 2: it has 6 cells"),
        ("2026-03-01,a,trc,3", "line 2: it has too few cells"),
        ("2026-03-01,a,trc,0,", "no usable observation"),
    ],
)
def test_a_bad_row_is_refused(write, row, message):
    with pytest.raises(InputError, match=message):
        run("fuse", write(f"{HEADINGS}\n{row}\n"), "--model", MODEL)


def test_a_version_1_model_opens_whole():
    model = read_model(MODEL)
    assert model_text(model) == MODEL.read_text()
    assert (len(model.draws), model.best.sensitivity[0, 0]) == (4, pytest.approx(0.902, abs=1e-3))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("]}\n", "", "is cut"),
        ('"version": 1', '"version": 2', "version 2"),
        ('"bias"', '"bais"', "lacks 'bias'"),
        ('"noise_covariance": [[', '"noise_covariance": [[-', "not a covariance"),
        ('"bias": [', '"bias": [NaN, ', "bias has the wrong"),
        ('"read": [true', '"read": [1', "read must be"),
    ],
)
def test_a_damaged_model_is_refused(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_model(write(MODEL.read_text().replace(old, new), "model.json"))


def waves():
    """A chord doubles a wave of its own length, so the smaller sides are 4 mm and 2 mm."""
    along_m = np.arange(950, 1420, 0.25)
    level, line = np.sin(2 * np.pi * along_m / 6), np.sin(2 * np.pi * along_m / 10)
    return np.column_stack([along_m, 2 * level, 3 * level, 4 * line, line])


def test_one_alignment_column_serves_for_both_rails(write):
    rows = (",".join(map(str, row)) for row in waves()[:, :4])
    profile = write("\n".join(["chainage,left,right,alignment_mm", *rows]), "profile.csv")
    records, _ = run("inspection", profile, "--line", "up", "--time", "2026-03-01")
    assert records[0]["align10_mm"] == pytest.approx(2 * waves()[:, 3].max(), rel=0.01)


def test_a_profile_becomes_rows_by_the_chords_closed_form(write, tmp_path):
    table = waves()
    table = table[(table[:, 0] < 1250) | (table[:, 0] > 1253)]
    text = "chainage,left,right,Left alignment,Right alignment\n"
    profile = write(text + "\n".join(",".join(map(str, row)) for row in table), "profile.csv")
    obs = write(f"{HEADINGS}\n2026-01-01,x,tamping,,")
    arguments = "inspection", profile, "--line", "=up", "--time", "2026-03-01", "--csv", obs
    records, said = run(*arguments)
    assert [each["segment"] for each in records] == ["=up:001000", "=up:001100", "=up:001300"]
    assert "partly covered: 3" in said
    assert "already there: 3" in run(*arguments)[1]
    found = read_observations([obs])
    assert (len(found.histories), obs.read_text().count("\n")) == (4, 5)
    np.testing.assert_allclose(found.histories["=up:001100"].values_mm, [[4, 2]], rtol=1e-3)
    turned, _ = run(*arguments[:-2], "--reverse", "--shift", 1500, "--map", "left=right")
    assert [(each["start_m"], each["top6_mm"]) for each in turned] == [(100, 6), (300, 6), (400, 6)]
    with pytest.raises(InputError, match="rows cannot be added"):
        run(*arguments[:-1], write("segment,time\n", "other.csv"))


def test_a_chinese_file_in_kilometres_and_metres_may_run_backwards(write):
    rows = [f"{m // 1000:.0f},{m % 1000},x,{a},{b}" for m, a, b, *_ in waves()[::-1]]
    path = write("\n".join(["里程,Meters,Event,左高低(mm),右高低(mm)", *rows]), encoding="gbk")
    profile = read_profile(path)
    np.testing.assert_allclose(profile.distance_m, waves()[:, 0])
    np.testing.assert_allclose(1000 * profile.height_m, waves()[:, 1:3], atol=1e-12)


def test_two_real_runs_are_read_as_they_are(data):
    path = data / "recording-car/20170110.txt"
    records, _ = run("inspection", path, "--line", "a", "--time", "2017-01-10")
    raw = np.loadtxt(path, delimiter=",", skiprows=1, encoding="gbk")
    offsets = np.abs(raw[12:-12, 4:] - (raw[:-24, 4:] + raw[24:, 4:]) / 2)
    index = (1000 * raw[12:-12, 0] + raw[12:-12, 1]) // 100
    plainly = [offsets[index == each].max(axis=0).min() for each in range(981, 999)]
    np.testing.assert_allclose([each["top6_mm"] for each in records], plainly, rtol=0.06)
    assert (
        len(run("inspection", path.with_stem("20170213"), "--line", "a", "--time", "2017-02-13")[0])
        == 20
    )
