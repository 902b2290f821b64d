"""Runs the track circuit monitor on the readings that have come."""

import logging
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from depot.ingest.checking import Checked
from depot.ingest.storing import add_alarms
from depot.settings import FLEET
from depot.store.database import Database, count, fact, insert, set_fact
from depot.store.schema import circuits, readings, repairs
from edge.messages import STREAM_CHARACTERS, Message, encode, message_of, record_of
from pipelines.circuit_layout import CircuitLayout
from pipelines.prognosis.circuits.monitor import CircuitMonitor
from pipelines.prognosis.circuits.saving import StateError

log = logging.getLogger(__name__)

AT_ONCE = 30_000
# Depots that share a subscription store a logger's backlog a little out of order.
SETTLING_S = 2.0
CIRCUIT_LOCK = 0x63697263
RAIN = "rain"


class CircuitWatch:
    """The monitor's state is saved with what it gave, so any depot can carry on."""

    def __init__(self, database: Database, layout: CircuitLayout):
        self._database, self._layout = database, layout

    def advance(self, now_s: float) -> tuple[list[Message], bool]:
        """What to publish, and whether more readings wait."""
        with self._database.reading() as connection:
            saved, rows = fact(connection, "circuits"), _ready(connection, now_s)
            declared = connection.execute(sa.select(repairs).where(~repairs.c.used)).all()
        if not rows:
            return [], False
        monitor = self._restored(saved)
        for repair in declared:
            if repair.section in self._layout.names:
                monitor.repair(repair.section, repair.unix_s)
        times_s, row_of = np.unique([each.unix_s for each in rows], return_inverse=True)
        columns = {name: column for column, name in enumerate([RAIN, *self._layout.names])}
        table = np.full((len(times_s), len(columns) + 1), np.nan)
        table[row_of, [columns.get(each.name, -1) for each in rows]] = [r.value for r in rows]
        late = monitor.dropped_rows
        results = monitor.push(times_s, table[:, 0], table[:, 1:-1])

        header = {"unit": FLEET, "stream": secrets.token_hex(STREAM_CHARACTERS // 2)}
        found = []
        for seq, result in enumerate(results, 1):
            record = record_of(result, monitor.start_s) | header | {"seq": seq}
            found.append(
                Checked(record, encode(record), (monitor.start_s or 0) + result.elapsed_s, False)
            )
        with self._database.writing() as connection:
            if self._database.shared:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(CIRCUIT_LOCK)))
            if fact(connection, "circuits") != saved:  # Another depot was quicker.
                return [], False
            set_fact(connection, "circuits", monitor.save())
            _mark_used(connection, readings, rows)
            _mark_used(connection, repairs, declared)
            _store(connection, found, now_s)
            strangers = sum(each.name not in columns for each in rows)
            count(
                connection,
                {"late_readings": monitor.dropped_rows - late, "unknown_sections": strangers},
            )
        return [message_of(each.record) for each in found], len(rows) > AT_ONCE / 2

    def _restored(self, saved: bytes | None) -> CircuitMonitor:
        try:
            return (
                CircuitMonitor.restore(saved, self._layout)
                if saved
                else CircuitMonitor(self._layout)
            )
        except StateError as error:
            log.warning(
                "The track circuits' state cannot be used, so learning starts over: %s", error
            )
            return CircuitMonitor(self._layout)


def _ready(connection: sa.Connection, now_s: float) -> Sequence[Any]:
    own, unused = readings.c, readings.c.used == sa.false()
    recent = sa.select(sa.func.min(own.unix_s)).where(unused, own.received_s > now_s - SETTLING_S)
    query = sa.select(own.unix_s, own.name, own.value).where(unused).order_by(own.unix_s)
    if (before_s := connection.scalar(recent)) is not None:
        query = query.where(own.unix_s < before_s)
    return connection.execute(query.limit(AT_ONCE)).all()


def _mark_used(connection: sa.Connection, table: sa.Table, rows: Sequence[Any]) -> None:
    keys = [each.name for each in table.primary_key]
    update = sa.update(table).where(*(table.c[key] == sa.bindparam(f"own_{key}") for key in keys))
    if rows:
        chosen = [{f"own_{key}": getattr(row, key) for key in keys} for row in rows]
        connection.execute(update.values(used=True), chosen)


def _store(connection: sa.Connection, found: list[Checked], now_s: float) -> None:
    add_alarms(connection, [each for each in found if each.record["kind"] == "alarm"], now_s)
    days = [
        {"section": each.record["section"], "unix_s": each.unix_s, "body": each.body}
        for each in found
        if each.record["kind"] == "circuit"
    ]
    if days:
        connection.execute(insert(connection, circuits).on_conflict_do_nothing(), days)
