"""Stores a batch of messages in one transaction: each record once, however often it comes."""

from collections import Counter
from collections.abc import Sequence

import sqlalchemy as sa

from depot.ingest.checking import Checked, checked, concerns_us
from depot.store import schema, track
from depot.store.database import Database, count, greater, insert, insert_many
from depot.store.track import Row
from drivers.files.observations import LARGEST_MM
from edge.messages import Message, Record
from pipelines.history import Source
from pipelines.results import Flag

KEPT_REJECTS = 1000
KEPT_REJECT_BYTES = 4096


def store_messages(database: Database, messages: Sequence[Message], now_s: float) -> None:
    good, rejects = [], []
    for message in filter(concerns_us, messages):
        try:
            good.append(checked(message, now_s))
        except ValueError as error:
            said = {"topic": _plain(message.topic), "reason": _plain(str(error))}
            rejects.append(
                said | {"received_s": now_s, "payload": message.payload[:KEPT_REJECT_BYTES]}
            )
    currents = [each for each in good if each.record["kind"] == "currents"]
    good = [each for each in good if each.record["kind"] != "currents"]
    numbered = [each for each in good if each.record["kind"] not in ("live", "status", "gone")]
    with database.writing() as connection:
        new = _store_records(connection, numbered, now_s)
        _note_streams(connection, good)
        _note_units(connection, good, now_s)
        add_alarms(connection, [each for each in new if each.record["kind"] == "alarm"], now_s)
        undated = _note_track(connection, new, now_s)
        _store_readings(connection, currents, now_s)
        _set_aside(connection, rejects)
        counts = Counter(stored=len(new), repeated=len(numbered) - len(new), rejected=len(rejects))
        counts["undated_passes"] = undated
        count(connection, counts)


def _plain(text: str) -> str:
    return text[:300].encode(errors="replace").decode().replace("\0", "?")


def _key(record: Record) -> tuple[str, str, int]:
    return record["unit"], record["stream"], record["seq"]


def _segment(record: Record) -> str | None:
    known = record["kind"] in ("geometry", "roughness", "state", "alarm")
    return record.get("segment") if known else None


def _store_records(connection: sa.Connection, found: list[Checked], now_s: float) -> list[Checked]:
    by_key = {_key(each.record): each for each in reversed(found)}
    rows = [
        {
            "unit": unit,
            "stream": stream,
            "seq": seq,
            "kind": each.record["kind"],
            "unix_s": each.unix_s or now_s,
            "received_s": now_s,
            "segment": _segment(each.record),
            "body": each.body,
        }
        for (unit, stream, seq), each in sorted(by_key.items())
    ]
    new = insert(connection, schema.records).on_conflict_do_nothing()
    keys = insert_many(connection, new.returning(*schema.records.primary_key), rows)
    return [by_key[unit, stream, seq] for unit, stream, seq in keys]


def _note_streams(connection: sa.Connection, found: list[Checked]) -> None:
    last: dict[tuple[str, str], int] = {}
    gone = set()
    for record in (each.record for each in found):
        stream = record["unit"], record["stream"]
        if record["kind"] == "gone":
            gone.add((*stream, record["first_seq"], record["last_seq"]))
        elif record["kind"] != "live":
            seq = record.get("last_seq" if record["kind"] == "status" else "seq") or 0
            last[stream] = max(last.get(stream, 0), seq)
    if last:
        new = insert(connection, schema.streams)
        highest = {"last_seq": greater(new.excluded.last_seq, schema.streams.c.last_seq)}
        fresh = {"settled_seq": 0, "missing": 0, "gone": 0, "closed": False}
        insert_many(
            connection,
            new.on_conflict_do_update(index_elements=["unit", "stream"], set_=highest),
            [fresh | {"unit": u, "stream": s, "last_seq": n} for (u, s), n in sorted(last.items())],
        )
    if gone:
        rows = [dict(zip(schema.gone.c.keys(), each, strict=True)) for each in sorted(gone)]
        connection.execute(insert(connection, schema.gone).on_conflict_do_nothing(), rows)


