"""Removes what has aged: from the database, and from the broker's retained messages."""

import sqlalchemy as sa

from depot.store import schema
from depot.store.database import Database, fact, set_fact
from edge.messages import Message, topic_of
from pipelines.history import SECONDS_PER_DAY

AT_ONCE = 2000
# A segment that is not on a route never gets a second pass.
UNROUTED_DAYS = 7
RETAINED_DAYS = 1


def prune_some(database: Database, retention_days: float | None, now_s: float) -> int:
    """Alarms and the observations of the route's segments stay, so that no state changes."""
    records, streams, segments = schema.records.c, schema.streams.c, schema.segments.c
    with database.writing() as connection:
        connection.execute(sa.delete(schema.logins).where(schema.logins.c.until_s < now_s))
        old = ~segments.on_route, segments.changed_s < now_s - UNROUTED_DAYS * SECONDS_PER_DAY
        names = connection.scalars(sa.select(segments.segment).where(*old).limit(AT_ONCE)).all()
        for table in schema.observations, schema.segments:
            connection.execute(sa.delete(table).where(table.c.segment.in_(names)))
        if retention_days is None:
            return len(names)

        before_s = now_s - retention_days * SECONDS_PER_DAY
        readings = schema.readings.c
        connection.execute(
            sa.delete(schema.readings).where(readings.used, readings.received_s < before_s)
        )
        # One beyond its stream's account would be taken for a hole, and asked for again.
        own = (streams.unit == records.unit) & (streams.stream == records.stream)
        keys = sa.select(*schema.records.primary_key).join(schema.streams, own)
        keys = keys.where(records.received_s < before_s, records.seq <= streams.settled_seq)
        chosen = sa.tuple_(*schema.records.primary_key).in_(keys.limit(AT_ONCE).correlate(None))
        return len(names) + connection.execute(sa.delete(schema.records).where(chosen)).rowcount


def retained_to_clear(database: Database, now_s: float) -> tuple[list[Message], float]:
    """For the units' states of segments that are not on a route. Then call `cleared`."""
    own = schema.records.c
    with database.reading() as connection:
        from_s = float(fact(connection, "retained cleared") or 0)
        due = own.received_s > from_s, own.received_s < now_s - RETAINED_DAYS * SECONDS_PER_DAY
        times = sa.select(own.received_s).where(*due).order_by(own.received_s).limit(5 * AT_ONCE)
        to_s = max(connection.scalars(times), default=from_s)
        query = sa.select(own.unit, own.stream, own.segment).where(own.kind == "state")
        rows = connection.execute(query.where(own.received_s > from_s, own.received_s <= to_s))
        return [
            Message(topic_of(unit, "state", segment), b"", 1, True)
            for unit, stream, segment in rows
            if segment.startswith(f"{stream}-")
        ], to_s


def cleared(database: Database, to_s: float) -> bool:
    """Whether that is further than before."""
    with database.writing() as connection:
        before_s = float(fact(connection, "retained cleared") or 0)
        set_fact(connection, "retained cleared", repr(to_s).encode())
    return to_s > before_s
