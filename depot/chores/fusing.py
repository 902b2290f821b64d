"""Works out the fleet's state of each segment that has something new, and has it published.

A state is a function of the segment's observations alone, so neither their order of arrival nor
the depot that works it out makes any difference.
"""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from depot.settings import FLEET
from depot.states import state_record
from depot.store.database import Database, fact, set_fact
from depot.store.schema import segments
from depot.store.track import PLACE, histories_of
from drivers.files.fusion_model import model_text
from edge.messages import Message, encode, message_of, topic_of
from pipelines.fusion.filter import final_state
from pipelines.fusion.settings import FusionSettings
from pipelines.fusion_model import FusionModel
from pipelines.history import SECONDS_PER_DAY, History, Source
from pipelines.results import Flag

AT_ONCE = 200


@dataclass(frozen=True)
class Fusion:
    model: FusionModel
    settings: FusionSettings

    def fingerprint(self) -> bytes:
        limits = self.settings.model_dump_json(exclude={"model", "inspections"})
        return hashlib.sha256((model_text(self.model) + limits).encode()).digest()


def adopt(database: Database, fusion: Fusion) -> None:
    """With another model or other limits than before, every segment is fused afresh."""
    with database.writing() as connection:
        if fact(connection, "fusion") != fusion.fingerprint():
            set_fact(connection, "fusion", fusion.fingerprint())
            connection.execute(
                sa.update(segments).values(stale=True, changes=segments.c.changes + 1)
            )


def fuse_some(database: Database, fusion: Fusion) -> int:
    own = segments.c
    with database.reading() as connection:
        query = sa.select(segments).where(own.stale == sa.true()).order_by(own.changed_s)
        stale = connection.execute(query.limit(AT_ONCE)).all()
        # Read second, so that whatever is added in between leaves its segment stale.
        histories = histories_of(connection, [each.segment for each in stale])
    rows = [_fused(each, histories.get(each.segment), fusion) for each in stale]
    if rows:
        seen: sa.BindParameter[int] = sa.bindparam("seen")
        update = sa.update(segments).values(stale=own.changes > seen, fused_changes=seen)
        update = update.where(own.segment == sa.bindparam("name"), own.fused_changes <= seen)
        with database.writing() as connection:
            connection.execute(update, sorted(rows, key=lambda row: row["name"]))
    return len(rows)


def unpublished(database: Database) -> tuple[list[Message], list[dict[str, Any]]]:
    """Some states to publish, and what to hand to `published` once they are."""
    own = segments.c
    query = sa.select(own.segment, own.state, own.fused_changes).where(own.unpublished == sa.true())
    with database.reading() as connection:
        rows = connection.execute(query.limit(AT_ONCE)).all()
    messages = [
        message_of(json.loads(state))
        if state
        else Message(topic_of(FLEET, "state", name), b"", 1, True)
        for name, state, _ in rows
    ]
    return messages, [{"name": name, "seen": seen} for name, _, seen in sorted(rows)]


def published(database: Database, rows: list[dict[str, Any]]) -> None:
    own = segments.c
    unchanged = own.segment == sa.bindparam("name"), own.fused_changes == sa.bindparam("seen")
    with database.writing() as connection:
        connection.execute(sa.update(segments).where(*unchanged).values(unpublished=False), rows)


def _fused(segment: Any, history: History | None, fusion: Fusion) -> dict[str, Any]:
    row = {"name": segment.segment, "seen": segment.changes}
    row |= dict.fromkeys(("state", "top6_mm", "due_s", "calibrated"))
    if history is None:
        return row | {
            "unpublished": bool(segment.on_route and (segment.state or segment.unpublished))
        }
    estimate = final_state(fusion.model, history, fusion.settings)
    state = state_record("state", segment.segment, estimate, unit=FLEET)
    state |= {name: getattr(segment, name) for name in PLACE}
    state["passes"] = int((history.source == Source.ONBOARD).sum())
    state["flags"] += [] if segment.on_route else [Flag.NO_ROUTE]
    days, text = state["days_to_limit"], encode(state)
    return row | {
        "state": text,
        "top6_mm": state["top6_mm"],
        "due_s": None if days is None else estimate.unix_s + days * SECONDS_PER_DAY,
        "calibrated": state["limit_probability"] is not None,
        "unpublished": segment.on_route and (segment.unpublished or text != segment.state),
    }
