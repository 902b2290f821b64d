import gzip
import json

import pytest

from drivers.files.route import read_route
from drivers.interface import InputError

EAST, NORTH = [[5, 52], [5.01, 52]], [[5.01, 52], [5.01, 52.01]]


def feature(points=EAST, kind="LineString", **properties):
    geometry = {"type": kind, "coordinates": points}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": features, **members}


def read(log, document):
    return read_route(
        log(document if isinstance(document, bytes) else json.dumps(document).encode())
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "gzip"])
def test_names_and_points_survive_any_unicode_encoding(log, encoding):
    text = json.dumps(feature([[5, 52, 30], [5.01, 52]], name="Liège"), ensure_ascii=False)
    data = gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding)
    (line,) = read(log, data).lines
    assert (line.name, line.lon.tolist(), line.lat.tolist()) == ("Liège", [5, 5.01], [52, 52])


@pytest.mark.parametrize(
    ("document", "names"),
    [
        (feature()["geometry"], ["line"]),
        (feature(id=0, name="other"), ["0"]),
        (feature(id=None, NAME=" a ") | {"id": 3}, ["a"]),
        (feature() | {"id": 7.0, "properties": None}, ["7"]),
        (feature([EAST, NORTH], "MultiLineString", id="a"), ["a"]),
        (feature([NORTH, EAST], "MultiLineString", id="a"), ["a.1", "a.2"]),
        (
            collection(
                feature(id="a"), crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
            ),
            ["a"],
        ),
    ],
)
def test_how_lines_are_named(log, document, names):
    assert [line.name for line in read(log, document).lines] == names


def test_other_geometry_is_left_out_with_a_note(log):
    others = feature([5, 52], "Point"), feature([[5, 52], [5, 52]]), {"geometry": None}
    route = read(log, collection(*others, feature(id="a")))
    assert len(route.lines) == 1
    assert "1 × Point, 1 × line of no length, 1 × feature without geometry" in route.notes[0]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (collection(feature(id="a"), feature(NORTH, name="a")), "feature 2 is named 'a', as is"),
        (collection(feature(id="a"), feature(NORTH)), "feature 2 has no name"),
        (feature([[156757, 175134], [156768, 175131]]), "point 1.*projected"),
        (feature([[35, 139], [35.1, 139]]), "longitude first"),
        (feature([[5, 52], [0, 0]]), "over 1,000 km"),
        (feature([[5, 52], [5, None]]), "point 2.*two numbers"),
        (feature([[5, 52], [5]]), "not a list of"),
        (feature([5, 52]), "not a list of"),
        (feature(id="a\nb"), "control character"),
        (collection(feature(), crs={"properties": {"name": "EPSG:31370"}}), "31370"),
        (feature([5, 52], "Point"), "no line, only 1 × Point"),
        ([1, 2], "not GeoJSON"),
        (b'{"type": "Feature",\n "geom', "line 2, column 2"),
        (b"time,lat,lon\n", "railmon route"),
        (b'{"name": "Li\xe8ge"}', "UTF-8"),
        (b"[" * 100_000, "not GeoJSON"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_route_is_refused_with_its_cause(log, document, message):
    with pytest.raises(InputError, match=message):
        read(log, document)
