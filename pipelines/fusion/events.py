"""Finds what the model does not expect: wild passes, tamping not on record, and other steps.

Beside the plain filter run two rivals, which hold that between two observations the segment was
tamped, or stepped by an unknown amount. Each is replaced whenever a rival starting at the newest
interval does better. A rival wins when its log odds reach `SURE`, and one pass can add only so
much that it takes two. A recording-car value can decide alone. Nothing looks ahead.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.fusion.kernel import (
    BELIEF_ROWS,
    CAR,
    COLUMNS,
    COUNTS,
    DAY,
    JUMP,
    KIND,
    LEVELS,
    MEAN,
    MISFIT,
    PASS,
    SIZE,
    SPREAD,
    TAMPED,
    TAMPING,
    WORK_ROWS,
    Integers,
    begin,
    disturb,
    observe,
    predict,
)
from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

Booleans = NDArray[np.bool_]

# Of the squared normalised innovation: Gaussian noise passes it once in 22,000 times.
WILD = 20.0
EVENTS_PER_DAY = 1e-3
BEST_PRIOR_LOG_ODDS = -4.0
MOST_PER_PASS = 5.0
SURE = 3.5
# Lost by a rival at each observation, so that a stale one makes way.
AGEING = 0.05

PLAIN, HELD, FRESH, LANES = 0, 1, 3, 5


@dataclass(frozen=True)
class Event:
    row: int
    """The first row after it."""
    known_at: int
    """The row that made it sure."""
    kind: int
    improved: bool


@dataclass(frozen=True)
class Findings:
    events: list[Event]
    wild_at_first: Booleans
    wild: Booleans
    """In hindsight: a pass that looked wild may have been the first after an event."""

    def amended(self, rows: Floats, end: int) -> tuple[Floats, Integers]:
        """`rows[:end]` as understood then, and where each now is. Events go in mid-interval."""
        events = [each for each in self.events if each.known_at < end]
        rows, places = rows[:end].copy(), np.arange(end)
        settled = events[-1].known_at + 1 if events else 0
        wild = np.concatenate([self.wild[:settled], self.wild_at_first[settled:end]])
        rows[wild, LEVELS:COUNTS] = np.nan
        if not events:
            return rows, places
        after = np.array([each.row for each in events])
        added = np.full((len(events), COLUMNS), np.nan)
        added[:, DAY] = (rows[after - 1, DAY] + rows[after, DAY]) / 2
        added[:, KIND] = [each.kind for each in events]
        places += np.searchsorted(after, places, side="right")
        return np.insert(rows, after, added, axis=0), places


def examine(packed: Floats, rows: Floats) -> Findings:
    """`packed` is one set of parameters."""
    wild = np.zeros((4, len(rows)), dtype=np.bool_)
    found = np.zeros((len(rows), 3), dtype=np.int64)
    _examine(np.repeat(packed[:, :, None], LANES, axis=2), rows, wild, found)
    events = [
        Event(int(found[n, 0]), int(n), int(found[n, 1]), bool(found[n, 2]))
        for n in np.flatnonzero(found[:, 0])
    ]
    return Findings(events, wild[0], wild[3])


@compiled
def _copy(source: Floats, source_lane: int, target: Floats, target_lane: int) -> None:
    for i in range(BELIEF_ROWS):
        for j in range(SIZE):
            target[i, j, target_lane] = source[i, j, source_lane]


@compiled
def _examine(model: Floats, rows: Floats, wild: Booleans, found: Integers) -> None:
    """The rows of `wild` are the plain filter's view, each held rival's, and hindsight."""
    belief, before = np.empty((BELIEF_ROWS, SIZE, LANES)), np.empty((BELIEF_ROWS, SIZE, LANES))
    work, rivals = np.empty((WORK_ROWS, LANES)), np.empty((6, LANES))
    # `odds` counts each pass for no more than its cap; `score` counts it in full.
    odds, score, start, footing, fit, refused = (
        rivals[0], rivals[1], rivals[2], rivals[3], rivals[4], rivals[5],
    )  # fmt: skip
    # How many observations the plain filter's level rests on. One may itself have been wild.
    support = 0.0
    plain = int(PLAIN)  # Not a literal, for which numba would compile each callee again.
    begin(belief, model)
    for lane in range(LANES):
        odds[lane] = score[lane] = -math.inf
        start[lane] = footing[lane] = 0.0
    for n in range(len(rows)):
        kind, days = rows[n, KIND], rows[n, DAY] - rows[max(n - 1, 0), DAY]
        predict(belief, model, days / 2)
        for lane in range(FRESH, LANES):
            _copy(belief, plain, belief, lane)
            disturb(belief, model, lane, float(TAMPING if lane == FRESH else JUMP))
            prior = min(math.log(EVENTS_PER_DAY * max(days, 0.1)), BEST_PRIOR_LOG_ODDS)
            odds[lane] = score[lane] = prior if n else -math.inf
            start[lane], footing[lane] = n, support
        if (
            belief[MEAN, 0, PLAIN] < model[TAMPED, 0, 0]
            and belief[MEAN, 1, PLAIN] < model[TAMPED, 1, 0]
        ):
            odds[FRESH] = score[FRESH] = -math.inf
        predict(belief, model, days / 2)
        if kind == TAMPING:
            disturb(belief, model, plain, kind)
            support = 0.0
            for lane in range(LANES):
                odds[lane] = score[lane] = -math.inf
            continue
        has_top, has_align = not math.isnan(rows[n, LEVELS]), not math.isnan(rows[n, LEVELS + 1])
        if not (has_top or has_align):
            continue

        count = max(rows[n, COUNTS] * has_top, rows[n, COUNTS + 1] * has_align, 1.0)
        may_be_wild = kind == PASS and count < 2 and n > 0
        for lane in range(LANES):
            _copy(belief, lane, before, lane)
        observe(belief, model, rows[n], work)
        floor = -(WILD + math.log(work[SPREAD, PLAIN])) / 2 if may_be_wild else -math.inf
        for lane in range(LANES):
            fit[lane] = max(-(work[MISFIT, lane] + math.log(work[SPREAD, lane])) / 2, floor)
            refused[lane] = may_be_wild and work[MISFIT, lane] > WILD and lane != FRESH + 1
            if refused[lane]:
                _copy(before, lane, belief, lane)
            gain = fit[lane] - fit[PLAIN] - AGEING
            score[lane] += gain
            odds[lane] += gain if kind == CAR else min(gain, MOST_PER_PASS * count)
        if not refused[PLAIN]:
            support += 2.0 if kind == CAR else count
        for held in range(HELD, FRESH):
            fresh = held + FRESH - HELD
            if odds[fresh] > odds[held]:
                _copy(belief, fresh, belief, held)
                for part in range(len(rivals)):
                    rivals[part, held] = rivals[part, fresh]
        for lane in range(FRESH):
            wild[lane, n] = refused[lane] > 0
        wild[3, n] = wild[PLAIN, n]

        if max(odds[HELD], odds[HELD + 1]) > SURE:
            winner = HELD if score[HELD] >= score[HELD + 1] else HELD + 1
            # Compared before this row, since the car's value makes every lane agree.
            change = 0.0
            for i in range(2):
                if not math.isnan(rows[n, LEVELS + i]):
                    change += belief[MEAN, i, winner] - before[MEAN, i, PLAIN]
            found[n, 0] = int(start[winner])
            found[n, 1] = TAMPING if winner == HELD else JUMP
            found[n, 2] = change < 0 and footing[winner] >= 2
            for earlier in range(found[n, 0], n + 1):
                wild[3, earlier] = wild[winner, earlier]
            _copy(belief, winner, belief, plain)
            support = 2.0
            for lane in range(LANES):
                odds[lane] = score[lane] = -math.inf
