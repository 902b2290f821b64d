"""The published rules for outliers and changes, by Bayes factors on one-step forecasts.

After Zhang et al., "Online condition assessment of high-speed trains based on Bayesian forecasting
approach and time series analysis", §3.4. Each value is weighed between the forecast and the same
forecast shifted by h standard deviations, up and down: log H = ±h·z − h²/2. (The paper's eq. 19
squares a variance once too often.) The factors of consecutive values multiply into a run, which
begins anew whenever it falls to 1. After a change the model goes back to the run's first value,
takes its level from there, and learns the run again.
"""

import math
from dataclasses import astuple, dataclass, field
from itertools import pairwise
from statistics import median

import numpy as np

from pipelines.alarms.dlm import CLIP_SD, Dlm, regressors
from pipelines.alarms.findings import SIGNS, Finding, Forecast, Observation
from pipelines.learnt import SavedFloats
from pipelines.results import Direction

WARM_UP = 15
SHIFT_SD = 1.645
LOG_FACTOR = math.log(10)
# The error at which one value's Bayes factor reaches the limit: eq. 20.
OUTLIER_SD = LOG_FACTOR / SHIFT_SD + SHIFT_SD / 2
SHORTEST_RUN = 5
MAX_RUN_LENGTH = 100
# The median step of Gaussian noise is about σ; over this many values, hardly ever three times that.
NOISE_WINDOW = 12
NOISE_MARGIN = 3.0


@dataclass(frozen=True)
class Point:
    index: int
    elapsed_s: float
    value: float
    speed_mps: float | None = None
    unix_s: float | None = None
    stream: str = ""

    def observation(self) -> Observation:
        return Observation(*astuple(self))


@dataclass(frozen=True)
class _Step:
    point: Point
    design: SavedFloats
    model: Dlm
    """Before this point."""


@dataclass
class _Run:
    steps: list[_Step] = field(default_factory=list)
    log_factors: list[float] = field(default_factory=list)
    after_outlier: bool = False


@dataclass
class _NoiseFloor:
    """The least noise that a series evidently has, which clipped learning is slow to see."""

    recent: list[float] = field(default_factory=list)
    resolution: float | None = None
    repeats: bool = False

    def least_sd(self, value: float, learnt_sd: float) -> float:
        self.recent = [*self.recent[1 - NOISE_WINDOW :], value]
        steps = [abs(later - earlier) for earlier, later in pairwise(self.recent)]
        self.repeats |= 0 in steps
        self.resolution = min(filter(None, [self.resolution, *steps[-1:]]), default=None)
        # A rounded series can stand still for long, and is no surer than its last digit for that.
        rounding = self.resolution / 12**0.5 if self.repeats and self.resolution else 0
        usual_step = median(steps) if len(self.recent) == NOISE_WINDOW else 0
        return max(rounding, usual_step if usual_step > NOISE_MARGIN * learnt_sd else 0)


@dataclass
class Memory:
    """All that a detector has learnt. A unit stores it, so its fields are a format.

    Only the first release's default rules filled `reference_mps` and `unlearnt`.
    """

    early: list[tuple[float, SavedFloats]] = field(default_factory=list)
    reference_mps: float | None = None
    model: Dlm | None = None
    noise: _NoiseFloor = field(default_factory=_NoiseFloor)
    unlearnt: list[_Step] = field(default_factory=list)
    runs: dict[Direction, _Run] = field(default_factory=lambda: {each: _Run() for each in SIGNS})


class PaperDetector:
    def __init__(self) -> None:
        self.memory = Memory()
        self.forecast: Forecast | None = None

    def observe(self, seen: Observation) -> Finding | None:
        memory, design, self.forecast = self.memory, regressors(0.0), None
        learnt_sd = math.sqrt(memory.model.variance) if memory.model else math.inf
        least_sd = memory.noise.least_sd(seen.value, learnt_sd)
        if memory.model is None:
            memory.early.append((seen.value, design))
            if len(memory.early) == WARM_UP:
                memory.model = Dlm.starting_from(np.array([value for value, _ in memory.early]))
                for value, design in memory.early:
                    memory.model = memory.model.after(value, design)
            return None

        step = _Step(Point(*seen[:6]), design, memory.model.at_least(least_sd))
        findings = [found for direction in SIGNS if (found := self._weigh(step, direction))]
        expected, sd = step.model.forecast(design)
        log10 = max(sum(run.log_factors) for run in memory.runs.values()) / math.log(10)
        self.forecast = Forecast(expected, expected - 1.96 * sd, expected + 1.96 * sd, log10)
        for finding in findings:
            if finding.event == "step":
                self._reset(memory.runs[finding.direction].steps)
                return finding
        memory.model = step.model.after(seen.value, design)
        return findings[0] if findings else None

    def _weigh(self, step: _Step, direction: Direction) -> Finding | None:
        run = self.memory.runs[direction]
        expected, sd = step.model.forecast(step.design)
        error_sd = SIGNS[direction] * (step.point.value - expected) / sd
        outlying, after_outlier = error_sd > OUTLIER_SD, run.after_outlier

        if after_outlier and not outlying:
            # A lone outlier must not carry the values after it over the limit. It counts as if
            # just outlying, and not at all if the shifted forecast cannot explain it either.
            wild = run.log_factors[-1] > _log_factor(SHIFT_SD + CLIP_SD)
            limit = 0.0 if wild else _log_factor(OUTLIER_SD)
            run.log_factors[-1] = min(run.log_factors[-1], limit)
        if sum(run.log_factors) <= 0:
            run = self.memory.runs[direction] = _Run()
        run.steps = [*run.steps[1 - MAX_RUN_LENGTH :], step]
        run.log_factors = [*run.log_factors[1 - MAX_RUN_LENGTH :], _log_factor(error_sd)]
        run.after_outlier = bool(outlying)

        evidence = sum(run.log_factors)
        if outlying and not after_outlier:
            seen, log10 = step.point.observation(), _log_factor(error_sd) / math.log(10)
            return Finding("outlier", direction, log10, 1, seen, seen, seen.value, expected)
        if not (outlying or (evidence > LOG_FACTOR and len(run.steps) >= SHORTEST_RUN)):
            return None
        shifted = _shifted(run.steps)
        before = shifted[0].model
        return Finding(
            "step",
            direction,
            evidence / math.log(10),
            len(run.steps),
            notified=step.point.observation(),
            onset=run.steps[0].point.observation(),
            value=float(np.mean([each.point.value for each in shifted])),
            expected=float(np.mean([before.forecast(each.design)[0] for each in shifted])),
        )

    def _reset(self, steps: list[_Step]) -> None:
        shifted = _shifted(steps)
        model = shifted[0].model.reset_to(shifted[0].point.value, shifted[0].design)
        for step in shifted:
            model = model.after(step.point.value, step.design)
        self.memory.model = model
        self.memory.runs = {direction: _Run() for direction in SIGNS}


def _log_factor(error_sd: float) -> float:
    return SHIFT_SD * error_sd - SHIFT_SD**2 / 2


def _shifted(steps: list[_Step]) -> list[_Step]:
    """A run less any ordinary values that happened to lean its way just before the change."""
    before = steps[0].model
    errors = np.array([each.point.value - before.forecast(each.design)[0] for each in steps])
    shift = np.median(errors[-3:])
    return steps[int(np.argmax(errors * np.sign(shift) >= abs(shift) / 2)) :]
