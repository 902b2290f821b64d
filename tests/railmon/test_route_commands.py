import csv
import json
import math
from datetime import UTC, datetime
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pytest
import shapely

from drivers.files.route import read_route
from drivers.interface import InputError
from drivers.replay import ReplayDriver, ReplayOptions
from pipelines.route.network import Network
from pipelines.signal.geodesy import distance_m
from railmon.commands.gps import gps
from railmon.commands.route import route
from tests.support import railway
from tests.support.nmea import epoch
from tests.support.programs import railmon, records_in

NOON = 1_772_366_400
PLAN = {"main": railway.beside(np.arange(0, 2001, 20.0), 0)}
RIDE = railway.ride(PLAN, [("main", 1900, 100)], drift_m=1)
SPEEDS_MPS = np.abs(np.gradient(RIDE.chainage_m))
ROWS = [
    (NOON + each.elapsed_s, each.lat, each.lon, speed_mps)
    for each, speed_mps in zip(RIDE.sightings, SPEEDS_MPS.tolist(), strict=True)
]


def as_csv(rows):
    return "time,lat,lon\n" + "".join(f"{row[0]},{row[1]},{row[2]}\n" for row in rows)


def as_nmea(rows):
    return b"".join(epoch(*row) for row in rows).decode()


def as_gpx(rows, timed=True):
    points = (
        f'<trkpt lat="{lat}" lon="{lon}">'
        + f"<time>{datetime.fromtimestamp(unix_s, UTC).isoformat()}</time>" * timed
        + "</trkpt>"
        for unix_s, lat, lon, _ in rows
    )
    return f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("map.json").write_text(railway.geojson(PLAN))


def placed(log, lines="map.json"):
    if isinstance(log, str):
        Path("ride.log").write_text(log)
    gps(log if isinstance(log, Path) else Path("ride.log"), Path(lines), Path("fixes.jsonl"))
    return records_in(Path("fixes.jsonl").read_text())


def chainages_m(fixes):
    return np.array([fix["chainage_m"] for fix in fixes], float)


@pytest.mark.parametrize("form", [as_csv, as_nmea, as_gpx])
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 20), slice(50, 51)], ids=str)
def test_each_fix_of_any_log_gets_its_line_and_chainage(form, rows):
    fixes = placed(form(ROWS[rows]))
    assert chainages_m(fixes) == pytest.approx(RIDE.chainage_m[rows], abs=4)
    assert {fix["line"] for fix in fixes} == {"main"}


def test_a_jump_along_the_line_gets_no_chainage():
    rows = [*ROWS[:50], (ROWS[50][0], *ROWS[70][1:]), *ROWS[51:]]
    fixes = placed(as_csv(rows))
    assert [row for row, fix in enumerate(fixes) if not fix["line"]] == [50]
    assert (fixes[50]["chainage_m"], fixes[50]["flags"]) == (None, ["off_route", "jump"])


def test_repeated_rows_blank_times_and_a_second_ride_keep_their_records():
    repeated = [(row[0] + tenth / 10, *row[1:]) for row in ROWS[:60] for tenth in range(10)]
    fixes = placed(as_csv([*repeated, ("", *ROWS[60][1:]), *ROWS[:60]]))
    expected_m = [*np.repeat(RIDE.chainage_m[:60], 10), math.nan, *RIDE.chainage_m[:60]]
    assert chainages_m(fixes) == pytest.approx(expected_m, abs=4, nan_ok=True)


def test_a_ride_elsewhere_is_off_the_route(capsys):
    fixes = placed(as_csv([(time_s, lat + 1, *rest) for time_s, lat, *rest in ROWS]))
    assert {(fix["line"], fix["chainage_m"], *fix["flags"]) for fix in fixes} == {
        (None, None, "off_route")
    }
    assert "No fix is on the route" in capsys.readouterr().out


def test_a_track_without_times_makes_a_route_but_cannot_be_matched():
    with pytest.raises(InputError, match="no point with a time"):
        placed(as_gpx(ROWS, timed=False))
    assert not Path("fixes.jsonl").exists()
    route(Path("ride.log"))
    assert Network(read_route(Path("ride.geojson")).lines).length_m("ride") == pytest.approx(
        1800, abs=10
    )


