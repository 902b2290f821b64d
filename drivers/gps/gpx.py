"""A GPX 1.0 or 1.1 file, read as a stream."""

import codecs
import math
import re
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from drivers.files.clock import Clock
from drivers.files.text import TextFile
from drivers.gps.epochs import MAX_SPEED_MPS, RANGE_ERROR_M, is_on_earth
from drivers.interface import InputError
from pipelines.inputs import Fix

HEAD_POINTS = 100
MAX_DEPTH = 64
MAX_VALUE_CHARACTERS = 200
MAX_TAG_BYTES = 1 << 22
# Whatever their namespace: GPX 1.1 has no speed, so each maker has an extension for it.
FIELDS = {"time", "speed", "hdop", "fix", "accuracy", "hacc"}


class GpxPoint(NamedTuple):
    unix_s: float | None
    speed_mps: float | None
    lat: float
    lon: float
    accuracy_m: float | None


class _XmlFile(TextFile):
    def pieces(self) -> Generator[str, None, None]:
        """Only digits matter, so the declared encoding, which editors leave stale, is ignored."""
        with closing(self.byte_chunks()) as chunks:
            head = next(chunks, b"")
            decoder = codecs.getincrementaldecoder(self._encoding(head))("replace")
            yield decoder.decode(head).lstrip("\ufeff \t\r\n").rstrip("\0")
            for chunk in chunks:
                yield decoder.decode(chunk).rstrip("\0")  # A power cut leaves zeros.


def is_gpx(path: Path) -> bool:
    """Judged by its start, whatever its name."""
    with closing(_XmlFile(path).pieces()) as pieces:
        head = next(pieces)
    found = head.startswith("<") and re.search(r"<(\w+:)?gpx[\s>/]", head)
    if not found and re.match(r"<\?xml|<kml", head):
        raise InputError(f"{path} is XML but not GPX. Convert it to GPX, NMEA or CSV.")
    return bool(found)


class _Parser:
    def __init__(self, path: Path, tag: str, left_out: Counter[str]):
        self._path, self._tag, self._left_out = path, tag, left_out
        self._points: list[GpxPoint] = []
        self._fields: dict[str, str] | None = None
        self._text = ""
        self._depth = self._bytes = 0
        self._expat = expat.ParserCreate("utf-8")
        self._expat.buffer_text = True
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end
        self._expat.CharacterDataHandler = self._characters
        self._expat.EntityDeclHandler = self._refuse_entity

    @property
    def is_complete(self) -> bool:
        return self._depth == 0

    def feed(self, text: str) -> list[GpxPoint]:
        self._bytes += len(data := text.encode())
        try:
            self._expat.Parse(data)
        except expat.ExpatError as error:
            raise self._error(
                f"the XML is broken ({expat.ErrorString(error.code)}). Mend it there, or export "
                "the track again"
            ) from error
        if self._bytes - self._expat.CurrentByteIndex > MAX_TAG_BYTES:
            raise self._error("a tag or comment does not end. Export the track again")
        points, self._points = self._points, []
        return points

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._expat.CurrentLineNumber}: {problem}.")

    def _refuse_entity(self, *_: object) -> None:
        raise self._error("it declares an entity, which GPX has no use for. Remove the DOCTYPE")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth, self._text = self._depth + 1, ""
        if self._depth > MAX_DEPTH:
            raise self._error("tags are nested too deeply for GPX. Export the track again")
        if name.rpartition(":")[2] == self._tag:
            self._fields = {key: attributes.get(key, "") for key in ("lat", "lon")}

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:MAX_VALUE_CHARACTERS]

    def _end(self, name: str) -> None:
        self._depth -= 1
        name = name.rpartition(":")[2].lower()
        if self._fields is None:
            return
        if name == self._tag:
            self._add(self._fields)
            self._fields = None
        elif name in FIELDS and self._text:
            self._fields.setdefault(name, self._text.strip())

    def _add(self, fields: dict[str, str]) -> None:
        lat, lon, speed_mps, hdop, accuracy_m, hacc_m = (
            self._number(name, fields.get(name))
            for name in ("lat", "lon", "speed", "hdop", "accuracy", "hacc")
        )
        if fields.get("fix") == "none" or not is_on_earth(lat, lon):
            self._left_out["points without a position"] += 1
            return
        stated_m = (each for each in (accuracy_m, hacc_m, RANGE_ERROR_M * hdop) if each > 0)
        speed = speed_mps if 0 <= speed_mps <= MAX_SPEED_MPS else None
        unix_s = self._unix_s(fields.get("time"))
        self._points.append(GpxPoint(unix_s, speed, lat, lon, next(stated_m, None)))

    def _number(self, name: str, text: str | None) -> float:
        try:
            value = float(text or "nan")
        except ValueError:
            raise self._error(
                f"{name} is {(text or '')[:40]!r}. Write a plain number, with a decimal point"
            ) from None
        return value if math.isfinite(value) else math.nan

    def _unix_s(self, text: str | None) -> float | None:
        if text is None:
            return None
        try:
            moment = datetime.fromisoformat(text.upper())
        except ValueError:
            raise self._error(f"time is {text!r}. Write it as 2026-03-01T12:00:00Z") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class GpxLog:
    def __init__(self, path: Path):
        self.path = path
        self.file = _XmlFile(path)
        self._left_out: Counter[str] = Counter()
        self._is_cut = False

    def points(self) -> Generator[GpxPoint, None, None]:
        """From the top each time: those of all tracks, or of the routes if there is no track."""
        self._left_out.clear()
        for tag in "trkpt", "rtept":
            parser, found = _Parser(self.path, tag, self._left_out), False
            for piece in self.file.pieces():
                points = parser.feed(piece)
                found = found or bool(points)
                yield from points
            self._is_cut = not parser.is_complete
            if found or self._left_out:
                return
        raise InputError(f"{self.path} has no track points. Export a track, not waypoints.")

    def notes(self) -> list[str]:
        notes = [f"Left out of {self.path}: {what}, {n:,}." for what, n in self._left_out.items()]
        return notes + [f"{self.path} breaks off, and was read that far."] * self._is_cut


class GpxFile(GpxLog):
    """A log to go with a recording of accelerations, in place of a `GpsFile`."""

    def __init__(self, path: Path):
        super().__init__(path)
        with closing(self.points()) as points:
            head = list(islice((each for each in points if each.unix_s is not None), HEAD_POINTS))
        if not head or head[0].unix_s is None:
            raise InputError(
                f"{path} has no point with a time, so it cannot be lined up with a recording. "
                "Export the track as it was recorded, with its times."
            )
        self.clock = Clock(1.0, head[0].unix_s, True)
        self.has_position = True
        self.has_speed = any(point.speed_mps is not None for point in head)

    def fixes(self, origin_s: float) -> Generator[Fix, None, None]:
        for unix_s, speed_mps, lat, lon, accuracy_m in self.points():
            if unix_s is None:
                self._left_out["points without a time"] += 1
            else:
                yield Fix(round(unix_s - origin_s, 6), speed_mps, lat, lon, accuracy_m)
