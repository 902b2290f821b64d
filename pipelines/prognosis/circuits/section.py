"""One section's course: learning, watching, and settling after a repair."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pipelines.circuit_layout import CircuitSettings
from pipelines.inputs import Floats
from pipelines.prognosis.circuits import diagnosis, models
from pipelines.prognosis.circuits.alarms import Alarms
from pipelines.prognosis.circuits.curves import COLUMNS, DAY, READINGS, WEATHER
from pipelines.prognosis.circuits.diagnosis import Dips, Lasting
from pipelines.prognosis.circuits.grid import (
    BLOCKS_PER_DAY,
    SLOT_DAYS,
    SLOTS_PER_BLOCK,
    SLOTS_PER_DAY,
    median,
    medians,
)
from pipelines.prognosis.circuits.imm import Bank, Belief, advance
from pipelines.prognosis.circuits.learning import Baseline, Scatter
from pipelines.prognosis.circuits.models import OTHER_TRACK, OWN, SAME_TRACK, WETNESS, Mode
from pipelines.prognosis.circuits.results import Fault

NEIGHBOURS = SAME_TRACK, OTHER_TRACK
HISTORY_BLOCKS = 730 * BLOCKS_PER_DAY
# Shares of the margin.
LEAST_DIP = 0.12
RAISED = 0.1
MOST_LEFT_BY_REPAIR = 0.15


@dataclass
class SectionState:
    """All that is saved of a section."""

    first_slot: int | None = None
    last_read_s: float = 0.0
    last_occupied_s: float | None = None
    current_a: float | None = None
    no_margin: bool = False
    baseline: Baseline | None = None
    scatters: list[Scatter] = field(default_factory=list)
    """Without the rain gauge, and with it."""
    wetness: float = 0.0
    gauged: bool = False
    belief: Belief | None = None
    lasting: Lasting = field(default_factory=Lasting)
    earlier: list[list[float]] = field(default_factory=list)
    """The drifts and the intensity at the last three checks, from before a repair upset them."""
    left_out: list[list[str]] = field(default_factory=lambda: [[], []])
    """The faulty neighbours on the same track, and on others."""
    dips: Dips = field(default_factory=Dips)
    history: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    repairs_s: list[float] = field(default_factory=list)
    repaired_slot: int | None = None
    """Set while the section settles."""
    intensity_before_repair: float = 0.0
    repair_to_tell: str | None = None
    alarms: Alarms = field(default_factory=Alarms)
    fault: str = Fault.HEALTHY.value


@dataclass(frozen=True)
class Trial:
    """The filter's run over some blocks, which is made again if a neighbour proves faulty."""

    signals: Floats
    belief: Belief
    unexplained: Floats
    wet_loss: Floats
    lasting: Lasting
    left_out: list[list[str]]


