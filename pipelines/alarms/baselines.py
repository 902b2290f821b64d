"""What each segment of a route usually reads, and how far a pass departs from that."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from pipelines.ride.by_segment import CHANNELS, Reading, Way

FORMAT = 1
MAX_WAYS = 20_000
REFERENCE_MPS = 25.0
# After this many passes a baseline is fixed, lest it follow the track as that decays.
LEARNT_PASSES = 8
NEIGHBOURS = 20
LEAST_NEIGHBOURS = 5
CENTRE_WAYS = 50
# All in logarithms. A smaller departure is not worth a visit.
LEAST_DEPARTURE = 0.3
LARGEST_DEPARTURE = 2.0
LEAST_SD = 0.05
# Another speed excites the vehicle with other waves of the same track.
SD_PER_LOG_SPEED = 0.4
SUSPECT_SD = 3.0
DEGREES = 8
_T_PEAK = math.gamma((DEGREES + 1) / 2) / math.gamma(DEGREES / 2) / math.sqrt(DEGREES * math.pi)
MAX_LOG_FACTOR = 8.0


class Baseline(NamedTuple):
    level: float
    """The logarithm of the reading; the body's is scaled to `REFERENCE_MPS`."""
    log_speed: float
    passes: int = 1
    odd_passes: int = 0
    """In a row; negative if they read low."""
    evidence: float = 0.0
    odd_since_unix_s: float | None = None


class Departure(NamedTuple):
    overall: float
    """The logarithm of the reading over its baseline."""
    local: float | None
    """Less that of the segments just before, which is the vehicle's share."""
    baseline: Baseline


@dataclass
class _Signal:
    ways: dict[str, Baseline] = field(default_factory=dict)
    centre: float = 0.0
    variance: float = 0.15**2
    """From pass to pass."""
    weight: float = 10.0


_SAVED = TypeAdapter(dict[str, _Signal])


class Baselines:
    """Past `MAX_WAYS` for a signal, the one longest unvisited is forgotten."""

    def __init__(self) -> None:
        self._signals: dict[str, _Signal] = {}
        self._recent: dict[str, deque[float]] = defaultdict(_neighbours)

    def learnt(self) -> Any:
        return {"format": FORMAT, "signals": _SAVED.dump_python(self._signals, mode="json")}

    def restore(self, learnt: Any) -> None:
        if learnt["format"] != FORMAT:
            raise ValueError(f"its format is {learnt['format']}, and this railmon knows {FORMAT}")
        self._signals = _SAVED.validate_python(learnt["signals"])

    def roughness(self, signal: str, way: Way) -> float | None:
        """The logarithm of the baseline over a typical one."""
        known = self._signals.get(signal)
        baseline = known.ways.get(way.key) if known else None
        return baseline.level - known.centre if known and baseline else None

    def observe(self, reading: Reading, unix_s: float | None, trusted: bool) -> Departure | None:
        """None on a first pass. What is not `trusted` is compared, but not learnt or weighed."""
        known, key = self._signals.setdefault(reading.signal, _Signal()), reading.way.key
        log_speed = math.log(reading.speed_mps / REFERENCE_MPS)
        level = math.log(reading.value) - log_speed * (reading.signal in CHANNELS)
        fresh, old = Baseline(round(level, 3), round(log_speed, 3)), known.ways.get(key)
        if old is None:
            if trusted:
                _keep(known, key, fresh)
                if len(known.ways) <= CENTRE_WAYS:
                    known.centre += (level - known.centre) / len(known.ways)
            return None

        overall, recent = level - old.level, self._recent[reading.signal]
        before = list(recent)
        recent.append(overall)
        if not trusted or len(before) < LEAST_NEIGHBOURS:
            return Departure(overall, None, old)
        common = median(before)
        local = overall - common
        by_speed = (SD_PER_LOG_SPEED * (log_speed - old.log_speed)) ** 2
        variance = max(known.variance, LEAST_SD**2) * (1 + 1 / old.passes) + by_speed
        sd = max(math.sqrt(variance), median(abs(each - common) for each in before) / 0.6745)
        excess = local - _spill(known, reading, old)
        odd = max(LEAST_DEPARTURE, SUSPECT_SD * sd)
        if excess > odd:
            new = _worse(old, excess / sd, sd, unix_s)
        elif local < -odd:
            # Twice is no chance: the track has been mended.
            new = fresh if old.odd_passes < 0 else Baseline(*old[:3], odd_passes=-1)
        else:
            new = _learnt(old, fresh)
            if by_speed < known.variance:
                known.weight = min(known.weight + 1, 2000)
                known.variance += (local**2 / (1 + 1 / old.passes) - known.variance) / known.weight
        _keep(known, key, new)
        return Departure(overall, local, new)


def _neighbours() -> deque[float]:
    return deque(maxlen=NEIGHBOURS)


def _keep(known: _Signal, key: str, baseline: Baseline) -> None:
    known.ways.pop(key, None)
    known.ways[key] = baseline
    if len(known.ways) > MAX_WAYS:
        del known.ways[next(iter(known.ways))]


def _spill(known: _Signal, reading: Reading, old: Baseline) -> float:
    """A peak near a border falls now in one segment and now in the next."""
    if reading.signal in CHANNELS:
        return 0.0
    way = reading.way
    beside = (known.ways.get(way._replace(number=way.number + step).key) for step in (-1, 1))
    return max([old.level, *(each.level for each in beside if each)]) - old.level


def _worse(old: Baseline, error_sd: float, sd: float, unix_s: float | None) -> Baseline:
    """The Bayes factor is that of any departure in the range of interest, against none."""
    usual = _T_PEAK / sd * (1 + error_sd**2 / DEGREES) ** (-(DEGREES + 1) / 2)
    log_factor = min(-math.log(usual * (LARGEST_DEPARTURE - LEAST_DEPARTURE)), MAX_LOG_FACTOR)
    since = old.odd_since_unix_s if old.odd_passes > 0 else unix_s
    return Baseline(
        *old[:3], max(old.odd_passes, 0) + 1, round(old.evidence + log_factor, 2), since
    )


def _learnt(old: Baseline, fresh: Baseline) -> Baseline:
    if old.passes >= LEARNT_PASSES:
        return Baseline(*old[:3])
    passes = old.passes + 1
    level = old.level + (fresh.level - old.level) / passes
    log_speed = old.log_speed + (fresh.log_speed - old.log_speed) / passes
    return Baseline(round(level, 3), round(log_speed, 3), passes)
