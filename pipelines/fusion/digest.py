"""A segment's passes in a few rows, however many there were.

The unit keeps passes, not beliefs, so that a new model or a late inspection applies to all that
went before. The newest stay as they are; older neighbours are merged into their mean, over spans
that grow with their age.
"""

import base64
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from pipelines.fusion.kernel import COLUMNS, COUNTS, DAY, KIND, LEVELS, PASS, SPAN
from pipelines.fusion_model import covariance
from pipelines.history import SECONDS_PER_DAY
from pipelines.inputs import Floats

MAX_ROWS = 14
UNMERGED_ROWS = 3
OLDEST_DAYS = 1095.0

# Beyond the kernel's columns: the days from a row's first pass to its mean time.
LEAD = COLUMNS
EMPTY = np.empty((0, COLUMNS + 1))
LATEST_UNIX_S = 2**32 - 1

_PREFIX = "2:"
_STORED = np.dtype(
    [("unix_s", "<u4"), ("levels", "<i2", 2), ("counts", "<f2", 2), ("hours", "<u2", 2)]
)
_STEPS_PER_LEVEL = 4096
_MAX_COUNT = 60_000


def one_pass(day: float, values_mm: Floats) -> Floats:
    measured = values_mm > 0
    levels = np.log(np.where(measured, values_mm, np.nan))
    return np.array([[day, PASS, *levels, *measured, 0, 0]], dtype=float)


def packed(rows: Floats) -> str:
    stored = np.zeros(len(rows), _STORED)
    stored["unix_s"] = np.round(rows[:, DAY] * SECONDS_PER_DAY)
    levels = np.nan_to_num(rows[:, LEVELS:COUNTS]) * _STEPS_PER_LEVEL
    stored["levels"] = np.round(levels).clip(-32_767, 32_767)
    stored["counts"] = rows[:, COUNTS:SPAN].clip(max=_MAX_COUNT)
    stored["hours"] = np.round(24 * rows[:, SPAN:]).clip(0, 65_535)
    return _PREFIX + base64.b64encode(stored.tobytes()).decode()


def unpacked(text: str) -> Floats:
    """Raises ValueError for anything that `packed` did not make."""
    if not text.startswith(_PREFIX):
        raise ValueError("a segment's passes are in a form that this railmon does not know")
    stored = np.frombuffer(base64.b64decode(text[len(_PREFIX) :], validate=True), _STORED)
    rows = np.empty((len(stored), COLUMNS + 1))
    rows[:, DAY], rows[:, KIND] = stored["unix_s"] / SECONDS_PER_DAY, PASS
    rows[:, COUNTS:SPAN], rows[:, SPAN:] = stored["counts"], stored["hours"] / 24
    levels = stored["levels"] / _STEPS_PER_LEVEL
    rows[:, LEVELS:COUNTS] = np.where(stored["counts"] > 0, levels, np.nan)
    return rows


def straddling(rows: Floats, days: Floats) -> Floats:
    """For each row, how many of `days` fall among the passes that it stands for."""
    first = rows[:, DAY] - rows[:, LEAD]
    among = (days > first[:, None]) & (days < (first + rows[:, SPAN])[:, None])
    return np.asarray(among.sum(axis=1), dtype=float)


def thinned(rows: Floats, breaks: Floats, doubted: Floats, today: float) -> Floats:
    """No more than `MAX_ROWS`. No mean spans one of the sorted `breaks`, or a `doubted` day."""
    while len(rows) > MAX_ROWS:
        old = rows[:-UNMERGED_ROWS]
        first = old[:, DAY] - old[:, LEAD]
        last = first + old[:, SPAN]
        era = np.searchsorted(breaks, old[:, DAY], side="right")
        cost = (last[1:] - first[:-1]) / (np.abs(today - last[1:]) + 1e-3)
        alone = (old[:, DAY, None] == doubted).any(axis=1)
        cost[(era[1:] != era[:-1]) | alone[1:] | alone[:-1]] = np.inf
        n = int(cost.argmin())
        # Track two tampings ago says too little about today's to deserve a row.
        if today - last[0] > OLDEST_DAYS or era[0] < len(breaks) - 1 or cost[n] == np.inf:
            rows = rows[1:]
            continue
        pair, merged = rows[n : n + 2], rows[n].copy()
        counts = pair[:, COUNTS:SPAN]
        merged[COUNTS:SPAN] = total = counts.sum(axis=0)
        sums = np.nansum(pair[:, LEVELS:COUNTS] * counts, axis=0)
        merged[LEVELS:COUNTS] = sums / np.where(total > 0, total, np.nan)
        merged[DAY] = counts.max(axis=1) @ pair[:, DAY] / counts.max(axis=1).sum()
        start = first[n : n + 2].min()
        merged[SPAN], merged[LEAD] = last[n : n + 2].max() - start, merged[DAY] - start
        rows = np.vstack([rows[:n], merged, rows[n + 2 :]])
    return rows


_Pair = tuple[float, float]


class FirstBelief(BaseModel):
    """What the first release kept for a segment: a belief under its assumed model."""

    model_config = ConfigDict(allow_inf_nan=False)

    day: Annotated[float, Field(ge=0, le=LATEST_UNIX_S / SECONDS_PER_DAY)] | None
    mean: _Pair
    covariance: tuple[_Pair, _Pair]
    observed: tuple[bool, bool]

    def as_passes(self, today: float) -> Floats:
        """The mean pass, and the count, that would have led that model to this belief."""
        prior_mean, prior = np.log(3.0), covariance(1.5, 1.5, 0.3)
        noise, seen = np.array([0.4, 0.5]) ** 2, np.flatnonzero(self.observed)
        if not len(seen):
            return EMPTY
        learnt = np.diag(np.linalg.pinv(self.covariance) - np.linalg.inv(prior))
        counts = (learnt * noise).clip(0.01, _MAX_COUNT)[seen]
        shift = np.linalg.solve(prior[np.ix_(seen, seen)], np.array(self.mean)[seen] - prior_mean)
        row = one_pass(today if self.day is None else self.day, np.full(2, np.nan))
        row[0, LEVELS + seen] = np.array(self.mean)[seen] + noise[seen] / counts * shift
        row[0, COUNTS + seen] = counts
        return row