class Section:
    def __init__(self, name: str, failure_a: float, settings: CircuitSettings, state: SectionState):
        self.name, self.failure_a, self.settings, self.state = name, failure_a, settings, state
        self._banks: list[Bank] = []

    @property
    def margin_a(self) -> float:
        return self.state.baseline.level_a - self.failure_a if self.state.baseline else math.nan

    @property
    def scale(self) -> float:
        """From shares of the level to shares of the margin."""
        return 1 + self.failure_a / self.margin_a

    def begin(self, scatters: list[Scatter], signals: Floats, weather: Floats, slot: int) -> None:
        """Ends the learning period, whose `signals` start at `slot`."""
        self.state.scatters, self.state.belief = scatters, models.first_belief(self.settings)
        self._remember(slot, signals, weather)

    def try_out(self, signals: Floats, left_out: list[list[str]]) -> Trial | None:
        state = self.state
        if not state.belief:
            return None
        self._banks = self._banks or [
            models.bank_for(each, self.settings) for each in state.scatters
        ]
        bank = self._banks[state.gauged]
        belief = state.belief
        for signal, now, before in zip(NEIGHBOURS, left_out, state.left_out, strict=True):
            belief = belief if now == before else models.unsettled(belief, signal)
        belief, states, explained = advance(bank, belief, signals)
        threshold = self.settings.threshold_share
        if self._lacks(OTHER_TRACK, signals) and (
            self._lacks(SAME_TRACK, signals) or state.lasting.local < 0.5
        ):
            threshold += self.settings.season_share  # Nothing shows what the season is doing.
        if state.lasting.total > 0.5:
            threshold *= 0.6
        wet_loss = states[:, WETNESS] * bank.observation[0, OWN, WETNESS]
        lasting = diagnosis.soft_threshold(belief, threshold, self.settings.season_share)
        return Trial(signals, belief, signals - explained, wet_loss, lasting, left_out)

    def accept(self, slot: int, trial: Trial, rain_loss: Floats) -> None:
        state = self.state
        # Only what two checks in a row have seen: one may have fallen in a disturbance's dip.
        held = min(state.lasting.intensity, trial.lasting.intensity, key=abs)
        state.belief, state.lasting, state.left_out = trial.belief, trial.lasting, trial.left_out
        scatter = state.scatters[state.gauged]
        depth = max(LEAST_DIP, 6 * math.sqrt(scatter.white[OWN, OWN]))
        state.dips.note(slot, trial.unexplained, depth, self._lacks(SAME_TRACK, trial.signals))
        self._remember(slot, trial.signals, rain_loss + trial.wet_loss)
        leading = int(trial.belief.log_probabilities.argmax())
        drifts = trial.belief.means[leading, models.DRIFTS].tolist()
        state.earlier = [*state.earlier[-2:], [*drifts, held]]
        if leading == Mode.OBJECT and held < -RAISED:
            self.repair(slot + len(rain_loss), "the current has been raised")

    @property
    def is_faulty(self) -> bool:
        standing = self.state.alarms.fault not in (None, Fault.ELECTRICAL_DISTURBANCE)
        return standing or self.state.lasting.total > 0.5

    def has_recovered(self, signals: Floats) -> bool:
        """Whether the latest readings show a repair that nobody declared."""
        if not self.state.earlier:
            return False
        *drifts, intensity = self.state.earlier[0]
        latest = signals[~np.isnan(signals[:, OWN])][-SLOTS_PER_BLOCK:] - drifts
        # Rain that the gauge overstates raises all tracks alike.
        left = np.fmax(median(latest[:, OWN]), median(latest[:, OWN] - latest[:, OTHER_TRACK]))
        return intensity > MOST_LEFT_BY_REPAIR and bool(left < 0.35 * intensity)

    def repair(self, slot: int, reason: str) -> None:
        state = self.state
        if not state.baseline:
            state.first_slot = None  # What was read before is not the healthy section.
            return
        if state.repaired_slot is None:
            state.intensity_before_repair = max((each[-1] for each in state.earlier), default=0)
        state.belief, state.lasting, state.dips, state.earlier = None, Lasting(), Dips(), []
        state.repaired_slot, state.repair_to_tell = slot, reason

    def settle(self, slot: int, signals: Floats, rain_loss: Floats) -> None:
        """A fitter may have adjusted the current, so its level is learnt again."""
        state = self.state
        assert state.baseline
        assert state.repaired_slot is not None
        self._remember(slot, signals, rain_loss)
        after = state.history[:, DAY] >= state.repaired_slot * SLOT_DAYS
        since = state.history[after & ~np.isnan(state.history[:, OWN])]
        waited_days = (slot + len(signals) - state.repaired_slot) * SLOT_DAYS
        if waited_days < self.settings.settling_days or len(since) < 3:
            return
        offsets = [median(since[:, OWN] - since[:, each]) for each in (OTHER_TRACK, SAME_TRACK)]
        left = next((each for each in offsets if not math.isnan(each)), median(since[:, OWN]))
        if left < max(0.8 * state.intensity_before_repair, MOST_LEFT_BY_REPAIR):
            state.history[~after, OWN] = np.nan
        if left < MOST_LEFT_BY_REPAIR:  # More than this is a fault that the repair has missed.
            level_a = state.baseline.level_a - left * self.margin_a
            state.baseline = replace(state.baseline, level_a=level_a, change_a=0.0)
            state.history[after, OWN] -= left
            left = 0.0
        state.belief, state.repaired_slot = models.first_belief(self.settings, left), None

    def _lacks(self, signal: int, signals: Floats) -> bool:
        return bool(
            np.isnan(signals[:, signal]).all()
            and np.isnan(self.state.history[-BLOCKS_PER_DAY:, signal]).all()
        )

    def _remember(self, slot: int, signals: Floats, weather: Floats) -> None:
        by_block = signals.reshape(-1, SLOTS_PER_BLOCK, 3).transpose(0, 2, 1)
        read = ~np.isnan(by_block[:, OWN])
        slots = np.arange(slot, slot + len(signals)).reshape(read.shape)
        rows = np.empty((len(read), COLUMNS))
        rows[:, :3] = medians(by_block.reshape(-1, SLOTS_PER_BLOCK)).reshape(-1, 3)
        rows[:, READINGS] = read.sum(axis=1)
        rows[:, DAY] = (slots * read).sum(axis=1) / np.maximum(rows[:, READINGS], 1) / SLOTS_PER_DAY
        rows[:, WEATHER] = weather.reshape(read.shape).mean(axis=1)
        self.state.history = np.concatenate([self.state.history, rows])[-HISTORY_BLOCKS:]
