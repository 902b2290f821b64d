"""Weighs "nothing has changed" against "the level shifted, by some amount, at some window".

Each size of shift has a Kalman filter of the regression, held as its difference from the filter of
no change. So what a new speed can explain is no evidence. The Bayes factors of all onsets and sizes
are summed (Shiryaev and Roberts' statistic). While nothing changes that sum grows by 1 a window on
average, so it takes at least N windows, on average, to reach N: the threshold is the wanted number
of windows between false alarms.
"""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from pipelines.alarms.changes.fitting import Settled, fit, settle
from pipelines.alarms.changes.model import TERMS, WILD_SD, Model, terms
from pipelines.alarms.findings import Observation
from pipelines.inputs import Floats
from pipelines.learnt import SavedFloats

WARM_UP = 30
HISTORY = 600
MAX_HISTORY = 900
SHIFTS_SD = np.array([1.5, 3, 5, 9, -1.5, -3, -5, -9])
SHIFT_ODDS = np.array([0.015, 0.45, 0.025, 0.01] * 2)
SIZES = len(SHIFTS_SD)
SHORTEST_RUN, FULL_RUN = 3, 6
SHORT_RUN_SURCHARGE = 0.1
LIKE_SPEED = 0.1
# So that no two windows, however wild, make a change.
MAX_LOG_FACTOR = 5.0
# The noise is not refitted while the evidence is above this, lest a drift pass for noise.
SUSPECT = 3.0
# How many windows of history it takes to be sure of one more nat of evidence.
WINDOWS_PER_NAT = 2.0
YOUNG = 80
NOISE_WINDOW = 12
NOISE_MARGIN = 2.5


class Weighing(NamedTuple):
    expected: float
    half_band: float
    error_sd: float
    shock: float
    """The error that the last one does not explain, over its scale."""


