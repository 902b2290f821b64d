"""What else happened in each window: how the train ran, and what reached its suspension."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import fft

from pipelines.alarms.findings import LOWEST_SPEED_MPS, Witness
from pipelines.inputs import SIDES, WHEELS, Floats, Layout
from pipelines.intake.framer import Frame
from pipelines.position.path import Basis, Motion
from pipelines.results import Flag

BODY = {"sperling_vertical": "body_z", "sperling_lateral": "body_y"}
RECORD_S = 5
# The body bounces on its springs in the first band, and is isolated by them in the second.
BANDS_HZ = ((0.6, 2.0), (3.0, 10.0))
LOWEST_RATE_HZ = 25


@dataclass(frozen=True)
class Circumstances:
    speed_mps: float | None = None
    """The geometric mean while moving."""
    standing_share: float = 0.0
    speed_spread: float = 0.0
    doubtful_share: float = 0.0
    faulty: frozenset[str] = frozenset()
    """The signals whose sensor clipped, stuck or leapt."""
    witnesses: dict[str, Witness] = field(default_factory=dict)


@dataclass
class _Notes:
    seconds: int = 0
    doubtful: int = 0
    speeds_mps: list[float] = field(default_factory=list)
    faulty: set[str] = field(default_factory=set)
    powers: dict[str, list[Floats]] = field(default_factory=lambda: defaultdict(list))


class WindowNotes:
    """Holds the notes of a window until they are taken."""

    def __init__(self, layout: Layout, rate_hz: int, window_s: int):
        self._rate_hz, self._window_s = rate_hz, window_s
        self._notes: dict[int, _Notes] = defaultdict(_Notes)
        self._record: list[Frame] = []
        self._witnesses: dict[str, tuple[str, list[int]]] = {}
        for signal, body in BODY.items():
            places = (*WHEELS, *(f"bogie_{side}" for side in SIDES))
            below = [name for at in places if (name := f"{at}_{body[-1]}") in layout.channels]
            if below and body in layout.channels and rate_hz >= LOWEST_RATE_HZ:
                columns = [layout.channels.index(name) for name in (body, below[0])]
                self._witnesses[signal] = below[0], columns

    def push(self, frame: Frame, motion: Motion) -> None:
        notes = self._notes[frame.second - frame.second % self._window_s]
        notes.seconds += 1
        for signal, body in BODY.items():
            if frame.faults.get(body, Flag.GAP) != Flag.GAP:
                notes.faulty.add(signal)
        known = motion.worst_basis <= Basis.RECKONED
        notes.doubtful += not known
        speed_mps = motion.mean_mps
        if known:
            notes.speeds_mps.append(speed_mps)

        if notes.seconds == 1 or (self._record and self._record[-1].second != frame.second - 1):
            self._record = []
        if self._witnesses and not speed_mps < LOWEST_SPEED_MPS:
            self._record.append(frame)
        if len(self._record) == RECORD_S:
            columns = [column for _, pair in self._witnesses.values() for column in pair]
            rows = np.hstack([each.acceleration_mps2.T[columns] for each in self._record])
            self._record = []
            by_signal = self._powers(rows).reshape(len(self._witnesses), 2, len(BANDS_HZ))
            for signal, powers in zip(self._witnesses, by_signal, strict=True):
                if (powers > 0).all():
                    notes.powers[signal].append(powers)

    def take(self, start_s: int) -> Circumstances:
        notes = self._notes.pop(start_s)
        moving = np.log([each for each in notes.speeds_mps if each >= LOWEST_SPEED_MPS])
        witnesses = {}
        for signal, powers in notes.powers.items():
            body, below = np.log(np.mean(powers, axis=0)) / 2
            levels = np.round([*below, *(body - below)], 3).tolist()
            witnesses[signal] = Witness(self._witnesses[signal][0], *levels)
        return Circumstances(
            speed_mps=round(float(np.exp(moving.mean())), 3) if len(moving) else None,
            standing_share=1 - len(moving) / len(notes.speeds_mps) if notes.speeds_mps else 0.0,
            speed_spread=round(float(moving.var()), 4) if len(moving) else 0.0,
            doubtful_share=notes.doubtful / notes.seconds,
            faulty=frozenset(notes.faulty),
            witnesses=witnesses,
        )

    def _powers(self, rows: Floats) -> Floats:
        """A row for each sensor and a column for each band; NaN if samples are missing."""
        length = rows.shape[1]
        tapered = (rows - rows.mean(axis=1, keepdims=True)) * _hann(length)
        hz = np.arange(int(BANDS_HZ[-1][1] * length / self._rate_hz) + 1) * self._rate_hz / length
        powers = (np.abs(fft.rfft(tapered)[:, : len(hz)]).astype(float) / length) ** 2
        bands = [powers[:, (hz >= low) & (hz <= high)].sum(axis=1) for low, high in BANDS_HZ]
        return np.column_stack(bands)


@lru_cache(maxsize=2)
def _hann(length: int) -> Floats:
    return np.hanning(length).astype(np.float32)
