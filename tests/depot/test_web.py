"""The API, and who is let in."""

import base64
import http.client
import json
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest
from typer.testing import CliRunner

from depot.report import maps
from depot.store.database import Database
from depot.web import accounts
from drivers.files.observations import read_observations
from drivers.interface import InputError
from railmon.cli import app
from tests.support.depot import HOSTILE, depot_thread


def basic(name, password):
    return "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()


def raw(depot, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(depot.url).netloc)
    connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
    answer = connection.getresponse()
    answer.read()
    connection.close()
    return answer


def test_the_api_lists_pages_and_filters(depot):
    assert [each["unit"] for each in depot("units")] == [HOSTILE, "emu"]
    assert [r["seq"] for r in depot("records?unit=emu&kind=ride&limit=2")] == [659, 660]
    first = depot("records?unit=emu&kind=ride&limit=1&after=2020-01-01")[0]
    assert depot(f"records?unit=emu&kind=ride&before={first['time']}") == [first]
    worst = depot("segments?line=main")
    assert depot("segments?line=main&skip=3&limit=2")[0]["segment"] == worst[3]["segment"]
    assert worst[0]["days_left"] < worst[0]["days_to_limit"]
    assert len(depot("segment?name=main:000900")["states"]) == 60
    assert "neither JSON" in depot("rejects")[0]["reason"]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("records", "Give unit or segment"),
        ("segments?limit=1e9", "limit must be a whole number"),
        ("records?unit=emu&after=soon", "after must be a date"),
        ("alarms?status=new", "status must be one of"),
        ("alarms/x", "id must be a whole number"),
        ("segment?name=a%00b", "is not text"),
    ],
)
def test_a_bad_request_is_told_why(depot, path, words):
    code, text = depot.ask(f"api/v1/{path}")
    assert (code, words in json.loads(text)["error"]) == (400, True)


def test_the_exported_observations_are_what_calibration_reads(depot, tmp_path):
    (tmp_path / "obs.csv").write_text(depot.ask("api/v1/export/observations.csv")[1])
    histories = read_observations([tmp_path / "obs.csv"]).histories
    assert (len(histories["main:000900"]), len(histories[f"{HOSTILE}:000100"])) == (60, 10)


def test_a_program_uploads_and_work_in_the_future_is_refused(depot):
    table = "time,segment,source,top6_mm,align10_mm\n{},new:000100,trc,4,2\n"
    code, text = depot.ask(
        "api/v1/observations", table.format("2026-01-01").encode(), Content_Type="text/csv"
    )
    assert (code, "not on the map" in text) == (200, True)
    code, text = depot.ask(
        "api/v1/observations", table.format("2090-01-01").encode(), Content_Type="text/csv"
    )
    assert (code, "in the future" in text) == (400, True)


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Host": "other.example", "Origin": "http://other.example"},
    ],
    ids=str,
)
def test_another_sites_page_changes_nothing(depot, headers):
    number = depot("alarms?type=limit")[0]["id"]
    for prefix in "", "/api/v1":
        assert raw(depot, "POST", f"{prefix}/alarms/{number}/acknowledge", **headers).status == 403
    assert depot(f"alarms/{number}")["acknowledged"] is None


def test_off_loopback_it_needs_a_user(make_depot):
    config = make_depot(listen="192.0.2.1:0")
    options = ["depot", "--database", config.depot.database, "--listen", config.depot.listen]
    refusal = CliRunner().invoke(app, options).exception
    assert isinstance(refusal, InputError)
    assert "--set-password" in str(refusal)


def test_with_a_login_nothing_is_given_to_a_stranger(make_depot):
    config = make_depot(require_login=True)
    options = ["depot", "--database", config.depot.database, "--set-password", "ada"]
    assert "10 characters" in str(CliRunner().invoke(app, options, input="short\n").exception)
    assert CliRunner().invoke(app, options, input="correct horse\n").exit_code == 0
    form = {"Content_Type": "application/x-www-form-urlencoded"}
    with depot_thread(config) as depot:
        for path in "/api/v1/units", "/api/v1/health", "/api/v1/export/segments.csv":
            assert raw(depot, "GET", path).status == 401
        for path in "/", "/map", "/data":
            assert raw(depot, "GET", path).getheader("Location").startswith("/login")
        assert (
            raw(depot, "GET", "/api/v1/units", Authorization=basic("ada", "correct horse")).status
            == 200
        )

        answer = raw(
            depot, "POST", "/login?next=//other.example", "name=ada&password=correct+horse", **form
        )
        assert (answer.getheader("Location"), "HttpOnly" in answer.getheader("Set-Cookie")) == (
            "/",
            True,
        )
        cookie = answer.getheader("Set-Cookie").partition(";")[0]
        assert "frame-ancestors 'none'" in raw(depot, "GET", "/", Cookie=cookie).getheader(
            "Content-Security-Policy"
        )
        assert raw(depot, "GET", "/", Cookie=cookie).status == 200
        raw(depot, "POST", "/logout", Cookie=cookie)
        assert raw(depot, "GET", "/", Cookie=cookie).status == 303

        tries = [
            raw(depot, "GET", "/api/v1/units", Authorization=basic("ada", n)).status
            for n in range(6)
        ]
        assert tries == [401] * 5 + [429]
    with Database(config.depot.database) as database:
        accounts.remove_user(database, "ada")
        assert not accounts.is_password(database, "ada", "correct horse")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--database", "mysql://x"], "A database is a file's path"),
        (["--database", "absent/d.sqlite"], "its folder does not exist"),
        (["--database", "notes.txt"], "cannot be opened"),
        (["--listen", "8080"], "HOST:PORT"),
        (["--share-group", "all"], "needs a broker of its own"),
        (["--share-group", "all", "--broker", "mqtt://127.0.0.1:{}"], "PostgreSQL"),
        (["--port", "{}", "--broker-port", "0"], "it is in use"),
        (["--broker-port", "{}"], "is in use"),
    ],
)
def test_a_mistake_at_the_start_is_named(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("Not a database, and not to be overwritten. " * 9)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = [each.format(taken.getsockname()[1]) for each in options]
        refusal = CliRunner().invoke(app, ["depot", *options]).exception
    assert isinstance(refusal, InputError)
    assert words in str(refusal)


def test_a_crowded_map_keeps_the_worst_and_its_tiles_are_the_right_ones():
    random = np.random.default_rng(0)
    lat, lon = random.uniform(50, 52, 30_000), random.uniform(5, 8, 30_000)
    grades = np.where(np.arange(30_000) < 5, 0, 4)
    plot = maps.track_map([str(n) for n in range(30_000)], lat, lon, grades, maps.CLASS_SCALE)
    assert sum(len(trace.x) for trace in plot.data) <= maps.MOST_POINTS
    assert sorted(plot.data[-1].customdata) == ["0", "1", "2", "3", "4"]

    # At zoom 15, the Brandenburg Gate is in tile 17601, 10746 of every web map.
    plot = maps.track_map(["gate"], [52.5163], [13.3777], [0], maps.CLASS_SCALE)
    maps.add_tiles(plot, "https://tiles.example/{z}/{x}/{y}.png")
    x, y = plot.data[-1].x[0], plot.data[-1].y[0]
    (under,) = [t for t in plot.layout.images if 0 <= x - t.x < t.sizex and 0 <= t.y - y < t.sizey]
    zoom, column, row = map(int, under.source[22:-4].split("/"))
    assert (column >> (zoom - 15), row >> (zoom - 15)) == (17601, 10746)