def test_a_log_matches_on_the_route_made_from_it():
    Path("ride.nmea").write_text(as_nmea(ROWS))
    made = railmon("route", "ride.nmea", "--name", "coast line", "--out", "-")
    assert "coast line: 1.80 km" in made.stderr
    Path("made.json").write_text(json.dumps(json.loads(made.stdout)))
    fixes = placed(Path("ride.nmea"), "made.json")
    assert {fix["line"] for fix in fixes} == {"coast line"}
    assert chainages_m(fixes) == pytest.approx(1900 - RIDE.chainage_m, abs=6)


def test_nothing_is_overwritten_unasked():
    Path("ride.csv").write_text(as_csv(ROWS))
    Path("ride.geojson").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        route(Path("ride.csv"))
    with pytest.raises(InputError, match="already in use"):
        gps(Path("ride.csv"), Path("map.json"), Path("map.json"))
    Path("ride.csv").write_text(as_csv(ROWS[-15:]))
    with pytest.raises(InputError, match="moving train"):
        route(Path("ride.csv"), out=Path("ride.geojson"))
    assert Path("ride.geojson").read_text() == "mine"


def test_a_real_ride_agrees_with_the_reference(data):
    folder = data / "belgian-gnss"
    fixes = placed(folder / "log_28876_L36-B.csv", folder / "network_airport.geojson")
    reference = list(csv.DictReader((folder / "log_28876-expected.csv").read_text().splitlines()))
    same = [(a, b) for a, b in zip(fixes, reference, strict=True) if a["line"] == b["line"]]
    assert len(same) >= 0.97 * len(fixes)
    # The reference measures on a sphere, which here is 0.3 % short: 5.04 m along one line.
    apart_m = np.abs([a["chainage_m"] - float(b["chainage_m"]) for a, b in same])
    assert np.mean(apart_m <= 5) > 0.99
    assert (apart_m < 0.5 + 0.0032 * chainages_m(a for a, _ in same)).all()


@pytest.mark.parametrize(("log", "least"), [("29083", 0.6), ("28573", 0.35)])
def test_real_rides_with_wrong_fixes_make_no_impossible_move(data, log, least):
    lines = data / "belgian-gnss" / "network_airport.geojson"
    network = Network(read_route(lines).lines)
    fixes = placed(next(lines.parent.glob(f"log_{log}_*.csv")), lines)
    on = [fix for fix in fixes if fix["line"]]
    assert len(on) > least * len(fixes)
    for a, b in pairwise(on):
        interval = datetime.fromisoformat(b["time"]) - datetime.fromisoformat(a["time"])
        ends = (
            *network.point_at(a["line"], a["chainage_m"]),
            *network.point_at(b["line"], b["chainage_m"]),
        )
        assert distance_m(*ends) < 35 * interval.total_seconds()
    visits = [line for line, _ in groupby(fix["line"] for fix in on)]
    assert len(visits) == len(set(visits))


def test_a_real_log_full_of_jumps_gives_a_route_that_lies_on_the_map(data):
    folder = data / "belgian-gnss"
    route(folder / "log_29083_L36-A.csv", out=Path("made.json"))
    (made,) = read_route(Path("made.json")).lines
    lines = read_route(folder / "network_airport.geojson").lines
    scale = [111_250 * math.cos(math.radians(50.89)), 111_250]
    track = shapely.MultiLineString([np.c_[line.lon, line.lat] * scale for line in lines])
    assert shapely.distance(shapely.points(np.c_[made.lon, made.lat] * scale), track).max() < 20


def test_a_gpx_file_gives_a_replay_the_same_fixes_as_a_table():
    def fixes(name, text):
        Path(name).write_text(text)
        replay = ReplayDriver(Path("log.csv"), ReplayOptions(Path(name)))
        return [fix for block in replay.blocks() for fix in block.fixes]

    samples = (f"{NOON + row / 100:.2f},{9.8 + row % 7 / 100}\n" for row in range(1000))
    Path("log.csv").write_text("time,body_z\n" + "".join(samples))
    assert len(from_gpx := fixes("ride.gpx", as_gpx(ROWS))) == 10
    assert from_gpx == fixes("ride.csv", as_csv(ROWS))
