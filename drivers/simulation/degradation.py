"""Years in the life of a line: decay, tamping, recording-car runs and passes, with the truth.

Day by day, the logarithms of each segment's Top6 and Align10 rise at the segment's own rate
(log-normal across the line) and wander. When the recording car finds Top6 over a threshold, the
segment is tamped some weeks later. A pass reads a linear function of the logarithms, with an
error that is new each time and one that belongs to the segment and changes in part at tamping.
The figures are plausible assumptions, not measurements. No code is shared with the filter.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.history import DAYS_PER_YEAR, SECONDS_PER_DAY, History, Source
from pipelines.inputs import Floats
from pipelines.segments import segment_name

Pair = tuple[float, float]


@dataclass(frozen=True)
class Line:
    """Pairs are Top6 and Align10. Rates and spreads are of natural logarithms."""

    name: str = "main"
    segments: int = 100
    days: int = 1095
    start_unix_s: float = 1_672_531_200.0  # 2023-01-01
    seed: int = 0

    growth_per_year: Pair = (0.5, 0.25)
    growth_spread: float = 0.4
    """Of the logarithm of a segment's rate. 0 makes all alike, as in the paper."""
    wander_per_root_year: Pair = (0.25, 0.15)
    correlation: float = 0.5
    """Between the indicators: of their rates, their wander and their state after tamping."""

    tamp_above_mm: float = 9.0
    tamping_delay_days: tuple[int, int] = (10, 60)
    tamped_mm: Pair = (3.5, 3.0)
    tamped_spread: Pair = (0.2, 0.2)
    unrecorded_share: float = 0.0

    car_interval_days: int = 91
    pass_interval_days: int = 7
    missed_share: float = 0.1
    sensitivity: tuple[Pair, Pair] = ((0.9, 0.05), (0.1, 0.7))
    bias: Pair = (-0.2, -0.1)
    noise: Pair = (0.1, 0.2)
    noise_correlation: float = 0.2
    offset: Pair = (0.12, 0.15)
    """0 gives errors that are independent from pass to pass, as in the paper."""
    offset_kept: float = 0.6
    wild_share: float = 0.0
    """Of passes, which read three to ten times too high or too low."""


@dataclass(frozen=True)
class Years:
    line: Line
    histories: dict[str, History]
    truth_mm: Floats
    """By day, segment and indicator. Everything on a day happens at one time, tamping first."""
    tamped: NDArray[np.bool_]
    """By day and segment, whether on record or not."""
    growth_per_day: Floats

    def day_of(self, unix_s: float) -> int:
        return round((unix_s - self.line.start_unix_s) / SECONDS_PER_DAY)

    def days_to_limit(self, day: int, limits_mm: Pair, horizon_days: int) -> Floats:
        """For each segment, one future from `day` with no tamping; infinite past the horizon."""
        random = np.random.default_rng([self.line.seed, 1, day])
        steps = self.growth_per_day + _wander(random, self.line, horizon_days + 1)
        steps[0] = np.log(self.truth_mm[day])
        over = (steps.cumsum(axis=0) >= np.log(limits_mm)).any(axis=2)
        return np.where(over.any(axis=0), over.argmax(axis=0), np.inf)


def simulate_years(line: Line) -> Years:
    random = np.random.default_rng([line.seed, 0])
    count = line.segments
    own = line.growth_spread * _pairs(random, (count,), line.correlation)
    growth = np.exp(own - line.growth_spread**2 / 2) * line.growth_per_year / DAYS_PER_YEAR
    steps = growth + _wander(random, line, line.days)

    def freshly_tamped(number: int) -> Floats:
        spread = _pairs(random, (number,), line.correlation) * line.tamped_spread
        return np.asarray(np.log(line.tamped_mm) + spread)

    # The segments start at every stage between two tampings.
    cycle = np.log(line.tamp_above_mm / line.tamped_mm[0]) if line.tamp_above_mm < np.inf else 1.0
    stage = random.uniform(0, cycle, (count, 1)) * [1, 0.5]
    level = freshly_tamped(count) + stage
    offset = _pairs(random, (count,), 0) * line.offset
    due = np.full(count, -1)
    truth, tamped = np.empty((line.days, count, 2)), np.zeros((line.days, count), dtype=bool)
    first_pass = int(random.integers(line.pass_interval_days))
    log: list[Floats] = []

    def record(day: int, source: Source, chosen: NDArray[np.bool_], levels: Floats) -> None:
        index = np.flatnonzero(chosen)
        when = np.full((len(index), 2), [line.start_unix_s + day * SECONDS_PER_DAY, source])
        log.append(np.column_stack([index, when, np.exp(levels[index])]))

    for day in range(line.days):
        level = level + steps[day]
        if (today := due == day).any():
            tamped[day] = today
            level[today] = freshly_tamped(today.sum())
            renewed = _pairs(random, (today.sum(),), 0) * line.offset
            kept = line.offset_kept
            offset[today] = kept * offset[today] + np.sqrt(1 - kept**2) * renewed
            on_record = today & (random.random(count) >= line.unrecorded_share)
            record(day, Source.TAMPING, on_record, np.full((count, 2), np.nan))
        truth[day] = level
        if day % line.pass_interval_days == first_pass:
            noise = _pairs(random, (count,), line.noise_correlation) * line.noise
            wild = random.choice([-1, 1], count) * random.uniform(np.log(3), np.log(10), count)
            noise += (wild * (random.random(count) < line.wild_share))[:, None]
            read = level @ np.transpose(line.sensitivity) + line.bias + offset + noise
            record(day, Source.ONBOARD, random.random(count) >= line.missed_share, read)
        if day % line.car_interval_days == 0:
            record(day, Source.TRC, np.ones(count, dtype=bool), level)
            ordered = (level[:, 0] > np.log(line.tamp_above_mm)) & (due <= day)
            due[ordered] = day + random.integers(*line.tamping_delay_days, ordered.sum())

    table = np.vstack(log)
    table = table[np.argsort(table[:, 0], kind="stable")]
    parts = np.split(table, np.searchsorted(table[:, 0], np.arange(1, count)))
    histories = {
        segment_name(line.name, index): History(rows[:, 1], rows[:, 2].astype(int), rows[:, 3:])
        for index, rows in enumerate(parts)
    }
    return Years(line, histories, np.exp(truth), tamped, growth)


def _pairs(random: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Floats:
    pairs = random.standard_normal((*shape, 2))
    pairs[..., 1] = correlation * pairs[..., 0] + np.sqrt(1 - correlation**2) * pairs[..., 1]
    return pairs


def _wander(random: np.random.Generator, line: Line, days: int) -> Floats:
    unit = _pairs(random, (days, line.segments), line.correlation)
    return np.asarray(unit * line.wander_per_root_year / np.sqrt(DAYS_PER_YEAR))
