"""Results as the flat records that are published and written, and their topics."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from datetime import UTC, datetime
from typing import Any, Literal
from urllib.parse import quote

import msgpack

from pipelines.results import Result

Record = dict[str, Any]
Encoding = Literal["json", "msgpack"]

TOPIC_ROOT = "railmon/v1"
RETAINED_KINDS = {"state", "status"}
STREAM_CHARACTERS = 12
DECIMALS = 4
DEGREE_DECIMALS = 7


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    qos: int
    retain: bool


@dataclass(frozen=True)
class Origin:
    unit: str
    stream: str

    def header(self, kind: str) -> Record:
        return {"kind": kind, "unit": self.unit, "stream": self.stream}


def rfc3339(start_unix_s: float | None, elapsed_s: float) -> str | None:
    if start_unix_s is None:
        return None
    moment = datetime.fromtimestamp(round(start_unix_s + elapsed_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def record_of(result: Result, start_unix_s: float | None) -> Record:
    record = {"kind": result.kind, "time": rfc3339(start_unix_s, result.elapsed_s)}
    for name, value in _flattened(result):
        if name == "onset_elapsed_s" and value is not None:
            record["onset_time"] = rfc3339(start_unix_s, value)
        if name == "onset_unix_s":
            record.setdefault("onset_time", rfc3339(value, 0))
        else:
            record[name] = tidy(name, value)
    return record


def _flattened(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field in fields(value):
        part = getattr(value, field.name)
        if is_dataclass(part):
            yield from _flattened(part, prefix)
        elif isinstance(part, dict):
            for key, each in part.items():
                yield from _flattened(each, f"{key}_") if is_dataclass(each) else [(key, each)]
        else:
            yield prefix + field.name, part


def tidy(name: str, value: Any) -> Any:
    """As plain JSON, with no more digits than mean anything."""
    if isinstance(value, frozenset):
        return sorted(map(str, value))
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    if name in ("value", "expected"):  # of a series in any unit
        return float(f"{value:.9g}")
    if name.endswith("_db"):
        return round(float(value), 1)
    return round(float(value), DEGREE_DECIMALS if name in ("lat", "lon") else DECIMALS)


def tidied(record: Record) -> Record:
    return {name: tidy(name, value) for name, value in record.items()}


def encode(record: Record) -> str:
    return json.dumps(record, separators=(",", ":"), allow_nan=False)


def topic_level(name: str) -> str:
    """Percent-encodes what would split a topic, be a wildcard in it or be refused by a broker."""
    return re.sub(r"[^ -~]|[/+#%]", lambda match: _escaped(match[0]), name)


def _escaped(character: str) -> str:
    plain = not character.isascii() and character.isprintable()
    return character if plain else quote(character, safe="", errors="surrogatepass")


def topic_of(*levels: str) -> str:
    return "/".join([TOPIC_ROOT, *map(topic_level, levels)])


def message_of(record: Record, encoding: Encoding = "json") -> Message:
    kind = record["kind"]
    topic = topic_of(record["unit"], kind, *([record["segment"]] if kind == "state" else []))
    payload = encode(record).encode() if encoding == "json" else msgpack.packb(record)
    return Message(topic, payload, int(kind != "live"), kind in RETAINED_KINDS)
