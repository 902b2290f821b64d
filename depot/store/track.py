"""Adds observations of segments, and marks those segments for fusing."""

from collections.abc import Iterable, Mapping
from typing import Any

import sqlalchemy as sa

from depot.store.database import insert, insert_many
from depot.store.schema import observations, segments
from pipelines.history import History, Source
from pipelines.segments import SEGMENT_M, line_and_index

Row = dict[str, Any]
PLACE = ("line", "start_m", "end_m", "lat", "lon")


def touch(connection: sa.Connection, places: Mapping[str, Row], now_s: float) -> None:
    """Each row has `on_route`, and may have the fields of `PLACE` and a quality class."""
    blank = dict.fromkeys((*PLACE, "quality_class", "quality_s"))
    fresh = {"changed_s": now_s, "changes": 1, "fused_changes": 0, "stale": True}
    rows = [
        blank | fresh | {"segment": name, "unpublished": False} | places[name]
        for name in sorted(places)
    ]
    new, old = insert(connection, segments), segments.c
    newer = new.excluded.quality_s >= sa.func.coalesce(old.quality_s, 0)
    changes = {
        # A pass knows the place better than a name does.
        name: sa.case(
            (new.excluded.lat.is_not(None), new.excluded[name]),
            else_=sa.func.coalesce(old[name], new.excluded[name]),
        )
        for name in PLACE
    }
    changes |= {
        name: sa.case((newer, new.excluded[name]), else_=old[name])
        for name in ("quality_class", "quality_s")
    }
    marks = {"changes": old.changes + 1, "stale": True, "changed_s": new.excluded.changed_s}
    updated = new.on_conflict_do_update(index_elements=["segment"], set_=changes | marks)
    insert_many(connection, updated, rows)


def add_passes(connection: sa.Connection, rows: list[Row]) -> None:
    rows.sort(key=lambda row: (row["segment"], row["unix_s"], row["unit"], row["stream"]))
    insert_many(connection, insert(connection, observations).on_conflict_do_nothing(), rows)


def add_uploaded(
    connection: sa.Connection, histories: Mapping[str, History], now_s: float
) -> tuple[int, int]:
    """A row replaces an uploaded one of the same segment, time and source.

    Gives how many rows there were, and how many of their segments no train has passed.
    """
    rows = {
        (name, unix_s, source): {
            "top6_mm": top_mm if top_mm > 0 else None,
            "align10_mm": align_mm if align_mm > 0 else None,
        }
        for name, history in histories.items()
        for unix_s, source, (top_mm, align_mm) in zip(
            history.unix_s.tolist(),
            history.source.tolist(),
            history.values_mm.tolist(),
            strict=True,
        )
    }
    new = insert(connection, observations)
    values = {name: new.excluded[name] for name in ("top6_mm", "align10_mm")}
    insert_many(
        connection,
        new.on_conflict_do_update(index_elements=observations.primary_key, set_=values),
        [
            {"segment": name, "unix_s": unix_s, "source": source, "unit": "", "stream": ""} | own
            for (name, unix_s, source), own in sorted(rows.items())
        ],
    )
    touch(connection, {name: _named_place(name) for name in histories}, now_s)
    unplaced = connection.scalars(sa.select(segments.c.segment).where(segments.c.lat.is_(None)))
    return len(rows), len(set(unplaced) & set(histories))


def remove_uploaded(
    connection: sa.Connection, segment: str, unix_s: float, source: Source, now_s: float
) -> bool:
    own = observations.c
    chosen = (
        own.segment == segment,
        sa.func.abs(own.unix_s - unix_s) < 0.001,
        own.source == int(source),
        own.unit == "",
    )
    removed = connection.execute(sa.delete(observations).where(*chosen)).rowcount > 0
    if removed:
        touch(connection, {segment: _named_place(segment)}, now_s)
    return removed


def histories_of(connection: sa.Connection, names: Iterable[str]) -> dict[str, History]:
    own = observations.c
    found: dict[str, list[Any]] = {}
    query = sa.select(own.segment, own.unix_s, own.source, own.top6_mm, own.align10_mm)
    for row in connection.execute(query.where(own.segment.in_(list(names)))):
        found.setdefault(row[0], []).append(row[1:])
    return {name: History.of(rows) for name, rows in found.items()}


def _named_place(name: str) -> Row:
    if (parts := line_and_index(name)) is None:
        return {"on_route": True}
    start_m = parts[1] * SEGMENT_M
    return {"on_route": True, "line": parts[0], "start_m": start_m, "end_m": start_m + SEGMENT_M}
