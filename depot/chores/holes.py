"""Finds the records that have not come, and asks their units for them."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from depot.store.database import Database
from depot.store.schema import gone, records, streams, units
from edge.messages import Message, encode, topic_of

# A hole may only be a record on its way, or in another depot's hands.
GRACE_S = 3.0
FIRST_WAIT_S, LONGEST_WAIT_S = 10.0, 900.0
# A unit with more to send than this is still catching up by itself.
BUSY_BACKLOG = 100
# The unit's own limits: it answers for 10,000 at once, and counts a request as at least 100.
MOST_RECORDS, NEAR = 10_000, 100
MOST_REQUESTS = 20
LOOKED_AT = 50_000
# Past the last record known of an ended stream, in case its very last ones were lost.
PROBE = 100

Range = tuple[int, int]


@dataclass
class _Asking:
    due_s: float
    to_seq: int
    settled_seq: int
    wait_s: float = FIRST_WAIT_S


class Holes:
    def __init__(self, database: Database):
        self._database = database
        self._asking: dict[tuple[str, str], _Asking] = {}

    def requests(self, now_s: float) -> list[Message]:
        """Also brings each stream's account up to date."""
        messages, asking = [], {}
        with self._database.reading() as connection:
            statuses = dict(connection.execute(sa.select(units.c.unit, units.c.status)).all())
            unsettled = (streams.c.settled_seq < streams.c.last_seq) | ~streams.c.closed
            accounts = []
            for stream in connection.execute(sa.select(streams).where(unsettled)).all():
                status, key = (
                    json.loads(statuses.get(stream.unit) or "{}"),
                    (stream.unit, stream.stream),
                )
                answers = status.get("online") and status.get("source") != "replay"
                ended = answers and status["stream"] != stream.stream
                if stream.settled_seq == stream.last_seq and not ended:
                    continue
                holes, account = _account(connection, stream)
                if any(account[name] != getattr(stream, name) for name in account):
                    accounts.append((key, account))
                if ended and not holes and not account["closed"]:
                    holes = [(stream.last_seq + 1, stream.last_seq + PROBE)]
                if holes and answers and (status.get("backlog") or 0) <= BUSY_BACKLOG:
                    fresh = _Asking(now_s + GRACE_S, holes[-1][1], account["settled_seq"])
                    state = asking[key] = self._asking.get(key, fresh)
                    messages += [_request(*key, each) for each in _due(state, fresh, holes, now_s)]
        self._asking = asking
        with self._database.writing() as connection:
            for (unit, name), account in sorted(accounts, key=lambda each: each[0]):
                chosen = streams.c.unit == unit, streams.c.stream == name
                connection.execute(sa.update(streams).where(*chosen).values(account))
        return messages


def _due(state: _Asking, now: _Asking, holes: list[Range], now_s: float) -> list[Range]:
    if now_s < state.due_s:
        return []
    old = [(first, min(last, state.to_seq)) for first, last in holes if first <= state.to_seq]
    stuck = now.settled_seq == state.settled_seq
    state.wait_s = min(2 * state.wait_s, LONGEST_WAIT_S) if stuck else FIRST_WAIT_S
    state.due_s = now_s + (state.wait_s / 2 if old else GRACE_S)
    state.to_seq, state.settled_seq = now.to_seq, now.settled_seq
    joined: list[Range] = []
    for first, last in old:
        if joined and first - joined[-1][1] < NEAR and last - joined[-1][0] < MOST_RECORDS:
            first = joined.pop()[0]
        joined.append((first, min(last, first + MOST_RECORDS - 1)))
    return joined[:MOST_REQUESTS]


def _account(connection: sa.Connection, stream: Any) -> tuple[list[Range], dict[str, Any]]:
    own = records.c.unit == stream.unit, records.c.stream == stream.stream
    later = records.c.seq > stream.settled_seq, records.c.seq <= stream.last_seq
    query = sa.select(records.c.seq).where(*own, *later).order_by(records.c.seq).limit(LOOKED_AT)
    held = connection.scalars(query).all()
    to_seq = held[-1] if len(held) == LOOKED_AT else stream.last_seq
    own = gone.c.unit == stream.unit, gone.c.stream == stream.stream
    lost = connection.execute(sa.select(gone.c.first_seq, gone.c.last_seq).where(*own)).all()

    absent = _uncovered(stream.settled_seq + 1, to_seq, ((seq, seq) for seq in held))
    holes = [part for first, last in absent for part in _uncovered(first, last, sorted(lost))]
    settled_seq = holes[0][0] - 1 if holes else to_seq
    return holes, {
        "settled_seq": settled_seq,
        "missing": sum(last - first + 1 for first, last in holes),
        "gone": stream.gone
        + sum(max(min(last, settled_seq) - first + 1, 0) for first, last in absent),
        "closed": any(first <= stream.last_seq + 1 <= last for first, last in lost),
    }


def _uncovered(first: int, last: int, covered: Iterable[Range]) -> list[Range]:
    """`covered` comes in the order of its starts."""
    parts = []
    for start, end in (*covered, (last + 1, last + 1)):
        if first < start and first <= last:
            parts.append((first, min(start - 1, last)))
        first = max(first, end + 1)
    return parts


def _request(unit: str, stream: str, hole: Range) -> Message:
    wanted = {"stream": stream, "first_seq": hole[0], "last_seq": hole[1]}
    return Message(topic_of(unit, "resend"), encode(wanted).encode(), 1, False)
