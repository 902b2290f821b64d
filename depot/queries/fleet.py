"""The units, their records, and the depot's own counts."""

import json
from collections import Counter
from typing import Any

import sqlalchemy as sa

from depot.queries.alarms import open_counts
from depot.store.schema import counters, records, rejects, streams, units
from edge.messages import Record, rfc3339

# A unit sends `live` each second and `status` each ten.
SILENT_S = 60.0
COUNTS = ("stored", "repeated", "rejected", "undated_passes", "late_readings", "unknown_sections")
_FROM_STATUS = ("version", "source", "sensors", "sensors_ok", "backlog", "dropped", "disk_problem")
_FROM_LIVE = ("lat", "lon", "speed_mps", "sperling_vertical", "sperling_lateral")


def all_units(connection: sa.Connection, now_s: float, name: str | None = None) -> list[Record]:
    sums = sa.select(streams.c.unit, sa.func.sum(streams.c.missing), sa.func.sum(streams.c.gone))
    lacking = {row[0]: row[1:] for row in connection.execute(sums.group_by(streams.c.unit))}
    alarms = open_counts(connection)
    query = sa.select(units) if name is None else sa.select(units).where(units.c.unit == name)
    found = []
    for row in sorted(connection.execute(query), key=lambda row: row.unit):
        status, live = json.loads(row.status or "{}"), json.loads(row.live or "{}")
        heard = now_s - row.heard_s < SILENT_S
        # A status that says online may be old, if no will followed it.
        state = "offline" if status.get("online") is False else "online" if heard else "silent"
        missing, gone = lacking.get(row.unit, (0, 0))
        found.append(
            {"unit": row.unit, "online": state == "online", "state": state}
            | {"last_heard": rfc3339(row.heard_s or None, 0)}
            | {key: status.get(key) for key in _FROM_STATUS}
            | {"sensors_failed": status.get("sensors_failed") or []}
            | {key: live.get(key) for key in _FROM_LIVE}
            | {"missing": int(missing), "gone": int(gone), "open_alarms": alarms[row.unit]}
        )
    return found


def latest_records(
    connection: sa.Connection,
    limit: int,
    *,
    before_s: float | None = None,
    after_s: float | None = None,
    **wanted: str | None,
) -> list[Record]:
    """Oldest first: the last ones, or with `after_s` the first ones after it."""
    own = records.c
    query = sa.select(own.body).where(*(own[k] == v for k, v in wanted.items() if v is not None))
    if before_s is not None:
        query = query.where(own.unix_s <= before_s)
    if after_s is not None:
        query = query.where(own.unix_s > after_s).order_by(own.unix_s, own.seq)
    else:
        query = query.order_by(own.unix_s.desc(), own.seq.desc())
    found = [json.loads(body) for body in connection.scalars(query.limit(limit))]
    return found if after_s is not None else found[::-1]


def totals(connection: sa.Connection) -> dict[str, int]:
    counted = Counter(dict(connection.execute(sa.select(counters.c.name, counters.c.total)).all()))
    return {name: counted[name] for name in COUNTS}


def latest_rejects(connection: sa.Connection, limit: int) -> list[dict[str, Any]]:
    return [
        {
            "time": rfc3339(row.received_s, 0),
            "topic": row.topic,
            "reason": row.reason,
            "payload": row.payload.decode(errors="backslashreplace"),
        }
        for row in connection.execute(sa.select(rejects).order_by(rejects.c.id.desc()).limit(limit))
    ]
