import json

import pytest
from typer.testing import CliRunner

from drivers.interface import InputError
from railmon.cli import app
from tests.support.depot import HOSTILE, record


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def opened(page, path):
    page.on("dialog", lambda dialog: page.errors.append("a script ran"))
    page.on(
        "request",
        lambda request: request.url.startswith("http") and page.errors.append(request.url),
    )
    page.goto(path.as_uri())
    page.wait_for_function("[...document.querySelectorAll('.plotly-graph-div')].every(e => e.data)")
    return page.locator("h2").all_text_contents()


def test_a_replay_becomes_one_page_that_needs_no_network(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("simulate", "--out", "a.csv", "--duration", 25, "--dip", 450)
    route = json.loads((tmp_path / "a-route.geojson").read_text())
    route["features"][0]["properties"]["id"] = f"</script>{HOSTILE}"
    (tmp_path / "a-route.geojson").write_text(json.dumps(route))
    run(
        "replay",
        "a.csv",
        "--gps",
        "a-gps.csv",
        "--route",
        "a-route.geojson",
        "--out",
        "a.jsonl",
        "--profile",
        "p.csv",
    )
    run("report", "a.jsonl", "--profile", "p.csv")
    page = request.getfixturevalue("page")  # Only now, as its event loop would be in the way.
    titles = opened(page, tmp_path / "a.html")
    assert {"Alarms", "Map", "Speed", "Ride", "Profile", "Roughness", "Short waves"} <= set(titles)
    assert f"</script>{HOSTILE}" in page.locator("body").inner_text()
    assert page.locator("img").count() == 0

    run("gps", "a-gps.csv", "--out", "fixes.jsonl")
    assert "map, speed" in run("report", "fixes.jsonl", "--html", "fixes.html").stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no records"),
        ("time,body_z\n0,1\n", "line 1: this is not a record"),
        (
            json.dumps(record("roughness", 1, left_d1_sd_mm="high")),
            "line 1: left_d1_sd_mm should be a valid number",
        ),
    ],
)
def test_what_is_not_records_is_refused_and_no_page_is_made(tmp_path, text, words):
    (tmp_path / "a.jsonl").write_text(text)
    with pytest.raises(InputError, match=words):
        run("report", tmp_path / "a.jsonl")
    assert not (tmp_path / "a.html").exists()


def test_a_cut_last_line_and_an_unknown_kind_are_told(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"kind": "novel"}\n{"kind": "ri')
    assert "its last line, 2, is cut" in run("report", tmp_path / "a.jsonl").stderr
    assert "<td>novel</td>" in (tmp_path / "a.html").read_text()
