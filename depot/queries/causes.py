"""Train or track: one unit's alarm, held against what the other trains found."""

import sqlalchemy as sa

from depot.ingest.checking import unix_time
from depot.queries.alarms import Filter, find_alarms
from depot.store.schema import observations
from edge.messages import Record
from pipelines.alarms.fleet import RECENT_S, SegmentPass, across_trains
from pipelines.history import Source

MOST_COMPARED = 1000


def with_fleet_cause(connection: sa.Connection, alarm: Record) -> Record:
    """Adds `fleet_cause` and `fleet_evidence`, which are null for an alarm with no place."""
    if not _is_placed(alarm):
        return alarm | {"fleet_cause": None, "fleet_evidence": None}
    onset_s = unix_time(alarm.get("onset_time") or alarm["when"])
    others = [
        each
        for each in find_alarms(connection, Filter(text=alarm["line"]), MOST_COMPARED)
        if _is_placed(each) and _stood_together(alarm, each)
    ]
    own = observations.c
    query = sa.select(own.unit, own.unix_s, own.top6_mm, own.align10_mm).where(
        own.segment == alarm.get("segment"),
        own.source == int(Source.ONBOARD),
        own.unit != "",
        own.unix_s.between(onset_s - RECENT_S, onset_s + RECENT_S),
    )
    passes = [SegmentPass(*row) for row in connection.execute(query)]
    cause, evidence = across_trains(alarm, onset_s, others, passes)
    return alarm | {"fleet_cause": cause, "fleet_evidence": evidence or None}


def _is_placed(alarm: Record) -> bool:
    needed = "line", "start_m", "end_m", "signal", "phase"
    return all(alarm.get(name) is not None for name in needed)


def _stood_together(one: Record, other: Record) -> bool:
    """Neither had cleared before the other opened. Times in one format sort as text."""
    pairs = (one, other), (other, one)
    return all(
        first["cleared"] is None or first["cleared"] >= then["when"] for first, then in pairs
    )
