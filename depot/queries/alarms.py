"""Alarms, each with what became of it."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from depot.store.schema import alarms
from edge.messages import Record, rfc3339
from pipelines.roughness.defects import SAME_DEFECT_M
from pipelines.roughness.limits import SEVERITIES

# An outlier is one odd window. Nothing follows from it, so it is only noted.
STATUSES = ("open", "acknowledged", "cleared", "noted")
TYPES = ("change", "limit", "wheel", "sensor", "outlier")
MOST_DEFECTS_RANKED = 500

_own, _clear = alarms.c, alarms.alias("clearing").c
# Paired when asked for, so that the order of arrival and the depot that stored them cannot matter.
_CLEARED_S = (
    sa.select(sa.func.min(_clear.unix_s))
    .where(_clear.unit == _own.unit, _clear.subject == _own.subject, _clear.phase == "clear")
    .where(sa.func.abs(_clear.at_m - _own.at_m) < SAME_DEFECT_M)
    .where(
        ((_clear.stream == _own.stream) & (_clear.seq > _own.seq))
        | ((_clear.stream != _own.stream) & (_clear.unix_s >= _own.unix_s))
    )
    .scalar_subquery()
)
_STATUS = sa.case(
    (_own.type == "outlier", "noted"),
    (_CLEARED_S.is_not(None), "cleared"),
    (_own.acknowledged_s.is_not(None), "acknowledged"),
    else_="open",
)


@dataclass(frozen=True)
class Filter:
    status: str | None = None
    type: str | None = None
    unit: str | None = None
    segment: str | None = None
    text: str | None = None
    id: int | None = None

    def conditions(self) -> list[sa.ColumnElement[bool]]:
        names = ("type", "unit", "segment", "id")
        found = [
            _own[name] == value for name in names if (value := getattr(self, name)) is not None
        ]
        if self.text:
            # As it stands in the JSON.
            spelt = json.dumps(self.text, ensure_ascii=False)[1:-1]
            found.append(_own.body.icontains(spelt, autoescape=True))
        if self.status:
            found.append(_STATUS.in_([self.status]))
        return [_own.phase == "open", *found]


def find_alarms(
    connection: sa.Connection, wanted: Filter, limit: int, skip: int = 0
) -> list[Record]:
    """Newest first."""
    query = sa.select(alarms, _STATUS.label("status"), _CLEARED_S.label("cleared_s"))
    query = query.where(*wanted.conditions()).order_by(_own.unix_s.desc(), _own.id.desc())
    return [_described(row) for row in connection.execute(query.limit(limit).offset(skip))]


def open_counts(connection: sa.Connection) -> Counter[str]:
    query = sa.select(_own.unit, sa.func.count()).where(*Filter(status="open").conditions())
    query = query.where(_own.acknowledged_s.is_(None)).group_by(_own.unit)
    return Counter(dict(connection.execute(query).all()))


def defective_segments(connection: sa.Connection) -> set[str]:
    """Those with a `limit` alarm that has not cleared."""
    return set(connection.scalars(sa.select(_own.segment).where(*_standing_defects())))


def gravest_defects(
    connection: sa.Connection, limit: int, segment: str | None = None
) -> list[Record]:
    """Of the latest that have not cleared; one for each segment, whichever train found it."""
    query = sa.select(alarms, _STATUS.label("status"), _CLEARED_S.label("cleared_s"))
    query = query.where(*_standing_defects(segment)).order_by(_own.unix_s.desc())
    latest = [_described(row) for row in connection.execute(query.limit(MOST_DEFECTS_RANKED))]

    def gravity(alarm: Record) -> int:
        return SEVERITIES.index(alarm["severity"]) if alarm.get("severity") in SEVERITIES else -1

    gravest: dict[str, Record] = {}
    for alarm in sorted(latest, key=gravity, reverse=True):
        gravest.setdefault(alarm["segment"], alarm)
    return list(gravest.values())[:limit]


def _standing_defects(segment: str | None = None) -> list[sa.ColumnElement[bool]]:
    opened = Filter(type="limit", segment=segment).conditions()
    return [*opened, _CLEARED_S.is_(None), _own.segment.is_not(None)]


def acknowledge(connection: sa.Connection, number: int, who: str, note: str, now_s: float) -> bool:
    """False if there is no such alarm. The first acknowledgement stands."""
    chosen = Filter(id=number).conditions()
    update = sa.update(alarms).where(*chosen, _own.acknowledged_s.is_(None))
    connection.execute(update.values(acknowledged_s=now_s, acknowledged_by=who, note=note))
    return connection.scalar(sa.select(_own.id).where(*chosen)) is not None


def _described(row: Any) -> Record:
    alarm: Record = json.loads(row.body)
    return alarm | {
        "id": row.id,
        "status": row.status,
        "when": rfc3339(row.unix_s, 0),
        "cleared": rfc3339(row.cleared_s, 0),
        "acknowledged": rfc3339(row.acknowledged_s, 0),
        "acknowledged_by": row.acknowledged_by,
        "note": row.note,
    }
