"""A route: the named lines of a GeoJSON file."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.text import TextFile
from drivers.interface import InputError
from pipelines.inputs import Floats
from pipelines.lines import Line
from pipelines.signal import geodesy

MAX_BYTES = 1 << 29
MAX_NAME_CHARACTERS = 200
LONGEST_EDGE_M = 1_000_000.0
SHORTEST_LINE_M = 0.01
PARTS_MEET_M = 0.5
# WGS 84, and datums within 2 m of it: ETRS89, NAD83, GDA94, GDA2020 and JGD2011.
DEGREE_SYSTEMS = r"CRS:?84h?|\b(4326|4979|4258|4937|4269|4283|7844|6668)"
CONVERT = "Export it in WGS 84 degrees, as with `ogr2ogr -t_srs EPSG:4326 new.geojson old.geojson`."


@dataclass(frozen=True)
class Route:
    lines: list[Line]
    notes: list[str]


def read_route(path: Path) -> Route:
    document = _document(path)
    lines: dict[str, tuple[str, Line]] = {}
    skipped: Counter[str] = Counter()
    unnamed, notes = [], []
    for place, feature in _features(path, document):
        where = f"{path}, {place}"
        parts = _joined(list(_parts(where, feature.get("geometry"), skipped)), skipped)
        if not parts:
            continue
        name = _name(where, feature)
        if name is None:
            unnamed.append(where)
            name = "line"
        # A name made from the order of features would pass to another line after an edit.
        if unnamed and lines:
            raise InputError(
                f"{unnamed[0]} has no name. Give each line an `id` or `name` property."
            )
        if len(parts) > 1:
            notes.append(f"{where} is in {len(parts)} separate parts, named {name}.1 and so on.")
        for number, points in enumerate(parts, 1):
            line = Line(f"{name}.{number}" if len(parts) > 1 else name, points[:, 1], points[:, 0])
            if line.name in lines:
                raise InputError(
                    f"{where} is named {line.name!r}, as is {lines[line.name][0]}. Give each line "
                    "an `id` property of its own, or join the two into one line."
                )
            lines[line.name] = place, line
    left_out = ", ".join(f"{count:,} × {kind}" for kind, count in skipped.items())
    if not lines:
        raise InputError(
            f"{path} has no line{f', only {left_out}' if skipped else ''}. Give LineString "
            "features, or make a route from a position log with `railmon route`."
        )
    if unnamed:
        notes.append(f"The line in {path} has no `id` or `name`, and is called 'line'.")
    if skipped:
        notes.append(f"Left out of {path}: {left_out}.")
    return Route([line for _, line in lines.values()], notes)


def _document(path: Path) -> Any:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the GeoJSON file in it.")
    data = bytearray()
    for piece in TextFile(path).byte_chunks():
        data += piece
        if len(data) > MAX_BYTES:
            raise InputError(
                f"{path} is over {MAX_BYTES >> 20} MB. Keep only the lines that the trains use."
            )
    if not data.strip():
        raise InputError(f"{path} is empty. Give a GeoJSON file with the lines of the route.")
    try:
        return json.loads(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not Unicode text, at byte {error.start:,}. Save it as GeoJSON in UTF-8."
        ) from error
    except json.JSONDecodeError as error:
        mend = (
            "Mend it there, or export it again."
            if error.doc.lstrip().startswith("{")
            else "Convert a map to GeoJSON, or make a route from a position log with "
            "`railmon route`."
        )
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}, is not JSON: {error.msg}. {mend}"
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not GeoJSON. Export it again.") from error


def _features(path: Path, document: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    kind = document.get("type") if isinstance(document, dict) else None
    if not isinstance(kind, str) or kind == "Topology":
        raise InputError(f"{path} is JSON but not GeoJSON. Give a FeatureCollection of lines.")
    if (system := document.get("crs")) and not re.search(
        rf"({DEGREE_SYSTEMS})\b", stated := json.dumps(system), re.IGNORECASE
    ):
        raise InputError(f"{path} has the coordinate system {stated[:120]}. {CONVERT}")
    if kind != "FeatureCollection":
        yield "its feature", document if kind == "Feature" else {"geometry": document}
        return
    if not isinstance(features := document.get("features"), list):
        raise InputError(f"{path} has no list of `features`. Export it again.")
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict):
            raise InputError(f"{path}, feature {number} is not an object. Export it again.")
        yield f"feature {number}", {"geometry": feature} if "coordinates" in feature else feature


def _name(where: str, feature: dict[str, Any]) -> str | None:
    properties = feature.get("properties")
    properties = properties if isinstance(properties, dict) else {}
    any_case = {key.strip().lower(): value for key, value in properties.items()} | properties
    for value in any_case.get("id"), any_case.get("name"), feature.get("id"):
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, str | int | float) and (name := str(value).strip()):
            if problem := name_problem(name):
                raise InputError(f"{where}: its name {problem}. Rename it.")
            return name
    return None


def name_problem(name: str) -> str | None:
    if not 0 < len(name.strip()) <= MAX_NAME_CHARACTERS:
        return f"must have 1 to {MAX_NAME_CHARACTERS} characters"
    if re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
        return "has a control character"
    return None


def _parts(where: str, geometry: Any, skipped: Counter[str]) -> Iterator[Floats]:
    kind = geometry.get("type") if isinstance(geometry, dict) else "feature without geometry"
    if kind == "LineString":
        yield _points(where, geometry.get("coordinates"))
    elif kind == "MultiLineString":
        parts = geometry.get("coordinates")
        yield from (_points(where, part) for part in (parts if isinstance(parts, list) else [None]))
    elif kind == "GeometryCollection" and isinstance(geometry.get("geometries"), list):
        for member in geometry["geometries"]:
            yield from _parts(where, member, skipped)
    else:
        skipped[str(kind)[:40]] += 1


def _points(where: str, coordinates: Any) -> Floats:
    """Rows of longitude and latitude."""
    try:
        points = np.array([point[:2] for point in _lists(coordinates)], float)
        points = points.reshape(len(coordinates), 2)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{where}: its coordinates are not a list of [longitude, latitude]. Export it again."
        ) from error
    for row in np.flatnonzero(~(np.abs(points) <= (180, 90)).all(axis=1))[:1]:
        lon, lat = points[row]
        mend = f"It seems to be projected. {CONVERT}"
        if not np.isfinite(lon + lat):
            mend = "Give two numbers."
        elif abs(lon) <= 90 and abs(lat) <= 180:
            mend = "GeoJSON has longitude first: swap the two."
        raise InputError(f"{where}, point {row + 1}: [{lon:g}, {lat:g}] is not in degrees. {mend}")
    for row in np.flatnonzero(_steps_m(points) > LONGEST_EDGE_M)[:1]:
        raise InputError(
            f"{where}: points {row + 1} and {row + 2} are over {LONGEST_EDGE_M / 1000:,.0f} km "
            "apart. Remove the stray one, and check that the coordinates are degrees."
        )
    return points


def _lists(values: Any) -> list[list[Any]]:
    if not isinstance(values, list) or not all(isinstance(each, list) for each in values):
        raise TypeError
    return values


def _steps_m(points: Floats) -> Floats:
    """Roughly."""
    east, north = np.diff(points, axis=0).T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(points[1:, 1]))
    return np.asarray(np.radians(np.hypot(east, north)) * geodesy.EQUATOR_RADIUS_M)


def _joined(parts: list[Floats], skipped: Counter[str]) -> list[Floats]:
    """A part that starts where the one before it ends carries that one on."""
    runs: list[list[Floats]] = []
    for part in parts:
        if _steps_m(part).max(initial=0) < SHORTEST_LINE_M:
            skipped["line of no length"] += 1
        elif runs and _steps_m(np.array([runs[-1][-1][-1], part[0]]))[0] <= PARTS_MEET_M:
            runs[-1].append(part[1:])
        else:
            runs.append([part])
    return [np.concatenate(run) for run in runs]