@dataclass
class Watch:
    """A unit stores it, so its fields are a format."""

    history: list[Observation] = field(default_factory=list)
    settled: Settled = field(default_factory=Settled)
    model: Model | None = None
    unfitted: int = 0
    unbroken: int = MAX_HISTORY
    """The windows since the last change, before which the next cannot have begun."""
    factors: SavedFloats = field(default_factory=lambda: np.zeros(SIZES))
    offsets: SavedFloats = field(default_factory=lambda: np.zeros((SIZES, TERMS)))
    ages: SavedFloats = field(default_factory=lambda: np.zeros(SIZES))
    last_value: float | None = None
    """Of the newest window in `history`, held within `WILD_SD` of its forecast."""
    supported: bool = False
    last_error: float = 0.0
    steps: list[float] = field(default_factory=list)

    @property
    def evidence(self) -> float:
        """The logarithm of the summed factors, less what a short history leaves in doubt."""
        total = math.log(max(float(self.factors.sum()), 1e-9))
        count = self.model.count if self.model else 1
        sure_of = count / WINDOWS_PER_NAT * min(1.0, count / YOUNG)
        return sure_of * math.log1p(total / sure_of) if total > 0 else total

    @property
    def run_length(self) -> int:
        return int(self.ages[self.factors.argmax()])

    @property
    def sign(self) -> int:
        return 1 if SHIFTS_SD[self.factors.argmax()] > 0 else -1

    def exceeds(self, threshold: float) -> bool:
        if self.evidence <= threshold or not self.supported or self.run_length < SHORTEST_RUN:
            return False
        # Most false runs are short, and a true one loses little by waiting.
        surcharge = 1 + SHORT_RUN_SURCHARGE * (FULL_RUN - self.run_length)
        return self.evidence > threshold * surcharge or self._is_gross()

    def is_at_new_speed(self) -> bool:
        """Whether a moderate run lies wholly at speeds of which the level was only guessed."""
        if self.settled.count or self._is_gross():
            return False
        speeds = np.log([each.speed_mps or 1.0 for each in self.history])
        run, before = speeds[-self.run_length :], speeds[: -self.run_length]
        return bool((np.abs(run[:, None] - before) < LIKE_SPEED).sum(axis=1).max() < SHORTEST_RUN)

    def accept(self) -> None:
        """Learn the run as healthy. The fit starts afresh, or it would take the run for wild."""
        self.model = None
        self._restart()

    def observe(self, seen: Observation) -> Weighing | None:
        """None during the warm-up."""
        if self._is_due():
            self.refit()
        weighing = self._weigh(self.model, seen) if self.model else None
        self.history.append(seen)
        self.unfitted += 1
        self.unbroken = min(self.unbroken + 1, MAX_HISTORY)
        return weighing

    def refit(self) -> None:
        if self.model and len(self.history) > HISTORY:
            settle(self.settled, self.model, self.history[:-HISTORY])
            del self.history[:-HISTORY]
        self.model, self.unfitted = fit(self.history, self.settled, self.model, self.unfitted), 0

    def forget(self, count: int) -> None:
        """Go back to before the last windows."""
        del self.history[-count:]
        self.unfitted = max(self.unfitted - count, 0)
        self._restart()

    def _is_gross(self) -> bool:
        return bool(abs(SHIFTS_SD[self.factors.argmax()]) == SHIFTS_SD.max())

    def _restart(self) -> None:
        self.refit()
        self.factors, self.ages = np.zeros((2, SIZES))
        self.offsets = np.zeros((SIZES, TERMS))
        self.last_value, self.supported, self.unbroken = None, False, 0

    def _noise_factor(self, model: Model, error: float) -> float:
        """Above 1 when the noise has plainly outgrown the model, which is no change of level."""
        self.steps = [*self.steps[1 - NOISE_WINDOW :], abs(error - self.last_error)]
        self.last_error = error
        usual = median(self.steps) / (model.sd * math.sqrt(1 - model.correlation))
        return usual if usual > NOISE_MARGIN and len(self.steps) == NOISE_WINDOW else 1.0

    def _is_due(self) -> bool:
        count = len(self.history)
        if self.model is None:
            return count >= WARM_UP
        if self.unfitted < max(10, count // 7):
            return False
        return count >= MAX_HISTORY or self.evidence < SUSPECT

    def _weigh(self, model: Model, seen: Observation) -> Weighing:
        row = terms(seen)
        expected, doubt = model.expect(row)
        spread, error = model.spread(row), seen.value - expected
        noise = self._noise_factor(model, error / math.hypot(spread, doubt**0.5 / model.sd))
        sd = math.sqrt((noise * model.sd * spread) ** 2 + doubt)
        value = expected + min(max(error, -WILD_SD * sd), WILD_SD * sd) - model.origin

        design, target, kept, scale = row / spread, value / spread, 0.0, model.sd
        if self.last_value is not None:
            last, kept, scale = terms(self.history[-1]), model.correlation, model.scale
            share = kept / model.spread(last)
            design, target = design - share * last, target - share * self.last_value
        self.last_value = value
        shock = self._update(model, design, target, noise * scale, noise * model.sd, kept)
        return Weighing(expected, model.half_band(noise * spread, doubt), error / sd, shock)

    def _update(
        self, model: Model, design: Floats, target: float, scale: float, sd: float, kept: float
    ) -> float:
        reach = model.covariance @ design
        width = math.sqrt(scale**2 + max(float(design @ reach), 0.0))
        shock = (target - float(design @ model.mean)) / width
        shifts = SHIFTS_SD * (sd / width)
        # With no change; with a shift that begins now; and with one that began before.
        earlier = shifts * (1 - kept) + self.offsets @ design / width
        shocks = shock - np.concatenate(([0.0], shifts, earlier))
        room = model.degrees + shocks * shocks
        power = (model.degrees + 1) / 2 / model.persistence
        ratios = np.exp(np.minimum(power * np.log(room[0] / room[1:]), MAX_LOG_FACTOR))
        new, old = SHIFT_ODDS * ratios[:SIZES], self.factors * ratios[SIZES:]
        factors = new + old + 1e-300
        self.factors = np.minimum(factors, 1e30)
        self.ages = np.where(old > new, self.ages + 1, 1)
        self.supported = bool(ratios[SIZES + factors.argmax()] > 1)

        weights = np.minimum((model.degrees + 1) / room, 1)
        pulls, gain, share = shocks * weights, reach / width, old / factors
        moved = pulls[1 : SIZES + 1] * (1 - share) + pulls[SIZES + 1 :] * share - pulls[0]
        self.offsets = share[:, None] * self.offsets + moved[:, None] * gain
        model.mean = model.mean + gain * pulls[0]
        model.covariance = model.covariance - (weights[0] * gain)[:, None] * gain
        return shock
