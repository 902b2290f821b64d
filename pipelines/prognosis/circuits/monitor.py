"""Watches all the track circuits of a layout, as their readings come.

Rows are put into slots. The sections are checked at the end of each day, and at the end of a
block in which a current has leapt. A block ends when a row of a later one arrives, so nothing
depends on how the rows are split between calls.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pipelines.circuit_layout import CircuitLayout
from pipelines.inputs import Floats
from pipelines.prognosis.circuits import saving
from pipelines.prognosis.circuits.alarms import Alarms
from pipelines.prognosis.circuits.diagnosis import Dips, Lasting
from pipelines.prognosis.circuits.grid import BLOCKS_PER_DAY, SLOT_S, SLOTS_PER_BLOCK, medians
from pipelines.prognosis.circuits.imm import Belief
from pipelines.prognosis.circuits.learning import Baseline, Scatter
from pipelines.prognosis.circuits.report import report
from pipelines.prognosis.circuits.results import Circuit, CircuitAlarm
from pipelines.prognosis.circuits.section import SectionState
from pipelines.prognosis.circuits.site import LEAST_MARGIN, Site
from pipelines.prognosis.circuits.slots import Slots

Results = list[Circuit | CircuitAlarm]

LEAP = 0.12
"""Of the margin."""
MAX_GAP_BLOCKS = 365 * BLOCKS_PER_DAY
MAX_REPAIRS_WAITING = 1000


@dataclass
class Progress:
    start_s: float | None = None
    rows: int = 0
    dropped_rows: int = 0
    block: int = 0
    """The one that is being filled."""
    checked_block: int = 0
    """The first that is not yet checked."""
    last_index: int = -1
    last_elapsed_s: float = 0.0
    reported_index: int = -1
    repairs_done_to_s: float = -math.inf


SAVED = (Progress, Slots, SectionState, Baseline, Scatter, Belief, Lasting, Dips, Alarms)


class CircuitMonitor:
    def __init__(self, layout: CircuitLayout):
        self.layout = layout
        self._progress = Progress()
        self._slots = Slots.empty(layout.settings.learning_days, len(layout.sections))
        self._failure_a = np.array(layout.failure_currents_a)
        self._site = Site(layout)
        self._sections = self._site.sections

    @property
    def start_s(self) -> float | None:
        """The first row's time, from which `elapsed_s` counts."""
        return self._progress.start_s

    @property
    def dropped_rows(self) -> int:
        """Those without a time, or that came after their block had ended."""
        return self._progress.dropped_rows

    def push(self, times_s: Floats, rain: Floats | None, currents_a: Floats) -> Results:
        """`currents_a` has a column for each section of the layout. NaN is a missing value."""
        progress, count = self._progress, len(times_s)
        rain = np.full(count, np.nan) if rain is None else rain
        if currents_a.shape != (count, len(self._sections)) or rain.shape != (count,):
            raise ValueError("Each time needs one rain value, and one current for each section.")
        first_index, progress.rows = progress.rows, progress.rows + count
        rows = np.flatnonzero(np.abs(times_s) < 1e11)
        if len(rows) and progress.start_s is None:
            progress.start_s = float(times_s[rows[0]])
        elapsed_s = times_s[rows] - (progress.start_s or 0)
        slots = np.floor(elapsed_s / SLOT_S + 0.5).astype(np.int64)
        blocks = slots // SLOTS_PER_BLOCK
        timely = blocks >= np.maximum(np.maximum.accumulate(blocks), progress.block)
        rows, elapsed_s = rows[timely], elapsed_s[timely]
        slots, blocks = slots[timely], blocks[timely]
        progress.dropped_rows += count - len(rows)

        rain, currents_a = rain[rows], currents_a[rows]
        rain = np.where((rain >= 0) & (rain < 1e9), rain, np.nan)
        occupied = currents_a < self.layout.settings.occupied_below * self._failure_a
        currents_a = np.where(occupied | (currents_a > 1000 * self._failure_a), np.nan, currents_a)
        results: Results = []
        edges = [*np.flatnonzero(np.diff(blocks, prepend=-1)).tolist(), len(rows)]
        for start, end in pairwise(edges):
            results += self._move_to(int(blocks[start]))
            part = slice(start, end)
            self._slots.put(slots[part], rain[part], currents_a[part], occupied[part])
            progress.last_index = first_index + int(rows[end - 1])
            progress.last_elapsed_s = max(progress.last_elapsed_s, float(elapsed_s[part].max()))
        return results

    def repair(self, section: str, time_s: float) -> None:
        """Declares a repair. One in the past takes effect when the present block ends."""
        if section not in self.layout.names or not math.isfinite(time_s):
            raise ValueError(f"The layout has no section {section!r}, or the time is no number.")
        state = self._sections[self.layout.names.index(section)].state
        state.repairs_s = sorted({*state.repairs_s, float(time_s)})[:MAX_REPAIRS_WAITING]

    def finish(self) -> Results:
        """Ends the present block and reports on it, for the end of a log."""
        progress = self._progress
        if progress.last_index == progress.reported_index:
            return []
        results = self._end_block(routine=True)
        self._slots.clear(progress.block * SLOTS_PER_BLOCK)
        return results

    def save(self) -> bytes:
        states = [[each.name, each.state] for each in self._sections]
        return saving.pack({"progress": self._progress, "slots": self._slots, "sections": states})

    @staticmethod
    def restore(data: bytes, layout: CircuitLayout) -> "CircuitMonitor":
        """The layout may have changed: sections are matched by name, and new ones start learning.

        Raises `saving.StateError`.
        """
        saved, monitor = saving.unpack(data, SAVED), CircuitMonitor(layout)
        monitor._progress = saved["progress"]
        columns = {name: column for column, (name, _) in enumerate(saved["sections"])}
        end_slot = (monitor._progress.block + 1) * SLOTS_PER_BLOCK
        monitor._slots.take(saved["slots"], [columns.get(name) for name in layout.names], end_slot)
        for section in monitor._sections:
            if section.name in columns:
                section.state = saved["sections"][columns[section.name]][1]
                if section.margin_a < LEAST_MARGIN * section.failure_a:
                    section.state = SectionState(alarms=section.state.alarms)
        return monitor

    def _move_to(self, block: int) -> Results:
        progress, results = self._progress, []
        give_up = progress.block + MAX_GAP_BLOCKS
        while progress.block < block:
            results += self._end_block(routine=(progress.block + 1) % BLOCKS_PER_DAY == 0)
            if progress.block >= give_up:
                progress.block = progress.checked_block = block
                self._slots = Slots.empty(self.layout.settings.learning_days, len(self._sections))
            self._slots.clear(progress.block * SLOTS_PER_BLOCK)
        return results

    def _end_block(self, routine: bool) -> Results:
        progress = self._progress
        progress.block += 1
        end = progress.block * SLOTS_PER_BLOCK
        repaired = self._repairs_due(end)
        if not (routine or repaired or self._is_eventful(end)):
            return []
        start, progress.checked_block = progress.checked_block * SLOTS_PER_BLOCK, progress.block
        self._site.check(self._slots, start, end, progress.last_elapsed_s, repaired)
        if routine:
            self._site.learn(self._slots, end)
        if progress.last_index == progress.reported_index:
            return []
        results: Results = []
        for section, described in zip(self._sections, self.layout.sections, strict=True):
            if described.report:
                results += report(
                    section, end, progress.last_elapsed_s, progress.last_index, routine
                )
        if routine:
            progress.reported_index = progress.last_index
        return results

    def _repairs_due(self, end: int) -> list[int]:
        progress, due = self._progress, []
        start_s = progress.start_s or 0
        since_s, until_s = progress.repairs_done_to_s, start_s + (end - 0.5) * SLOT_S
        for number, described in enumerate(self.layout.sections):
            state = self._sections[number].state
            listed = any(since_s < each <= until_s for each in described.repairs if each >= start_s)
            if listed or (state.repairs_s and state.repairs_s[0] <= until_s):
                state.repairs_s = [each for each in state.repairs_s if each > until_s]
                due.append(number)
        progress.repairs_done_to_s = until_s
        return due

    def _is_eventful(self, end: int) -> bool:
        latest_a = medians(self._slots.currents(end - SLOTS_PER_BLOCK, end).T).tolist()
        return any(
            each.state.alarms.pending == "open"
            or abs(now_a - (each.state.current_a or math.nan)) > LEAP * each.margin_a
            for each, now_a in zip(self._sections, latest_a, strict=True)
        )
