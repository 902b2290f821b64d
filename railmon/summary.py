"""A few lines on what a stream gave, gathered in constant memory."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from edge.messages import Record
from edge.stream import Batch
from pipelines.analysis import Snapshot
from pipelines.segments import SEGMENT_M
from railmon.terminal import alarm_line

MAX_ALARMS_SHOWN = 10
HEADLINES = {
    "ride": {
        "Sperling vertical": ["sperling_vertical"],
        "Sperling lateral": ["sperling_lateral"],
        "N_MV": ["n_mv"],
    },
    "geometry": {"Top6, mm": ["top6_mm"], "Align10, mm": ["align10_mm"]},
    "roughness": {
        f"{band.upper()} sd, mm": [f"left_{band}_sd_mm", f"right_{band}_sd_mm"]
        for band in ("d0", "d1", "d2")
    }
    | {
        "Defects, mm": ["left_defect_size_mm", "right_defect_size_mm"],
        "Corrugation, dB": ["left_corrugation_db", "right_corrugation_db"],
    },
    "state": {},
}


@dataclass
class _Extent:
    count: int = 0
    total: float = 0.0
    worst: float = -math.inf
    worst_at: str = ""


class Summary:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._flags: dict[str, Counter[str]] = defaultdict(Counter)
        self._extents: dict[str, _Extent] = defaultdict(_Extent)
        self._classes: Counter[str] = Counter()
        self._alarms: list[Record] = []
        self._snapshot = Snapshot()

    def add(self, batch: Batch) -> None:
        self._snapshot = batch.snapshot
        for record in batch.records:
            kind = record["kind"]
            self._counts[kind] += 1
            self._flags[kind].update(record["flags"])
            if kind == "alarm" and len(self._alarms) < MAX_ALARMS_SHOWN:
                self._alarms.append(record)
            for title, names in HEADLINES.get(kind, {}).items():
                values = [record[name] for name in names if record.get(name) is not None]
                if values:
                    extent = self._extents[title]
                    extent.count += 1
                    extent.total += sum(values) / len(values)
                    if max(values) >= extent.worst:
                        name = next(each for each in names if record.get(each) == max(values))
                        extent.worst, extent.worst_at = max(values), _whereabouts(record, name)
            if record.get("quality_class"):
                self._classes[record["quality_class"]] += 1

    def lines(self, lacking: dict[str, str]) -> list[str]:
        lines = []
        for kind, headlines in HEADLINES.items():
            if need := lacking.get("geometry" if kind == "state" else kind):
                lines.append(f"{kind}: none; it needs {need}")
                continue
            if kind != "ride" and self._snapshot.distance_m < SEGMENT_M:
                lines.append(f"{kind}: none; by its speed, the train covered under {SEGMENT_M:g} m")
                continue
            flags = ", ".join(f"{flag} {count}" for flag, count in self._flags[kind].most_common())
            lines.append(
                f"{kind}: {self._counts[kind]}" + (f" (flagged: {flags})" if flags else "")
            )
            for title in headlines:
                if extent := self._extents.get(title):
                    lines.append(
                        f"  {title:<18} mean {extent.total / extent.count:.2f}, "
                        f"worst {extent.worst:.2f} at {extent.worst_at}"
                    )
            if kind == "roughness" and self._classes:
                classes = ", ".join(
                    f"{name} {count}" for name, count in sorted(self._classes.items())
                )
                lines.append(f"  {'Quality classes':<18} {classes}")
        lines += [f"alarm: {self._counts['alarm']}", *map(alarm_line, self._alarms)]
        if unshown := self._counts["alarm"] - len(self._alarms):
            lines.append(f"  and {unshown} more")
        return lines

    def extent(self) -> str:
        end = self._snapshot
        distance = f", {end.distance_m / 1000:.2f} km" if end.distance_m else ""
        return f"{end.elapsed_s:.1f} s{distance}"

    def notes(self) -> list[str]:
        end = self._snapshot
        counted = [
            (end.gaps, f"Gaps in the samples: {end.gaps:,}, of {end.gap_s:.2f} s in all."),
            (end.rejected_speeds, f"Speeds rejected as wrong: {end.rejected_speeds:,}."),
            (end.rejected_positions, f"Positions rejected as wrong: {end.rejected_positions:,}."),
            (
                end.overruled_speeds,
                f"Speeds overruled by the positions: {end.overruled_speeds:,}. Check their unit.",
            ),
            (end.outages, f"Long spells without speed: {end.outages:,}."),
        ]
        return [note for count, note in counted if count]


def _whereabouts(record: Record, name: str) -> str:
    if "segment" in record:
        where = f"{record['start_m']:.0f}–{record['end_m']:.0f} m"
        if name.endswith("_defect_size_mm"):
            where = f"{record[name.replace('size_mm', 'at_m')]:.1f} m"
        if name.endswith("_corrugation_db"):
            where += f", in waves of {record[name.replace('_db', '_wavelength_m')]} m"
        return where if record["line"] is None else f"{record['line']} {where}"
    return f"{record['elapsed_s']:.0f}–{record['elapsed_s'] + record['duration_s']:.0f} s"