def _note_units(connection: sa.Connection, found: list[Checked], now_s: float) -> None:
    rows: dict[str, Row] = {}
    for each in found:
        unit, kind = each.record["unit"], each.record["kind"]
        row = rows.setdefault(unit, {"unit": unit, "heard_s": 0.0, "status": None, "live": None})
        if kind in ("status", "live"):
            row[kind] = each.body
        if not each.retained:  # What the broker kept says nothing of the present.
            row["heard_s"] = now_s
    if rows:
        new, old = insert(connection, schema.units), schema.units.c
        changes: Row = {n: sa.func.coalesce(new.excluded[n], old[n]) for n in ("status", "live")}
        changes["heard_s"] = greater(new.excluded.heard_s, old.heard_s)
        updated = new.on_conflict_do_update(index_elements=["unit"], set_=changes)
        insert_many(connection, updated, [rows[unit] for unit in sorted(rows)])


def add_alarms(connection: sa.Connection, found: list[Checked], now_s: float) -> None:
    rows = [
        {name: each.record[name] for name in ("unit", "stream", "seq", "type")}
        | {
            "phase": "clear" if each.record.get("phase") == "clear" else "open",
            "subject": _subject(each.record),
            "at_m": each.record.get("at_m") or 0.0,
            "unix_s": each.unix_s or now_s,
            "segment": each.record.get("segment"),
            "body": each.body,
        }
        for each in sorted(found, key=lambda each: _key(each.record))
    ]
    insert_many(connection, insert(connection, schema.alarms).on_conflict_do_nothing(), rows)


def _subject(alarm: Record) -> str:
    # A defect is one, whichever rail is the worse.
    what = alarm.get("band" if alarm["type"] == "limit" else "signal")
    parts = [alarm["type"], what and what[:250], alarm.get("segment")]
    return " ".join(str(part) for part in parts if part is not None)


def _note_track(connection: sa.Connection, new: list[Checked], now_s: float) -> int:
    """Gives the count of passes that have no date, and so cannot be put among others."""
    places: dict[str, Row] = {}
    passes, undated = [], 0
    for each in sorted(new, key=lambda each: each.unix_s or 0):
        record, flags = each.record, each.record.get("flags", ())
        if record["kind"] not in ("geometry", "roughness") or Flag.PLACE_IN_DOUBT in flags:
            continue
        on_route = Flag.NO_ROUTE not in flags and Flag.OFF_ROUTE not in flags
        place = places.setdefault(record["segment"], {"on_route": on_route})
        place |= {name: record[name] for name in track.PLACE if record.get(name) is not None}
        if record["kind"] == "roughness":
            if record.get("quality_class"):
                place |= {
                    "quality_class": record["quality_class"],
                    "quality_s": each.unix_s or now_s,
                }
            continue
        values = {
            name: mm if 0 < (mm := record.get(name) or 0) <= LARGEST_MM else None
            for name in ("top6_mm", "align10_mm")
        }
        if on_route and Flag.VEHICLE_FAULT in flags:
            continue
        if on_route and not each.unix_s:
            undated += 1
        elif any(values.values()):
            origin = {name: record[name] for name in ("segment", "unit", "stream")}
            when = {"unix_s": each.unix_s or now_s, "source": int(Source.ONBOARD)}
            passes.append(origin | when | values)
    track.add_passes(connection, passes)
    track.touch(connection, places, now_s)
    return undated


def _store_readings(connection: sa.Connection, found: list[Checked], now_s: float) -> None:
    values = {(each.unix_s, n): v for each in found for n, v in each.record["values"].items()}
    rows = [
        {"unix_s": unix_s, "name": name, "value": float(value), "received_s": now_s, "used": False}
        for (unix_s, name), value in sorted(values.items())
    ]
    insert_many(connection, insert(connection, schema.readings).on_conflict_do_nothing(), rows)


def _set_aside(connection: sa.Connection, rejects: list[Row]) -> None:
    if rejects:
        table = schema.rejects
        connection.execute(sa.insert(table), rejects[-KEPT_REJECTS:])
        newest = connection.scalar(sa.select(sa.func.max(table.c.id))) or 0
        connection.execute(sa.delete(table).where(table.c.id <= newest - KEPT_REJECTS))
