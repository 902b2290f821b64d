"""Raises a `limit` alarm for each place where a rail is over its limit.

On a route, the alarm stays open until a pass finds the defect gone, and is raised again only if
the defect passes a graver limit.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal

from pydantic import TypeAdapter

from pipelines.results import Finding, Flag, LimitAlarm
from pipelines.roughness.defects import SAME_DEFECT_M, gravity
from pipelines.segments import SEGMENT_M, segment_name
from pipelines.track.stretch import Stretch

# Of the first limit that was passed, so that a peak near it does not open and clear by turns.
CLEARED_SHARE = 0.8
MAX_SEGMENTS = 10_000
MOST_PER_SEGMENT = 3

_SAVED = TypeAdapter(dict[str, list[Finding]])


class LimitAlarms:
    """Past `MAX_SEGMENTS`, the oldest alarms are forgotten, and so may be raised again."""

    def __init__(self) -> None:
        self._last: list[Finding] = []
        self._open: dict[str, list[Finding]] = {}

    def learnt(self) -> Any:
        return _SAVED.dump_python(self._open, mode="json")

    def restore(self, learnt: Any) -> None:
        self._open = _SAVED.validate_python(learnt)

    def observe(
        self,
        stretch: Stretch,
        findings: list[Finding],
        peak_near_mm: Callable[[Finding], float | None],
        flags: frozenset[Flag],
    ) -> Iterator[LimitAlarm]:
        """`findings` come gravest first."""
        segment, still_open = stretch.place.segment, []
        for old in self._open.pop(segment, []):
            peak_mm = None if Flag.PLACE_IN_DOUBT in flags else peak_near_mm(old)
            if peak_mm is None or peak_mm >= CLEARED_SHARE * old.alert_mm:
                still_open.append(old)
            else:
                gone = f"The {_shape(old)} at {_where(stretch, old)} is gone: its filtered peak is"
                yield _alarm("clear", stretch, old, peak_mm, f"{gone} now {peak_mm:.1f} mm.", flags)

        # A defect on a border is seen from both sides of it.
        told = [
            *self._last,
            *(old for name in _neighbours(stretch) for old in self._open.get(name, ())),
        ]
        self._last = []
        for found in (each for each in findings if each.severity):
            earlier = next((old for old in still_open if _same(found, old)), None)
            if earlier and gravity(found)[0] > gravity(earlier)[0]:
                still_open.remove(earlier)
                found = replace(found, alert_mm=min(found.alert_mm, earlier.alert_mm))
            elif (
                earlier
                or len(still_open) >= MOST_PER_SEGMENT
                or any(_same(found, old) for old in told)
            ):
                continue
            still_open.append(found)
            self._last.append(found)
            message = _opening(stretch, found, findings)
            yield _alarm("open", stretch, found, abs(found.peak.peak_mm), message, flags)
        if still_open and stretch.place.line is not None:
            self._open[segment] = still_open
        if len(self._open) > MAX_SEGMENTS:
            del self._open[next(iter(self._open))]


def _neighbours(stretch: Stretch) -> list[str]:
    line, index = stretch.place.line, round(stretch.place.start_m / SEGMENT_M)
    return [] if line is None else [segment_name(line, index + step) for step in (-1, 1)]


def _alarm(
    phase: Literal["open", "clear"],
    stretch: Stretch,
    finding: Finding,
    peak_mm: float,
    message: str,
    flags: frozenset[Flag],
) -> LimitAlarm:
    return LimitAlarm(
        elapsed_s=stretch.elapsed_s,
        flags=flags,
        type="limit",
        phase=phase,
        signal=_signal(finding),
        direction="up" if finding.peak.peak_mm > 0 else "down",
        onset_elapsed_s=stretch.elapsed_s if phase == "open" else None,
        value=round(peak_mm, 2),
        message=message,
        place=stretch.place_at(finding.peak.at_m),
        finding=finding,
    )


def _signal(finding: Finding) -> str:
    return f"{finding.rail}_{finding.band}"


def _shape(finding: Finding) -> str:
    return "hump" if finding.peak.peak_mm > 0 else "dip"


def _where(stretch: Stretch, finding: Finding) -> str:
    line = stretch.place.line
    return f"{finding.peak.at_m:.1f} m" + ("" if line is None else f" of line {line}")


def _same(one: Finding, other: Finding) -> bool:
    return abs(one.peak.at_m - other.peak.at_m) < SAME_DEFECT_M and one.band == other.band


def _opening(stretch: Stretch, worst: Finding, findings: list[Finding]) -> str:
    both = any(each.rail != worst.rail and _same(each, worst) for each in findings)
    doubt = " The place is in doubt." if Flag.PLACE_IN_DOUBT in stretch.flags else ""
    peak = worst.peak
    return (
        f"A {_shape(worst)} of {peak.size_mm:.1f} mm over {peak.length_m:.0f} m in "
        f"{'both rails' if both else f'the {worst.rail} rail'} at {_where(stretch, worst)}. "
        f"Its filtered peak of {abs(peak.peak_mm):.1f} mm is over the {worst.severity} limit of "
        f"{worst.limit_mm:g} mm for {worst.line_speed_kmh:g} km/h.{doubt}"
    )
