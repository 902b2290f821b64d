"""What `railmon circuits` says to a person, and the repairs that it is told of."""

from pathlib import Path

from drivers.files.circuits import seconds_of
from drivers.files.headings import did_you_mean
from drivers.interface import InputError
from edge.messages import Record
from pipelines.circuit_layout import CircuitLayout
from pipelines.inputs import Floats
from pipelines.prognosis.circuits.results import Fault
from railmon.terminal import number

MAX_ALARMS_SHOWN = 20


def with_repairs(layout: CircuitLayout, repairs: list[str]) -> CircuitLayout:
    sections = {each.name: each for each in layout.sections}
    reported = [each.name for each in layout.sections if each.report]
    for repair in repairs:
        name, _, moment = (part.strip() for part in repair.rpartition("="))
        if not name and len(reported) > 1:
            raise InputError(f"--repair {repair} needs its section, as in {reported[0]}={repair}.")
        if (name := name or reported[0]) not in sections:
            raise InputError(
                f"--repair: there is no section {name!r}.{did_you_mean(name, sections)}"
            )
        times_s = (*sections[name].repairs, seconds_of(moment, "--repair"))
        sections[name] = sections[name].model_copy(update={"repairs": times_s})
    return layout.model_copy(update={"sections": tuple(sections.values())})


def unused_repairs(layout: CircuitLayout, times_s: Floats) -> list[str]:
    return [
        f"A repair of section {section.name} lies outside the log's times."
        for section in layout.sections
        if any(not times_s[0] <= each <= times_s[-1] for each in section.repairs)
    ]


def summary(log: Path, layout: CircuitLayout, records: list[Record]) -> list[str]:
    latest = {each["section"]: each for each in records if each["kind"] == "circuit"}
    last, alarms = records[-1], [each for each in records if each["kind"] == "alarm"]
    lines = [
        f"{log}: {last['index'] + 1} rows over {last['elapsed_s'] / 86_400:.0f} days. At the end:"
    ]
    lines += [f"  {name}: {_state(each, layout)}" for name, each in latest.items()]
    lines.append(f"alarms: {sum(each['phase'] == 'open' for each in alarms)}")
    for alarm in alarms[-MAX_ALARMS_SHOWN:]:
        when = alarm["time"][:10] if alarm["time"] else f"day {alarm['elapsed_s'] / 86_400:.0f}"
        lines.append(f"  {when}, row {alarm['index']}: {alarm['message']}")
    if len(alarms) > MAX_ALARMS_SHOWN:
        lines.append(f"  and {len(alarms) - MAX_ALARMS_SHOWN} earlier; --out writes all")
    return lines


def _state(record: Record, layout: CircuitLayout) -> str:
    flags = f" [{', '.join(record['flags'])}]" if record["flags"] else ""
    if "learning" in record["flags"]:
        settings = layout.settings
        days = settings.settling_days if "repaired" in record["flags"] else settings.learning_days
        return f"not judged, since learning takes {days} days of readings{flags}"
    fault = Fault(record["fault"])
    words = f"{fault.words} ({min(record[f'p_{fault}'], 0.99):.0%})"
    for title, name in (
        ("remaining life", "remaining_life"),
        ("first failure in", "first_failure"),
    ):
        days, low, high = (record[f"{name}{part}_days"] for part in ("", "_low", "_high"))
        if days is not None:
            words += f"; {title} {days:.1f} days (95 %: {low:.1f} to {number(high, 1)})"
    return words + flags
