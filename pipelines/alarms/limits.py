"""Turns a segment's findings into `defect` records and at most one `limit` alarm."""

from collections.abc import Iterator

from pipelines.results import Defect, Finding, Flag, LimitAlarm
from pipelines.track.stretch import Stretch

SAME_DEFECT_M = 2.0


class LimitAlarms:
    def __init__(self) -> None:
        self._before: list[Finding] = []

    def observe(
        self, stretch: Stretch, findings: list[Finding], flags: frozenset[Flag]
    ) -> Iterator[Defect | LimitAlarm]:
        """`findings` come gravest first."""
        new = [each for each in findings if not any(_same(each, old) for old in self._before)]
        self._before = findings
        for each in new:
            yield Defect(
                elapsed_s=stretch.elapsed_s,
                flags=flags,
                place=stretch.place_at(each.at_m),
                finding=each,
            )
        if new and (worst := new[0]).severity:
            yield LimitAlarm(
                elapsed_s=stretch.elapsed_s,
                flags=flags,
                type="limit",
                signal=f"{worst.rail}_{worst.band}",
                direction="up" if worst.peak_mm > 0 else "down",
                onset_elapsed_s=stretch.elapsed_s,
                value=round(abs(worst.peak_mm), 2),
                message=_sentence(worst, new),
                place=stretch.place_at(worst.at_m),
                finding=worst,
            )


def _same(one: Finding, other: Finding) -> bool:
    near = abs(one.at_m - other.at_m) < SAME_DEFECT_M
    return near and (one.rail, one.band) == (other.rail, other.band)


def _sentence(worst: Finding, findings: list[Finding]) -> str:
    both = any(
        each.rail != worst.rail and abs(each.at_m - worst.at_m) < SAME_DEFECT_M for each in findings
    )
    return (
        f"A {'hump' if worst.peak_mm > 0 else 'dip'} of {worst.size_mm:.1f} mm over "
        f"{worst.length_m:.0f} m in {'both rails' if both else f'the {worst.rail} rail'} at "
        f"{worst.at_m:.1f} m. Its filtered peak of {abs(worst.peak_mm):.1f} mm is over the "
        f"{worst.severity} limit of {worst.limit_mm:g} mm for {worst.line_speed_kmh:g} km/h."
    )
