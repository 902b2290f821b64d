"""Circuit logs, matrices, profiles on a route, records and tables of fixes."""

import io
import json
from unicodedata import normalize

import numpy as np
import pytest
from scipy.io import savemat

from drivers.files.circuits import layout_around, read_circuit_log
from drivers.files.fixes import GpsFile
from drivers.files.line_profiles import read_line_profiles
from drivers.files.matrices import read_matrices
from drivers.files.observations import read_observations
from drivers.files.series import read_series
from drivers.interface import InputError

MATRICES = {name: [[1.0, 2.0], [3.0, 4.0]] for name in "ABCD"}
ON_ROUTE = "left_mm,right_mm,chainage_m,line\n"


def test_a_sections_name_may_end_like_a_unit(log):
    text = b"time (days),rain_mm_h,TC-G,A1 (up),B1 (mA)\n0,2,0.4,0.5,600\n1,0,0.4,0.5,600\n"
    found = read_circuit_log(log(text), layout_around("TC-G", ["A1 (up)"], ["B1 (mA)"], 0.2))
    assert (found.times_s.tolist(), found.rain.tolist()) == ([0, 86_400], [2, 0])
    np.testing.assert_allclose(found.currents_a[0], [0.4, 0.5, 0.6])
    with pytest.raises(InputError, match="TC-G"):
        read_circuit_log(log(text), layout_around("TC-M", [], [], 0.2))


@pytest.mark.parametrize("day", [46_082, 20_260_301])
def test_days_are_not_taken_for_a_circuits_seconds(log, day):
    path = log(f"time,A1\n{day},0.4\n{day + 1},0.4\n".encode())
    with pytest.raises(InputError, match="day numbers"):
        read_circuit_log(path, layout_around("A1", [], [], 0.2))


def test_a_workspaces_other_variables_are_not_taken_for_the_matrices(log):
    text = json.dumps(MATRICES | {"d": [[0.92]], "E": 2.1e11, "by": "Müller"}, ensure_ascii=False)
    assert read_matrices(log(text.encode("cp1252")))["d"] == MATRICES["D"]


def test_a_descriptor_model_is_refused(log):
    assert read_matrices(log(json.dumps(MATRICES | {"E": [[1, 0], [0, 1]]}).encode()))
    with pytest.raises(InputError, match="has a matrix E"):
        read_matrices(log(json.dumps(MATRICES | {"E": [[1, 0], [0, 1813]]}).encode()))


@pytest.mark.parametrize("name", ["m.mat", "m.npz"])
def test_damaged_matrices_are_right_or_refused(tmp_path, name):
    file = io.BytesIO()
    if name == "m.mat":
        savemat(file, MATRICES, do_compression=True)
    else:
        np.savez_compressed(file, **MATRICES)
    data, path = file.getvalue(), tmp_path / name
    for at in range(130, len(data), 7):
        path.write_bytes(data[:at] + bytes([data[at] ^ 255]) + data[at + 1 :])
        try:
            assert list(read_matrices(path).values()) == list(MATRICES.values())
        except InputError as error:
            assert "7.3" not in str(error).removeprefix(str(path))  # noqa: PT017


def test_a_reference_profile_lies_at_its_chainage_not_its_distance(log):
    rows = "".join(f"{n},{5000 + n},1,2\n" for n in range(60))
    path = log(f"distance_m,chainage_m,left_mm,right_mm\n{rows}".encode())
    assert read_line_profiles(path, ["a"])[0][0].chainage_m[0] == 5000


def test_a_lines_accents_may_be_composed_either_way(log):
    text = normalize("NFD", f"{ON_ROUTE}1,2,7,Köln\n1,2,8,Köln\n1,2,9")
    (profile,), notes = read_line_profiles(log(text.encode()), ["Köln"])
    assert (profile.line, profile.chainage_m.tolist()) == ("Köln", [7, 8])
    assert "its last line, 4, is incomplete" in notes[0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [("1,2,7,a\n1,8,a\n1,2,9,a\n", "line 3: it has too few"), ("1,2,,a\n1,2,,a\n", "no row on")],
)
def test_a_reference_profile_with_holes_in_its_rows_is_refused(log, rows, words):
    with pytest.raises(InputError, match=words):
        read_line_profiles(log((ON_ROUTE + rows).encode()), ["a"])


def test_files_of_records_may_be_joined_with_their_byte_order_marks(log):
    record = {"kind": "geometry", "time": "2026-03-01", "top6_mm": 3}
    data = b"".join(f"{json.dumps(record | {'segment': s})}\n".encode("utf-8-sig") for s in "abc")
    assert list(read_observations([log(data)]).histories) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("heading", "first", "second", "step_s", "is_dated"),
    [
        ("time", "9.30", "10.15", 2700, True),
        ("time", "12.30.05", "12.30.45", 40, True),
        ("time (s)", "9.30", "10.15", 0.85, False),
        ("time", "0.00", "0.25", 0.25, False),
        ("time", "9.30", "9.75", 0.45, False),
    ],
)
def test_a_time_of_day_beside_its_date_may_have_points(
    log, heading, first, second, step_s, is_dated
):
    text = f"date;{heading};value\n1.3.2026;{first};1\n1.3.2026;{second};2\n"
    series = read_series(log(text.encode()))
    assert series.elapsed_s.tolist() == pytest.approx([0, step_s])
    assert (series.start_unix_s is not None) == is_dated
    assert any("read as a time of day" in note for note in series.notes) == is_dated


def test_a_fixs_units_are_those_of_its_headings(log):
    text = b"time,lat (rad),lon (rad),accuracy (mm),speed_km_h\n0,0.9,0.1,2500,72\n"
    (fix,) = GpsFile(log(text)).fixes(0)
    found = fix.lat, fix.lon, fix.accuracy_m, fix.speed_mps
    assert found == pytest.approx((51.56620, 5.729578, 2.5, 20))


def test_a_speed_that_nothing_checks_is_said_to_be_taken_as_metres_a_second(log):
    assert "taken as m/s" in GpsFile(log(b"time,speed\n0,100\n")).notes()[0]


def test_degrees_west_are_not_mirrored(log):
    headings = b"time,latitude,N/S,longitude,E/W\n"
    with pytest.raises(InputError, match="'longitude' has no sign, and the next one says W"):
        GpsFile(log(headings + b"0,51.5,N,2.5,W\n"))
    for cells, lon in (b"-2.5,W", -2.5), (b"2.5,E", 2.5):
        assert next(GpsFile(log(headings + b"0,51.5,N," + cells)).fixes(0)).lon == lon
