"""Decides whether a message is a record that can be believed."""

from dataclasses import dataclass
from datetime import UTC, datetime

import msgpack
from pydantic import ValidationError
from pydantic_core import from_json, to_json

from depot.ingest.shapes import KINDS, shape_of
from depot.settings import FLEET
from edge.messages import TOPIC_ROOT, Message, Record, encode, topic_of

MAX_PAYLOAD_BYTES = 65_536
MAX_SECTIONS = 2000
YEARS = (2000, 2200)
# One reading from the future would end the circuits' present day for good.
MAX_AHEAD_S = 3600.0


@dataclass(frozen=True)
class Checked:
    record: Record
    body: str
    unix_s: float | None
    retained: bool


def concerns_us(message: Message) -> bool:
    """Not the depots' own messages, nor the clearing of a retained one."""
    levels = message.topic.split("/")
    ours = levels[2:3] == [FLEET] or levels[3:] == ["resend"]
    return bool(message.payload) and message.topic.startswith(f"{TOPIC_ROOT}/") and not ours


def checked(message: Message, now_s: float) -> Checked:
    """Raises ValueError with the reason."""
    if len(message.payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"it is over {MAX_PAYLOAD_BYTES:,} bytes long")
    record, body = _decoded(message.payload)
    if message.topic.split("/")[3:] == ["currents"]:
        return _currents(record | {"kind": "currents"}, now_s)
    kind = record.get("kind")
    try:
        shape_of(kind if kind in KINDS else None).model_validate(record)
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    levels = [record["unit"], record["kind"], *([record["segment"]] if kind == "state" else [])]
    # The broker vouches for the topic alone.
    if message.topic != topic_of(*levels):
        raise ValueError("its unit, kind or segment is not that of its topic")
    return Checked(record, body, _unix_s(record.get("time")), message.retain)


def unix_time(text: str) -> float:
    """Raises ValueError."""
    moment = datetime.fromisoformat(text)
    if not YEARS[0] <= moment.year < YEARS[1]:
        raise ValueError(f"the year {moment.year} is not from {YEARS[0]} to {YEARS[1]}")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _decoded(payload: bytes) -> tuple[Record, str]:
    try:
        if payload.lstrip()[:1] in (b"{", b"["):
            record = from_json(payload)
        else:
            record = from_json(encode(msgpack.unpackb(payload)))
        body = to_json(record).decode()
        if "NaN" in body or "Infinity" in body:
            encode(record)  # Refuses them as numbers, and lets them be as words.
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException):
        raise ValueError("it is neither JSON nor MessagePack, with finite numbers") from None
    if not isinstance(record, dict) or dict in map(type, record.values()):
        raise ValueError("it is not one flat object")
    return record, body


def _unix_s(time: object) -> float | None:
    try:
        return None if time is None else unix_time(str(time))
    except (ValueError, OverflowError):
        raise ValueError("time: it is not an RFC 3339 date of this age") from None


def _currents(record: Record, now_s: float) -> Checked:
    unix_s = _unix_s(record.get("time"))
    if unix_s is None or unix_s > now_s + MAX_AHEAD_S:
        raise ValueError("time: readings need one, and not in the future")
    values = {
        k: v for k, v in record.items() if k not in ("kind", "time", "unit") and v is not None
    }
    for name, value in values.items():
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (number and abs(value) < 1e9):
            raise ValueError(f"{name[:40]}: it is not a number")
        if "\0" in name or len(name) > 250 or len(values) > MAX_SECTIONS:
            raise ValueError("a section's name is unusable, or there are too many")
    return Checked({"kind": "currents", "values": values}, "", unix_s, False)
