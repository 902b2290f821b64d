"""The life of an alarm: it opens once, and clears when the level is back.

While it is open the healthy model learns nothing, so a fault never becomes normal. A second model
then learns the changed level and its trend, so that a further step is told and a drift that goes on
is not. An improvement that lasts does become normal.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np
from scipy.special import stdtr

from pipelines.alarms.changes.model import WILD_SD, Model, terms
from pipelines.alarms.changes.onset import locate, unproven
from pipelines.alarms.changes.recovery import (
    MEMORY,
    PATIENCE,
    RELAPSE_PATIENCE,
    Recovery,
    speed_bin,
)
from pipelines.alarms.changes.watch import WARM_UP, Watch, Weighing
from pipelines.alarms.findings import LOWEST_SPEED_MPS, SIGNS, Event, Finding, Forecast, Observation
from pipelines.results import Direction

LN10 = math.log(10)
# The sum of factors overshoots its threshold, so false alarms are rarer than its bound says.
# Correlation makes its steps small, and between these two values that allowance is withdrawn.
OVERSHOOT = 3.5
WEAK_CORRELATION, STRONG_CORRELATION = 0.38, 0.55
FEWEST_WINDOWS = 50
OUTLIERS_PER_FALSE_ALARM = 10
LEAST_OUTLIER_SD = 5.0
LEAST_FURTHER_SD = 2.0
LONGEST_FURTHER_RUN = 16
TREND_WINDOWS = 100
FOLLOWED_WINDOWS = 200
NEW_NORMAL_WINDOWS = 1000


def windows_between(false_alarms_per_1000_h: float, window_s: float) -> float:
    return max(1000 * 3600 / window_s / false_alarms_per_1000_h, FEWEST_WINDOWS)


@dataclass
class Episode:
    """An open alarm."""

    direction: Direction
    onset: Observation
    evidence: float
    recovery: Recovery
    follower: Watch
    windows: int


@dataclass
class Memory:
    """All that a detector has learnt. A unit stores it, so its fields are a format."""

    healthy: Watch = field(default_factory=Watch)
    episode: Episode | None = None
    has_speed: bool = False
    after_outlier: bool = False
    cleared_elsewhere: Direction | None = None
    """Of the last alarm, if it cleared at speeds where it had never shown."""


class Detector:
    def __init__(self, windows_between_false_alarms: float):
        self.memory = Memory()
        self.forecast: Forecast | None = None
        """For the latest window, if it was judged."""
        self._threshold = math.log(windows_between_false_alarms / OVERSHOOT)
        self._outlier_chance = OUTLIERS_PER_FALSE_ALARM / windows_between_false_alarms

    def observe(self, seen: Observation, shortest_run: int = 0) -> Finding | None:
        """No alarm opens until the change has lasted for `shortest_run` windows."""
        memory, self.forecast = self.memory, None
        if memory.has_speed if seen.speed_mps is None else seen.speed_mps < LOWEST_SPEED_MPS:
            return None
        memory.has_speed = seen.speed_mps is not None
        if not memory.episode and _wakes(memory.healthy.history, seen):
            memory.healthy = Watch(memory.healthy.history[-2:])
        healthy = memory.healthy
        if memory.episode and healthy.model:
            return self._follow(memory.episode, healthy.model, seen)
        weighing = healthy.observe(seen)
        if weighing is None:
            return None
        self._note(weighing.expected, weighing.half_band, healthy.evidence)
        if self._is_change(healthy) and healthy.run_length >= shortest_run:
            if not healthy.is_at_new_speed():
                return self._open(healthy)
            healthy.accept()
        return self._outlier(healthy, seen, weighing)

    def _is_change(self, watch: Watch) -> bool:
        correlation = watch.model.correlation if watch.model else 0.0
        share = (correlation - WEAK_CORRELATION) / (STRONG_CORRELATION - WEAK_CORRELATION)
        return watch.exceeds(self._threshold + math.log(OVERSHOOT) * min(max(share, 0.0), 1.0))

    def _note(self, expected: float, half_band: float, evidence: float) -> None:
        band = expected - half_band, expected + half_band
        self.forecast = Forecast(expected, *band, evidence / LN10)

    def _outlier(self, watch: Watch, seen: Observation, weighing: Weighing) -> Finding | None:
        model = watch.model
        error_sd, was_outlying = abs(weighing.error_sd), self.memory.after_outlier
        self.memory.after_outlier = error_sd > LEAST_OUTLIER_SD
        if model is None or was_outlying or error_sd <= LEAST_OUTLIER_SD:
            return None
        if model.scale < 1e-9 * abs(model.origin):
            return None  # It has only seen one value, so this may be the last digit turning over.
        # The watch holds a wild error back, so its shock understates it.
        shock = error_sd * model.sd / model.scale if error_sd > WILD_SD else abs(weighing.shock)
        if 2 * stdtr(model.degrees, -shock) > self._outlier_chance:
            return None
        direction: Direction = "up" if weighing.error_sd > 0 else "down"
        log10 = -float(model.log_density(np.array(shock))) / LN10
        found = Finding("outlier", direction, log10, 1, seen, seen, seen.value, weighing.expected)
        return replace(found, run=(seen,), before=tuple(watch.history[:-1]))

    def _open(self, healthy: Watch) -> Finding:
        evidence, onset = healthy.evidence, locate(healthy)
        found = _split(healthy, onset.run_length, "drift" if onset.gradual else "step")
        assert healthy.model
        errors_sd = [_error_sd(healthy.model, each, found.direction) for each in found.run]
        relapse = self.memory.cleared_elsewhere == found.direction
        recovery = Recovery(RELAPSE_PATIENCE if relapse else PATIENCE)
        recovery.learn(
            [
                (error_sd, speed_bin(each.speed_mps))
                for error_sd, each in zip(errors_sd, found.run, strict=True)
            ]
        )
        if doubtful := unproven(healthy, found):
            healthy.forget(doubtful)
        self.memory.episode = Episode(
            found.direction, found.onset, evidence, recovery, _follower(found), found.run_length
        )
        return found

    def _follow(self, episode: Episode, model: Model, seen: Observation) -> Finding | None:
        row, recovery = terms(seen), episode.recovery
        (expected, doubt), spread = model.expect(row), model.spread(row)
        vagueness = doubt / (model.sd * spread) ** 2
        if vagueness < 2:
            error_sd = _error_sd(model, seen, episode.direction)
            recovery.weigh(model, error_sd, speed_bin(seen.speed_mps), 1 / (1 + 4 * vagueness))
        self._note(expected, model.half_band(spread, doubt), episode.evidence)
        episode.windows += 1

        follower = episode.follower
        weighing = follower.observe(_aged(seen, episode.onset))
        if recovery.exceeds(self._threshold):
            back = _unaged(follower.history[-len(recovery.run) :])
            levels = fmean(each.value for each in back), _expected(model, back)
            return self._clear(episode, "return", seen, recovery.evidence / LN10, *levels)
        if episode.direction == "down" and episode.windows >= NEW_NORMAL_WINDOWS:
            self.memory.healthy = Watch(_unaged(follower.history))
            latest = _unaged(follower.history[-MEMORY:])
            levels = fmean(each.value for each in latest), _expected(model, latest)
            return self._clear(episode, "new_normal", seen, None, *levels)
        if weighing is None or follower.model is None:
            return None
        if self._is_change(follower):
            if not follower.is_at_new_speed():
                return self._further(episode)
            follower.accept()
        if len(follower.history) > FOLLOWED_WINDOWS + MEMORY:
            # The trend may bend, so the follower has no anchor.
            del follower.history[:-FOLLOWED_WINDOWS]
        returning = weighing.error_sd * SIGNS[episode.direction] < 0
        return None if returning else self._outlier(follower, seen, weighing)

    def _further(self, episode: Episode) -> Finding | None:
        follower = episode.follower
        onset = locate(follower)
        found = _split(follower, onset.run_length, "further_step")
        episode.follower = _follower(found, episode.onset)
        assert follower.model
        abrupt = not onset.gradual and onset.run_length <= LONGEST_FURTHER_RUN
        size_sd = fmean(_error_sd(follower.model, each, episode.direction) for each in found.run)
        return found if abrupt and size_sd > LEAST_FURTHER_SD else None

    def _clear(
        self,
        episode: Episode,
        event: Event,
        seen: Observation,
        log10_bayes_factor: float | None,
        value: float,
        expected: float,
    ) -> Finding:
        self.memory.episode = None
        self.memory.cleared_elsewhere = episode.direction if episode.recovery.elsewhere else None
        what = event, episode.direction, log10_bayes_factor, episode.windows
        return Finding(*what, seen, episode.onset, value, expected)


def _wakes(history: list[Observation], seen: Observation) -> bool:
    """Whether a series that had only ever read one value has begun to vary: it is learnt anew."""
    if len(history) < WARM_UP // 2 or history[-3].value != history[0].value:
        return False
    varies = len({each.value for each in (*history[-3:], seen)}) == 4
    return varies and len({each.value for each in history[:-2]}) == 1


def _split(watch: Watch, run_length: int, event: Event) -> Finding:
    """Takes the run out of the watch."""
    run, log10 = tuple(watch.history[-run_length:]), watch.evidence / LN10
    direction: Direction = "up" if watch.sign > 0 else "down"
    watch.forget(run_length)
    assert watch.model
    # A drift is at its largest now.
    shown = run[-max(3, run_length // 4) :] if event == "drift" else run
    levels = fmean(each.value for each in shown), _expected(watch.model, list(shown))
    found = Finding(event, direction, log10, run_length, run[-1], run[0], *levels)
    return replace(found, run=run, before=tuple(watch.history))


def _follower(found: Finding, start: Observation | None = None) -> Watch:
    # The first windows of a run may be from before the change.
    run = found.run[min(3, found.run_length - 1) :][-FOLLOWED_WINDOWS:]
    return Watch([_aged(each, start or found.onset) for each in run])


def _aged(seen: Observation, start: Observation) -> Observation:
    return seen._replace(age=(seen.row - start.row) / TREND_WINDOWS)


def _unaged(run: list[Observation]) -> list[Observation]:
    return [each._replace(age=0.0) for each in run]


def _expected(model: Model, run: list[Observation]) -> float:
    return fmean(model.expect(terms(each))[0] for each in run)


def _error_sd(model: Model, seen: Observation, direction: Direction) -> float:
    row = terms(seen)
    expected, doubt = model.expect(row)
    sd = math.sqrt((model.sd * model.spread(row)) ** 2 + doubt)
    return SIGNS[direction] * (seen.value - expected) / sd
