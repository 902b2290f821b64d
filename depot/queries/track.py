"""Segments: their condition, their order of urgency and their history."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from depot.chores.fusing import Fusion
from depot.ingest.checking import unix_time
from depot.settings import FLEET
from depot.states import state_record
from depot.store.database import whole_columns
from depot.store.schema import observations, segments
from depot.store.track import PLACE, histories_of
from edge.messages import Record, rfc3339, tidied
from pipelines.fusion.events import examine
from pipelines.fusion.filter import estimates, forecast, rows_of
from pipelines.history import SECONDS_PER_DAY, Source

SOON_DAYS, WATCH_DAYS = 90, 365
CONDITIONS = ("over", "soon", "watch", "good", "unknown")
MOST_PASSES_DRAWN = 400
FORECAST_DAYS = 365

_own = segments.c


def condition(now_s: float) -> sa.ColumnElement[str]:
    return sa.case(
        (_own.due_s <= now_s, "over"),
        (_own.due_s <= now_s + SOON_DAYS * SECONDS_PER_DAY, "soon"),
        (_own.due_s <= now_s + WATCH_DAYS * SECONDS_PER_DAY, "watch"),
        (_own.calibrated, "good"),
        else_="unknown",
    )


@dataclass(frozen=True)
class Filter:
    line: str | None = None
    text: str | None = None
    segment: str | None = None

    def conditions(self) -> list[sa.ColumnElement[bool]]:
        found = [_own[n] == v for n in ("line", "segment") if (v := getattr(self, n)) is not None]
        return found + ([_own.segment.icontains(self.text, autoescape=True)] if self.text else [])


def worst_segments(
    connection: sa.Connection, now_s: float, wanted: Filter, limit: int | None, skip: int = 0
) -> list[Record]:
    urgency = _own.due_s.asc().nulls_last(), _own.top6_mm.desc().nulls_last(), _own.segment
    query = sa.select(segments, condition(now_s).label("condition")).where(*wanted.conditions())
    rows = connection.execute(query.order_by(*urgency).limit(limit).offset(skip))
    return [_described(row, now_s) for row in rows]


def condition_counts(connection: sa.Connection, now_s: float, wanted: Filter) -> Counter[str]:
    each = sa.select(condition(now_s).label("condition")).where(*wanted.conditions()).subquery()
    query = sa.select(each.c.condition, sa.func.count()).group_by(each.c.condition)
    return Counter(dict(connection.execute(query).all()))


def unfused(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(_own.stale == sa.true())) or 0


def lines(connection: sa.Connection) -> list[str]:
    return sorted(connection.scalars(sa.select(_own.line).where(_own.line.is_not(None)).distinct()))


def placed(connection: sa.Connection, now_s: float, wanted: Filter) -> list[list[Any]]:
    """Columns of name, latitude, longitude, condition, quality class and Top6."""
    columns = _own.segment, _own.lat, _own.lon, condition(now_s), _own.quality_class, _own.top6_mm
    located = _own.lat.is_not(None), _own.lon.is_not(None)
    return whole_columns(connection, sa.select(*columns).where(*located, *wanted.conditions()))


def neighbours(connection: sa.Connection, segment: Record) -> tuple[str | None, str | None]:
    if segment["line"] is None or segment["start_m"] is None:
        return None, None
    same = sa.select(_own.segment).where(_own.line == segment["line"]).limit(1)
    return (
        connection.scalar(
            same.where(_own.start_m < segment["start_m"]).order_by(_own.start_m.desc())
        ),
        connection.scalar(same.where(_own.start_m > segment["start_m"]).order_by(_own.start_m)),
    )


def observations_of(
    connection: sa.Connection, name: str, sources: tuple[Source, ...], limit: int
) -> list[Record]:
    """Newest first."""
    own = observations.c
    query = sa.select(observations).where(own.segment == name, own.source.in_(map(int, sources)))
    return [
        {
            "time": rfc3339(row.unix_s, 0),
            "unix_s": row.unix_s,
            "source": Source(row.source).name.lower(),
        }
        | {"unit": row.unit or None, "top6_mm": row.top6_mm, "align10_mm": row.align10_mm}
        for row in connection.execute(query.order_by(own.unix_s.desc()).limit(limit))
    ]


def course(
    connection: sa.Connection, name: str, fusion: Fusion, now_s: float
) -> tuple[list[Record], list[Record]]:
    """The state after observations, of which the passes are thinned, and its forecast."""
    history = histories_of(connection, [name]).get(name)
    if history is None:
        return [], []
    history, model = history.ordered(), fusion.model
    events = np.flatnonzero(history.source != Source.ONBOARD)
    some = np.linspace(0, len(history) - 1, MOST_PASSES_DRAWN).round().astype(np.int64)
    asked = np.unique(np.concatenate([some, events, np.maximum(events - 1, 0)]))
    rows = rows_of(model, history)
    found = estimates(model, rows, examine(model.packed_best, rows), asked, fusion.settings)
    states = [
        state_record("state", name, estimate, unit=FLEET)
        | {"source": Source(history.source[row]).name.lower()}
        | tidied(
            dict(
                zip(
                    ("measured_top6_mm", "measured_align10_mm"),
                    history.values_mm[row].tolist(),
                    strict=True,
                )
            )
        )
        for estimate, row in zip(found, asked.tolist(), strict=True)
    ]
    if not model.calibrated:
        return states, []
    since_days = max((now_s - history.unix_s[-1]) / SECONDS_PER_DAY, 0)
    ahead_days = np.linspace(0, 1, 27) ** 2 * (since_days + FORECAST_DAYS)
    ahead = forecast(model, history, ahead_days.tolist(), fusion.settings)
    return states, [state_record("forecast", name, each, unit=FLEET) for each in ahead]


def _described(row: Any, now_s: float) -> Record:
    """The state's own days count from its `time`; those that are left count from now."""
    state: Record = json.loads(row.state or "{}")
    described = {"segment": row.segment} | state | {name: getattr(row, name) for name in PLACE}
    described |= {"condition": row.condition, "quality_class": row.quality_class}
    since_days = 0.0 if row.state is None else (now_s - unix_time(state["time"])) / SECONDS_PER_DAY
    for end in "", "_low", "_high":
        days = state.get(f"days_to_limit{end}")
        described[f"days_left{end}"] = None if days is None else round(max(days - since_days, 0), 1)
    return described
