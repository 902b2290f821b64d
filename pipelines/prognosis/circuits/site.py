"""All the sections of a layout, each compared with its nearest sound neighbours."""

from dataclasses import dataclass

import numpy as np

from pipelines.circuit_layout import CircuitLayout
from pipelines.inputs import Floats
from pipelines.prognosis.circuits.diagnosis import Lasting
from pipelines.prognosis.circuits.grid import (
    SLOT_S,
    SLOTS_PER_BLOCK,
    SLOTS_PER_DAY,
    median,
    medians,
)
from pipelines.prognosis.circuits.learning import learn_baseline, learn_scatter
from pipelines.prognosis.circuits.section import RAISED, Section, SectionState, Trial
from pipelines.prognosis.circuits.slots import Slots

LEAST_MARGIN = 0.05
"""Of the failure current."""


@dataclass(frozen=True)
class Neighbours:
    """Each has a list for the same track and one for the others."""

    used: list[list[int]]
    left_out: list[list[str]]


class Site:
    def __init__(self, layout: CircuitLayout):
        self._settings = layout.settings
        self._around = [layout.around(n) for n in range(len(layout.sections))]
        self.sections = [
            Section(name, failure_a, layout.settings, SectionState())
            for name, failure_a in zip(layout.names, layout.failure_currents_a, strict=True)
        ]

    def check(
        self, slots: Slots, start: int, end: int, elapsed_s: float, repaired: list[int]
    ) -> None:
        """Runs each section on over these slots. `elapsed_s` is the time of their last row."""
        losses, rain_losses = self._read(slots, start, end, elapsed_s)
        lasting = [each.state.lasting for each in self.sections]
        there = _any_read(losses)
        for number, section in enumerate(self.sections):
            if number in repaired:
                section.repair(end, "a repair was declared")
            elif section.is_faulty:
                neighbours = self._neighbours(number, lasting, there)
                if section.has_recovered(self._signals(number, losses, neighbours)):
                    section.repair(end, "the current is back to normal")

        # A fault that shows in these very blocks has misled its neighbours, who then go again.
        trials: dict[int, Trial | None] = {}
        chosen: dict[int, Neighbours] = {}
        for _ in range(2):
            for number, section in enumerate(self.sections):
                neighbours = self._neighbours(number, lasting, there)
                if section.state.baseline and neighbours != chosen.get(number):
                    chosen[number] = neighbours
                    signals = self._signals(number, losses, neighbours)
                    trials[number] = section.try_out(signals, neighbours.left_out)
            for number, trial in trials.items():
                lasting[number] = trial.lasting if trial else lasting[number]
        for number, trial in trials.items():
            section = self.sections[number]
            rain_loss = rain_losses[:, number] * section.scale
            if trial:
                section.accept(start, trial, rain_loss)
            else:
                section.settle(start, self._signals(number, losses, chosen[number]), rain_loss)

    def learn(self, slots: Slots, end: int) -> None:
        """Ends the learning period of each section that has been read for long enough."""
        days = self._settings.learning_days
        start = end - days * SLOTS_PER_DAY
        ready = [
            number
            for number, each in enumerate(self.sections)
            if not each.state.baseline
            and each.state.first_slot is not None
            and each.state.first_slot < start + SLOTS_PER_DAY
        ]
        if not ready or start < 0:
            return
        rain, currents_a = slots.rain(start, end), slots.currents(start, end)
        days_read = (~np.isnan(currents_a)).reshape(days, SLOTS_PER_DAY, -1).any(axis=1).sum(axis=0)
        for number in ready:
            section = self.sections[number]
            if days_read[number] >= max(days / 2, 12):
                baseline = learn_baseline(start, currents_a[:, number], rain)
                section.state.no_margin = baseline.level_a < (1 + LEAST_MARGIN) * section.failure_a
                section.state.baseline = None if section.state.no_margin else baseline
        if not (ready := [number for number in ready if self.sections[number].state.baseline]):
            return

        losses, rain_losses = np.full((2, *currents_a.shape), np.nan)
        for number, section in enumerate(self.sections):
            if known := section.state.baseline:
                losses[:, number], rain_losses[:, number], wetness = known.losses(
                    start, currents_a[:, number], rain, 0
                )
                if number in ready:
                    section.state.wetness, section.state.gauged = wetness, known.most_wetness > 0
        lasting = [each.state.lasting for each in self.sections]
        there = _any_read(losses)
        for number in ready:
            section, neighbours = self.sections[number], self._neighbours(number, lasting, there)
            assert section.state.baseline
            signals = self._signals(number, losses, neighbours)
            scatters = [
                learn_scatter(each, section.state.baseline.drying_days)
                for each in (self._signals(number, losses + rain_losses, neighbours), signals)
            ]
            section.begin(scatters, signals, rain_losses[:, number] * section.scale, start)

    def _read(self, slots: Slots, start: int, end: int, elapsed_s: float) -> tuple[Floats, Floats]:
        """Each section's unexplained loss, and its loss to rain. NaN until it is learnt."""
        rain, currents_a = slots.rain(start, end), slots.currents(start, end)
        gauged, occupied = not np.isnan(rain).all(), slots.occupied(start, end)
        losses, rain_losses = np.full((2, *currents_a.shape), np.nan)
        for number, section in enumerate(self.sections):
            state = section.state
            read = np.flatnonzero(~np.isnan(currents_a[:, number]))
            if occupied[:, number].any():
                state.last_occupied_s = elapsed_s
            if len(read):
                state.first_slot = start if state.first_slot is None else state.first_slot
                state.last_read_s = (start + int(read[-1])) * SLOT_S
                state.current_a = median(currents_a[read[-SLOTS_PER_BLOCK:], number])
            if state.baseline:
                state.gauged = gauged and state.baseline.most_wetness > 0
                losses[:, number], rain_losses[:, number], state.wetness = state.baseline.losses(
                    start, currents_a[:, number], rain, state.wetness
                )
        return losses, rain_losses

    def _neighbours(self, number: int, lasting: list[Lasting], there: list[bool]) -> Neighbours:
        """The nearest sound ones. A fault of a whole track is evidence on that track only."""
        found, most = Neighbours([], []), self._settings.neighbours
        for same_track, group in zip((True, False), self._around[number], strict=True):
            used: list[int] = []
            left_out = []
            for n in group:
                if len(used) == most:
                    break
                faulty = lasting[n].total - same_track * lasting[n].track_wide > 0.5
                raised = lasting[n].intensity < -RAISED
                if faulty or raised or self.sections[n].state.repaired_slot is not None:
                    left_out.append(self.sections[n].name)
                elif there[n]:
                    used.append(n)
            found.used.append(used)
            found.left_out.append(left_out)
        return found

    def _signals(self, number: int, losses: Floats, neighbours: Neighbours) -> Floats:
        columns = [losses[:, number], *(medians(losses[:, each]) for each in neighbours.used)]
        return np.column_stack(columns) * self.sections[number].scale


def _any_read(losses: Floats) -> list[bool]:
    return [not np.isnan(column).all() for column in losses.T]
