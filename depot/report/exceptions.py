"""What needs a look: alarms, defects, and the values that were withheld."""

from collections import Counter
from collections.abc import Sequence

from depot.report.page import Section
from edge.messages import Record
from pipelines.inputs import SIDES

MOST_ROWS = 200


def sections(records: Sequence[Record]) -> list[Section]:
    found = []
    alarms = [each for each in records if each["kind"] == "alarm"]
    if alarms or any(each["kind"] in ("ride", "roughness") for each in records):
        rows = [
            [_when(a), a["type"], a.get("phase") or "open", a.get("message") or ""] for a in alarms
        ]
        found.append(_listing("Alarms", ["When", "Type", "Phase", "What"], rows))
    defects = [
        (each, side)
        for each in records
        for side in SIDES
        if each["kind"] == "roughness" and f"{side}_defect_at_m" in each
    ]
    defects.sort(key=lambda pair: -abs(pair[0][f"{pair[1]}_defect_peak_mm"]))
    rows = [
        [each.get("line") or "–", f"{each[f'{side}_defect_at_m']:.1f}", side]
        + [f"{each[f'{side}_defect_{name}']:.1f}" for name in ("peak_mm", "size_mm", "length_m")]
        for each, side in defects
    ]
    if rows:
        headings = ["Line", "At, m", "Rail", "Filtered peak, mm", "Size, mm", "Length, m"]
        found.append(_listing("Isolated defects, the largest first", headings, rows))
    return found


def inventory(records: Sequence[Record]) -> list[Section]:
    table = [["Kind", "Records", "Flags"]]
    for kind, count in Counter(each["kind"] for each in records).items():
        flags = Counter(flag for r in records if r["kind"] == kind for flag in r.get("flags") or ())
        table.append([kind, f"{count:,}", ", ".join(f"{f} {n:,}" for f, n in flags.most_common())])
    return [Section("Records", "A flag says why a value is missing, or less sure.", table=table)]


def _when(alarm: Record) -> str:
    if alarm.get("time"):
        return str(alarm["time"])[:19].replace("T", " ")
    return f"row {alarm['index']}" if "index" in alarm else f"{alarm.get('elapsed_s') or 0:.0f} s"


def _listing(title: str, headings: list[str], rows: list[list[str]]) -> Section:
    if not rows:
        return Section(title, "None.")
    words = f"The first {MOST_ROWS} of {len(rows):,}." if len(rows) > MOST_ROWS else ""
    return Section(title, words, table=[headings, *rows[:MOST_ROWS]])
