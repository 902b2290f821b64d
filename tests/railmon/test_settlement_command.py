"""`railmon settlement`, its reader, its page and its Python function."""

import re
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from depot.report.page import page
from depot.report.settlement import sections
from drivers.files.settlement import read_settlement
from drivers.interface import InputError
from pipelines.prognosis.settlement.settings import SettlementSettings
from railmon.cli import app
from railmon.settling import settlement
from tests.support.programs import records_in

MANUAL = Path(__file__).parents[2] / "docs" / "settlement.md"
PLAIN = "cycles,strain\n0,0\n1000,0.004\n4000,0.006\n16000,0.008\n"
DATED = (
    "date,settlement_mm,tamping\n2026-01-01,9,0\n2026-01-02,,1\n"
    "2026-01-03,2,\n2026-01-06,3,0\n2026-01-18,4,no\n"
)


@pytest.fixture
def run(tmp_path):
    def run(text, *options, config="particles = 500"):
        (tmp_path / "s.csv").write_text(text)
        (tmp_path / "s.toml").write_text(f"[settlement]\n{config}")
        arguments = [tmp_path / "s.csv", "--config", tmp_path / "s.toml", "--out", "-", *options]
        done = CliRunner().invoke(app, ["settlement", *map(str, arguments)], catch_exceptions=False)
        return records_in(done.stdout), done.stderr

    return run


def test_nottingham(data):
    cycles, strain = np.loadtxt(data / "nottingham-settlement.csv", delimiter=",", skiprows=1).T
    found = {each["cycles"]: each for each in settlement(cycles, strain, 0.0125)}
    for count in (10_000, 20_000, 50_000):
        assert found[count]["eol_p05"] < 65_500 < found[count]["eol_p95"]
    assert found[50_000]["eol_median"] == pytest.approx(65_500, rel=0.25)
    assert found[75_000]["crossed_cycles"] == pytest.approx(65_500, abs=50)


def test_the_command_and_the_function_agree_and_options_win(run):
    found, said = run(PLAIN, "--limit", 0.01, config="particles = 500\nlimit_mm = 20")
    assert found == settlement([0, 1e3, 4e3, 16e3], [0, 0.004, 0.006, 0.008], 0.01, particles=500)
    assert f"{found[-1]['eol_median']:,}" in said


def test_dates_and_millimetres_are_cycles_and_strain(run):
    options = ["--limit-mm", 5, "--depth-mm", 500, "--mgt-per-year", 7.305, "--delay-days", 30]
    last = run(DATED, *options)[0][-1]
    plain = run(PLAIN, "--limit", 0.01, "--delay", 30_000)[0][-1]
    assert (last["cycles"], last["time"]) == (17_000, "2026-01-18T00:00:00.000Z")
    assert last["rul_median"] == pytest.approx(plain["rul_median"], abs=1)
    assert last["delay_risk"] == plain["delay_risk"]
    end = date(2026, 1, 18) + timedelta(days=plain["rul_median"] // 1000)
    assert last["eol_median_date"] == end.isoformat()


@pytest.mark.parametrize(
    "text",
    [
        "Cycles;Strain (%)\n1000;0,4\n4000;0,6\n",
        "cycles;strain\n1000;0,4 %\n4000;0,6%\n",
        "Rig 2\n\nstrain_percent\tload cycles\n0.4\t1e3\n0.6\t4000.000\n",
        "date,cycles,strain\n2026-01-01,1000,4e-3\n2026-01-02,4000,.006",
    ],
)
def test_other_spellings_read_the_same(log, text):
    series, _ = read_settlement(log(text.encode()))
    assert series.when.tolist() == [1000, 4000]
    assert series.values == pytest.approx([0.004, 0.006])


@pytest.mark.parametrize(
    ("text", "config", "words"),
    [
        (PLAIN, "", "no limit is given"),
        (PLAIN, "limit = 1.25", "for 1.25 % give 0.0125"),
        (PLAIN, "limit = 0.01\nkapa = 1", "Did you mean 'kappa'"),
        (PLAIN, "limit = 0.01\nvoids_ratio = 1.5", "denser than its critical state"),
        (PLAIN, "limit = 0.01\ndelay_days = 5", "needs the traffic"),
        (PLAIN, "limit = 0.01\nhorizon_cycles = 1e4", "line 5: .* Raise horizon_cycles"),
        (DATED, "limit = 0.01", "it has dates, so the traffic is needed"),
        ("cycles,strain\n1000,0.17\n2000,0.45\n", "limit = 0.01", "line 3: .* per cent"),
        ("cycles,strain\n1000,-0.002\n", "limit = 0.01", "line 2: .* sign"),
        ("cycles,strain\n,0.002\n", "limit = 0.01", "line 2: the cycles are missing"),
        ("cycles,strain\n1000,\n", "limit = 0.01", "no measurement"),
        ("cycles;strain\n625;2e-3\n1.250;4e-3\n", "limit = 0.01", "line 3: .* thousands"),
        ("cycles (1000),strain\n5,0.002\n", "limit = 0.01", "the unit of column"),
        ("date,strain\n01/02/2026,0.002\n", "limit = 0.01", "line 2: .* not a date"),
        ("cycles,strain,tamping\n5,0.002,soon\n", "limit = 0.01", "Write 1 or 0"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_mend(run, text, config, words):
    with pytest.raises(InputError, match=words):
        run(text, config=config)


@pytest.mark.parametrize("cycles", [[1, 2, 3], ["a", "b"], np.array([1, 2], "datetime64[D]")])
def test_the_function_refuses_bad_arrays(cycles):
    with pytest.raises(InputError):
        settlement(cycles, [0.001, 0.002], 0.01)


def test_the_page_shows_each_series_and_the_manual_names_everything(run):
    options = ["--limit", 0.04, "--cycles-per-day", 1000, "--delay", 10, "--reference-eol", 1e5]
    dated = run(DATED, *options, "--preset", "paper")[0]
    plain, datum = (run(text, "--limit", 0.01)[0] for text in (PLAIN, "cycles,strain\n0,0\n"))
    found = sections([*dated, {"kind": "ride"}, *plain, *datum])
    titles = ["Settlement", "End of life", "Evidence"]
    assert [each.title for each in found] == [*titles, *titles, "Settlement"]
    assert f"{plain[-1]['eol_median']:,}" in page("Ballast", found)

    named = set(re.findall(r"`(\w+)`", MANUAL.read_text()))
    fields = {re.sub("^(average|physics|log)_eol", "eol", name) for name in dated[-1]}
    assert (fields | set(SettlementSettings.model_fields)) - named == set()
