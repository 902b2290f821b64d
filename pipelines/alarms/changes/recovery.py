"""While an alarm is open, weighs "back to normal" against "still as it has been since".

Some faults show only at some speeds. So a window counts only at a speed where the change has
shown, or the alarm would clear and open again each time that the train slowed down.
"""

import math
from dataclasses import dataclass, field

from pipelines.alarms.changes.model import REFERENCE_MPS, Model
from pipelines.alarms.changes.watch import SHORTEST_RUN

# Half of this is where an alarm clears, and half of the least shift is where one opens. The gap
# between the two keeps a level on the border from opening and clearing by turns.
LEAST_EXCESS_SD = 0.8
NORMAL_SD = 1.0
MEMORY = 50
LATEST = 10
MAX_RUN_LENGTH = 200
MAX_LOG_FACTOR = 4.0
LOG_SPEED_BIN = 0.1
# After this many windows in a row at other speeds, those count too; far later if an alarm that
# cleared so has come back.
PATIENCE, RELAPSE_PATIENCE = 40, 2000
OVERSHOT_SD = -2.0


def speed_bin(speed_mps: float | None) -> int:
    return round(math.log((speed_mps or REFERENCE_MPS) / REFERENCE_MPS) / LOG_SPEED_BIN)


@dataclass
class Recovery:
    """Errors are against the healthy model, in its standard deviations, towards the alarm."""

    patience: int = PATIENCE
    changed: list[float] = field(default_factory=list)
    by_speed: dict[int, tuple[float, int]] = field(default_factory=dict)
    """The mean error, drawn towards 0, and its weight."""
    run: list[tuple[float, int]] = field(default_factory=list)
    """The errors that speak for a return, with their speed bins."""
    evidence: float = 0.0
    elsewhere: int = 0
    last_error_sd: float = 0.0

    def learn(self, errors: list[tuple[float, int]]) -> None:
        """Of the changed state."""
        self.changed = [*self.changed, *(error_sd for error_sd, _ in errors)][-MEMORY:]
        for error_sd, speed in errors:
            self._note(error_sd, speed)

    def weigh(self, model: Model, error_sd: float, speed: int, trust: float) -> None:
        """`trust` is low at a speed for which the healthy level is not well known."""
        self.elsewhere = 0 if self._shows_at(speed) else self.elsewhere + 1
        overshot = max(error_sd, self.last_error_sd) < OVERSHOT_SD
        self.last_error_sd = error_sd
        if 0 < self.elsewhere < self.patience and not overshot:
            self._note(error_sd, speed)
            return
        factor = min(self._log_factor(model, error_sd), MAX_LOG_FACTOR)
        self.evidence += trust * factor / model.persistence
        self.run = [*self.run[1 - MAX_RUN_LENGTH :], (error_sd, speed)]
        only_lower = len(self.run) >= LATEST and self._level() > NORMAL_SD
        if only_lower:
            self.changed = []
        if only_lower or self.evidence <= 0:
            self.learn(self.run)
            self.run, self.evidence = [], 0.0

    def exceeds(self, threshold: float) -> bool:
        long_enough = len(self.run) >= SHORTEST_RUN
        return self.evidence > threshold and long_enough and self._level() < NORMAL_SD / 2

    def _note(self, error_sd: float, speed: int) -> None:
        mean, weight = self.by_speed.get(speed, (0.0, 3))
        self.by_speed[speed] = mean + (error_sd - mean) / (weight + 1), min(weight + 1, 20)

    def _shows_at(self, speed: int) -> bool:
        means = {each: mean for each, (mean, _) in self.by_speed.items()}
        near = max(means.get(speed + step, 0.0) for step in (-1, 0, 1))
        return near >= min(NORMAL_SD, max(means.values()) / 2)

    def _log_factor(self, model: Model, error_sd: float) -> float:
        changed = self.changed
        excess = sum(changed) / len(changed)
        variance = (3 + sum((each - excess) ** 2 for each in changed)) / (2 + len(changed))
        excess, scatter = max(excess, LEAST_EXCESS_SD), math.sqrt(max(variance, 1.0))
        # Overshooting is as good as returning.
        now, last = max(error_sd, -1.0), max(self.run[-1][0] if self.run else changed[-1], -1.0)

        def log_density(level: float, last_level: float, width: float) -> float:
            shock = (now - level - model.correlation * (last - last_level)) * model.sd / model.scale
            misfit = math.log1p((shock / width) ** 2 / model.degrees)
            return -(model.degrees + 1) / 2 * misfit - math.log(width)

        return log_density(0, 0 if self.run else excess, 1) - log_density(excess, excess, scatter)

    def _level(self) -> float:
        latest = self.run[-LATEST:]
        return sum(error_sd for error_sd, _ in latest) / len(latest)
