"""Train or track, by what other trains found at the same place."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any, NamedTuple

from pipelines.results import Cause
from pipelines.segments import SEGMENT_M

RECENT_S = 30 * 86_400
WORSE, SAME = 1.35, 1.15
FEWEST_PASSES = 2
UNCONFIRMED = "No other train has confirmed it yet."


class SegmentPass(NamedTuple):
    unit: str
    unix_s: float
    top6_mm: float | None
    align10_mm: float | None


def across_trains(
    alarm: Mapping[str, Any],
    onset_unix_s: float,
    others: Iterable[Mapping[str, Any]],
    passes: Iterable[SegmentPass],
) -> tuple[Cause, str]:
    """The cause of an alarm record, and the evidence.

    `others` are alarms that are open at present, and `passes` are those of the alarm's `segment`.
    Where the fleet adds nothing, the unit's own verdict stands.
    """
    own: Cause = alarm.get("cause") or "unknown"
    if own == "vehicle" or alarm.get("line") is None or not _is_fault(alarm):
        return own, alarm.get("evidence") or ""
    agreeing = {
        each["unit"]
        for each in others
        if each["unit"] != alarm["unit"]
        and each["phase"] == "open"
        and _is_fault(each)
        and _meet(alarm, each)
    }
    if agreeing:
        return "track", f"{_trains(agreeing)} raised an alarm at the same place too."

    growths = _growths(alarm, passes, onset_unix_s)
    worse = {unit for unit, growth in growths.items() if growth > WORSE}
    same = {unit for unit, growth in growths.items() if growth < SAME}
    if len(worse) > len(same):
        return "track", f"{_trains(worse)} also found the track there worse than before."
    # Top6 is that of the better rail, so it cannot speak against a defect in one.
    if same and not worse and alarm["type"] != "limit":
        words = f"{_trains(same)} found the track there as before"
        if own == "track":
            return "unknown", f"{words}, against this train's own evidence."
        return "vehicle", f"{words}, so it is this train."
    return own, alarm.get("evidence") or UNCONFIRMED


def _growths(
    alarm: Mapping[str, Any], passes: Iterable[SegmentPass], onset_unix_s: float
) -> dict[str, float]:
    """Each other train's readings since the onset over its own before, as trains read apart."""
    lateral = alarm["signal"].endswith(("lateral", "align10"))
    readings: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    for unit, unix_s, top6_mm, align10_mm in passes:
        value_mm = align10_mm if lateral else top6_mm
        if value_mm and unit != alarm["unit"] and abs(unix_s - onset_unix_s) < RECENT_S:
            readings[unit][unix_s >= onset_unix_s].append(value_mm)
    return {
        unit: median(since) / median(before)
        for unit, (before, since) in readings.items()
        if min(len(before), len(since)) >= FEWEST_PASSES
    }


def _is_fault(alarm: Mapping[str, Any]) -> bool:
    worse = alarm["type"] in ("change", "outlier") and alarm.get("direction") == "up"
    return alarm["type"] == "limit" or (worse and alarm.get("cause") != "vehicle")


def _meet(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """They overlap or touch, and neither is so long that it would meet the other by chance."""
    if one["line"] != other.get("line"):
        return False
    shorter_m, longer_m = sorted(each["end_m"] - each["start_m"] for each in (one, other))
    shared_m = min(one["end_m"], other["end_m"]) - max(one["start_m"], other["start_m"])
    return bool(shared_m >= 0 and longer_m <= 10 * max(shorter_m, SEGMENT_M))


def _trains(units: set[str]) -> str:
    names = sorted(units)
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"Train{'s' * (len(names) > 1)} {', '.join(names[:3])}{more}"
