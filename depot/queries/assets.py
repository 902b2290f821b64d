"""Track circuits and settlement sites."""

import json

import sqlalchemy as sa

from depot.store.database import insert
from depot.store.schema import circuits, repairs, settlements
from edge.messages import Record, rfc3339


def latest_circuits(connection: sa.Connection) -> list[Record]:
    """The faulty ones first, and of those the soonest to fail."""
    own = circuits.c
    last = (
        sa.select(own.section, sa.func.max(own.unix_s).label("unix_s"))
        .group_by(own.section)
        .subquery()
    )
    query = sa.select(own.body).join(
        last, (own.section == last.c.section) & (own.unix_s == last.c.unix_s)
    )
    found = [json.loads(body) for body in connection.scalars(query)]
    return sorted(
        found, key=lambda r: (r["fault"] == "healthy", r["first_failure_days"] or 0, r["section"])
    )


def circuit_history(connection: sa.Connection, section: str, limit: int = 1500) -> list[Record]:
    query = sa.select(circuits.c.body).where(circuits.c.section == section)
    bodies = connection.scalars(query.order_by(circuits.c.unix_s.desc()).limit(limit)).all()
    return [json.loads(body) for body in reversed(bodies)]


def repairs_of(connection: sa.Connection, section: str) -> list[str | None]:
    query = (
        sa.select(repairs.c.unix_s).where(repairs.c.section == section).order_by(repairs.c.unix_s)
    )
    return [rfc3339(unix_s, 0) for unix_s in connection.scalars(query)]


def declare_repair(connection: sa.Connection, section: str, unix_s: float) -> None:
    new = insert(connection, repairs).values(section=section, unix_s=unix_s, used=False)
    connection.execute(new.on_conflict_do_nothing())


def settlement_sites(connection: sa.Connection, site: str | None = None) -> list[Record]:
    query = sa.select(settlements).order_by(settlements.c.site)
    rows = connection.execute(query if site is None else query.where(settlements.c.site == site))
    return [
        {"site": row.site, "uploaded": rfc3339(row.uploaded_s, 0), "records": json.loads(row.body)}
        for row in rows
    ]


def set_settlement(connection: sa.Connection, site: str, found: list[Record], now_s: float) -> None:
    values = {"uploaded_s": now_s, "body": json.dumps(found, allow_nan=False)}
    new = insert(connection, settlements).values(site=site, **values)
    connection.execute(new.on_conflict_do_update(index_elements=["site"], set_=values))
