"""Gathers frames into looks: unbroken spells of running, each a few dozen turns of a wheel."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from pipelines.inputs import WHEELS, Floats, Layout
from pipelines.intake.framer import Frame
from pipelines.position.path import Basis, Motion
from pipelines.results import Flag

TURNS, FEWEST_TURNS = 64, 24
LONGEST_S = 20
SLOWEST_MPS = 4.0
MOST_SPEED_RATIO = 1.5
FEWEST_SAMPLES_A_TURN = 12
# The share of a sensor's samples that may be lost, and that impacts may hide.
MOST_LOST, MOST_HIDDEN = 0.15, 0.6
HIDING = frozenset({Flag.CLIPPED, Flag.SPIKE})
FIT_POINTS = 64


@dataclass(frozen=True)
class Box:
    """One axle box's vertical acceleration."""

    wheel: str
    values_mps2: Floats
    """Without its mean, and with straight lines across what is missing."""
    missing: NDArray[np.bool_] | None = None
    hidden: NDArray[np.bool_] | None = None
    """What is missing because it clipped or passed for a spike, as a flat's impact may."""
    flags: frozenset[Flag] = frozenset()


@dataclass(frozen=True)
class Look:
    start_s: float
    rate_hz: int
    distance_m: Floats
    """From 0, and smoothed: a wheel turns far more evenly than GPS says."""
    degree: int
    """Of the polynomial that smoothed it."""
    boxes: dict[str, Box]
    reckoned: bool

    @property
    def length_m(self) -> float:
        return float(self.distance_m[-1])

    @property
    def speed_mps(self) -> float:
        return self.length_m * self.rate_hz / (len(self.distance_m) - 1)


def partner_of(wheel: str) -> str:
    return WHEELS[WHEELS.index(wheel) ^ 1]


class Looks:
    """Holds `LONGEST_S` frames at most."""

    def __init__(self, layout: Layout, rate_hz: int, turn_m: float):
        self.columns = {
            wheel: layout.channels.index(f"{wheel}_z")
            for wheel in WHEELS
            if f"{wheel}_z" in layout.channels
        }
        self._rate_hz, self._turn_m = rate_hz, turn_m
        self._fastest_mps = turn_m * rate_hz / FEWEST_SAMPLES_A_TURN
        self._held: list[tuple[Frame, Motion]] = []

    def push(self, frame: Frame, motion: Motion) -> Look | None:
        if len(motion.speed_mps) < self._rate_hz:
            return self._cut()
        speed_mps = motion.speed_mps[-1]
        if motion.worst_basis > Basis.RECKONED or not SLOWEST_MPS <= speed_mps <= self._fastest_mps:
            return self._cut()
        look = None
        if self._held:
            speeds_mps = [speed_mps, *(each.speed_mps[0] for _, each in self._held)]
            broken = frame.second != self._held[-1][0].second + 1
            if broken or max(speeds_mps) > MOST_SPEED_RATIO * min(speeds_mps):
                look = self._cut()
        self._held.append((frame, motion))
        if look is None and (self._turns() >= TURNS or len(self._held) >= LONGEST_S):
            return self._cut()
        return look

    def _turns(self) -> float:
        first, last = self._held[0][1], self._held[-1][1]
        return float(last.distance_m[-1] - first.distance_m[0]) / self._turn_m

    def _cut(self) -> Look | None:
        enough = self._held and self._turns() >= FEWEST_TURNS
        held, self._held = self._held, []
        if not enough:
            return None
        raw_m = np.concatenate([motion.distance_m for _, motion in held])
        degree, step = 2 + len(held) // 5, max(len(raw_m) // FIT_POINTS, 1)
        along = np.linspace(-1, 1, len(raw_m))
        fitted = polynomial.polyfit(along[::step], raw_m[::step] - raw_m[0], degree)
        distance_m = polynomial.polyval(along, fitted)
        if np.diff(distance_m[::step]).min() <= 0:
            return None
        frames = [frame for frame, _ in held]
        boxes = (_box(wheel, column, frames) for wheel, column in self.columns.items())
        return Look(
            float(frames[0].second),
            self._rate_hz,
            distance_m - distance_m[0],
            degree,
            {box.wheel: box for box in boxes if box},
            reckoned=any(motion.worst_basis != Basis.MEASURED for _, motion in held),
        )


def _box(wheel: str, column: int, frames: list[Frame]) -> Box | None:
    values = np.concatenate([frame.acceleration_mps2[:, column] for frame in frames])
    faults = [frame.faults.get(f"{wheel}_z") for frame in frames]
    if not any(faults):
        return Box(wheel, values - values.mean())
    missing = np.isnan(values)
    hidden = missing & np.repeat([each in HIDING for each in faults], len(values) // len(frames))
    if hidden.mean() > MOST_HIDDEN or (missing & ~hidden).mean() > MOST_LOST:
        return None
    present = np.flatnonzero(~missing)
    values[missing] = np.interp(np.flatnonzero(missing), present, values[present])
    values[missing & ~hidden] = values[present].mean()
    return Box(wheel, values - values.mean(), missing, hidden, frozenset(filter(None, faults)))
