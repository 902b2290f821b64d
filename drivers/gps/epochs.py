"""Gathers a receiver's reports into epochs, and keeps those whose position can be used."""

from collections import Counter
from dataclasses import dataclass, replace
from enum import StrEnum

from pipelines.signal import geodesy

DAY_S = 86_400
MAX_SPEED_MPS = 200.0
# A usual error of one range. Times the dilution of precision, it is a rough error of the position.
RANGE_ERROR_M = 5.0
# Sentences of one epoch may differ in their digits: a hundredth of a minute is 18 m.
AGREEMENT_M = 25.0
# A position that stays the same while its speed would have carried it this far is frozen.
FROZEN_M = 2.0
# Below this, a standing receiver's speed is noise.
MOVING_MPS = 1.0
# No train stops from this speed without moving on.
UNSTOPPABLE_MPS = 8.0


class Refusal(StrEnum):
    VOID = "without a fix"
    NOT_MEASURED = "dead-reckoned, manual or simulated"
    FROZEN = "frozen"
    CONTRADICTORY = "contradicting themselves"


@dataclass(frozen=True)
class Report:
    """What one sentence, or one message of gpsd, says of an epoch."""

    time_of_day_s: float
    refusal: Refusal | None = None
    position: tuple[float, float] | None = None
    day: int | None = None
    """Since 1970, as the receiver states it."""
    speed_mps: float | None = None
    accuracy_m: float | None = None
    two_dimensional: bool | None = None


@dataclass(frozen=True)
class Epoch:
    """A measured position, on the receiver's clock."""

    time_of_day_s: float
    lat: float
    lon: float
    day: int | None = None
    speed_mps: float | None = None
    accuracy_m: float | None = None
    two_dimensional: bool = False
    arrival_s: float = 0.0
    """Of its first report, on the clock of whoever fed the bytes."""


def within_half_a_day(difference_s: float) -> float:
    """Makes a difference of two times of day right across midnight."""
    return (difference_s + DAY_S / 2) % DAY_S - DAY_S / 2


def step_s(earlier: Epoch, later: Epoch) -> float:
    return within_half_a_day(later.time_of_day_s - earlier.time_of_day_s)


def is_on_earth(lat: float, lon: float) -> bool:
    """Exactly 0°, 0° is what receivers and loggers write for "unknown"."""
    return abs(lat) <= 90 and abs(lon) <= 180 and (lat, lon) != (0, 0)


class Assembler:
    """An epoch ends when a report bears another time, or on `close`.

    One report's refusal holds for the whole epoch: a receiver may call a dead-reckoned position
    valid in RMC and own up only in GGA. Reports that repeat the time of a closed epoch are ignored.
    """

    def __init__(self) -> None:
        self.refused: Counter[Refusal] = Counter()
        self.open: Report | None = None
        self.opened_s = 0.0
        self._time_of_day_s: float | None = None
        self._last_moved: Epoch | None = None

    def add(self, report: Report, arrival_s: float) -> list[Epoch]:
        if report.time_of_day_s == self._time_of_day_s:
            self.open = self.open and _merged(self.open, report)
            return []
        closed = self.close()
        self.open, self.opened_s, self._time_of_day_s = report, arrival_s, report.time_of_day_s
        return closed

    def close(self) -> list[Epoch]:
        report, self.open = self.open, None
        if report is None:
            return []
        if report.refusal or not report.position or not is_on_earth(*report.position):
            self.refused[report.refusal or Refusal.VOID] += 1
            return []
        epoch = Epoch(
            report.time_of_day_s,
            *report.position,
            report.day,
            report.speed_mps,
            report.accuracy_m,
            bool(report.two_dimensional),
            self.opened_s,
        )
        if self._is_frozen(epoch):
            self.refused[Refusal.FROZEN] += 1
            return []
        return [epoch]

    def _is_frozen(self, epoch: Epoch) -> bool:
        since = self._last_moved
        if since is None or (since.lat, since.lon) != (epoch.lat, epoch.lon):
            self._last_moved = epoch
            return False
        # A receiver that freezes at speed may blank or zero the speed as it does so.
        speed_mps = max(since.speed_mps or 0, epoch.speed_mps or 0)
        held_s = abs(step_s(since, epoch))
        if epoch.speed_mps is not None and epoch.speed_mps < MOVING_MPS:
            return speed_mps > UNSTOPPABLE_MPS
        return speed_mps >= MOVING_MPS and speed_mps * held_s > FROZEN_M


def _merged(old: Report, new: Report) -> Report:
    apart_m = (
        geodesy.distance_m(*old.position, *new.position) if old.position and new.position else 0
    )
    if apart_m > AGREEMENT_M:
        return replace(old, refusal=old.refusal or Refusal.CONTRADICTORY)
    return Report(
        old.time_of_day_s,
        old.refusal or new.refusal,
        old.position or new.position,
        old.day if new.day is None else new.day,
        old.speed_mps if new.speed_mps is None else new.speed_mps,
        old.accuracy_m if new.accuracy_m is None else new.accuracy_m,
        old.two_dimensional if new.two_dimensional is None else new.two_dimensional,
    )
