"""A log of track circuit currents, and the layout file that says which section lies where."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.clock import may_be_days, rising_clock
from drivers.files.headings import TIME_NAMES, Heading, heading
from drivers.files.table import Table
from drivers.files.toml import read_toml, validated
from drivers.interface import InputError
from pipelines.circuit_layout import CircuitLayout
from pipelines.inputs import Floats

RAIN_NAMES = ("rain", "rainfall", "precipitation")
CURRENT_UNITS = {"a": 1.0, "ma": 1e-3}
MOST_TIMES_FAILURE = 50
LONGEST_STEP_S = 3650 * 86_400


@dataclass(frozen=True)
class CircuitLog:
    times_s: Floats
    is_utc: bool
    rain: Floats
    """NaN without a gauge."""
    currents_a: Floats
    """A column for each section of the layout."""
    notes: list[str]


def read_circuit_log(path: Path, layout: CircuitLayout) -> CircuitLog:
    table = Table(path, {*TIME_NAMES, *RAIN_NAMES, *(heading(name).name for name in layout.names)})
    time, rain = table.require(TIME_NAMES), table.find(RAIN_NAMES)
    sections = [_column(table, name) for name in layout.names]
    columns = [time, *sections, *([rain] if rain else [])]
    for column in sections:
        if columns.count(column) > 1:
            raise InputError(f"{path}: column {column.text!r} is used twice. Name it once.")
    rows = table.whole(columns)
    stamps = rows.values[:, 0]
    clock = rising_clock(table, time, stamps, rows.line_numbers)
    times_s = stamps * clock.scale
    for line in rows.line_numbers[1:][np.diff(times_s) > LONGEST_STEP_S][:1]:
        raise InputError(f"{path}, line {line}: the time leaps by more than ten years. Mend it.")
    if may_be_days(table, time, stamps):
        raise InputError(
            f"{path}: the times look like a spreadsheet's day numbers. Save them as dates such as "
            "2026-03-01T12:00:00Z; or if they are seconds, head the column 'time (s)'."
        )

    scales = [table.scale(each, CURRENT_UNITS) for each in sections]
    currents_a = rows.values[:, 1 : 1 + len(sections)] * scales
    gauge = rows.values[:, -1] if rain else np.full(len(stamps), np.nan)
    notes = table.notes() + check_currents(layout, currents_a, str(path))
    if not (gauge > 0).any():
        notes.append(f"{path} records no rain, so wet ballast is judged from the currents alone.")
    elif (gauge > 0).mean() > 0.9 and (np.diff(gauge[~np.isnan(gauge)]) >= 0).mean() > 0.99:
        raise InputError(f"{path}: the rain looks like a running total. Give its rate instead.")
    return CircuitLog(times_s, clock.is_utc, gauge, currents_a, notes)


def _column(table: Table, name: str) -> Heading:
    """The end of a name such as TC-G or 'A1 (up)' only looks like a unit."""
    column = table.called(name, missing=f"for section {name!r}")
    if column.unit == heading(name).unit and column.unit not in CURRENT_UNITS:
        return replace(column, unit=None)
    return column


def check_currents(layout: CircuitLayout, currents_a: Floats, source: str) -> list[str]:
    """Refuses currents that cannot go with their failure current; for a neighbour, notes them."""
    notes = []
    for section, failure_a, column in zip(
        layout.sections, layout.failure_currents_a, currents_a.T, strict=True
    ):
        read_a = column[np.isfinite(column)]
        clear_a = float(np.quantile(read_a, 0.95)) if len(read_a) else math.nan
        if failure_a < clear_a < MOST_TIMES_FAILURE * failure_a:
            continue
        problem = f"{source}: section {section.name!r} " + (
            f"reads about {clear_a:.3g} A when clear, against a failure current of {failure_a:g} A."
            if len(read_a)
            else "has no readings."
        )
        several = sum(each.report for each in layout.sections) > 1
        if section.report and not (several and not clear_a > failure_a):
            raise InputError(f"{problem} Check the column, and that both are in amperes.")
        notes.append(problem)
    return notes


def read_layout(path: Path) -> CircuitLayout:
    tables = read_toml(path)
    sections = tables.get("sections")
    for section in sections if isinstance(sections, list) else []:
        if isinstance(section, dict) and isinstance(section.get("repairs"), list):
            source = f"{path}: a repair of section {section.get('name')!r}"
            section["repairs"] = [seconds_of(each, source) for each in section["repairs"]]
    return validated(CircuitLayout, tables, str(path))


def layout_around(
    section: str,
    same_track: Sequence[str],
    other_track: Sequence[str],
    failure_current_a: float,
    repairs_s: Sequence[float] = (),
    settings: Mapping[str, Any] | None = None,
) -> CircuitLayout:
    """The layout for reporting on one section."""
    sections = [
        {"name": section, "track": "same", "repairs": tuple(repairs_s)},
        *({"name": name, "track": "same", "report": False} for name in same_track),
        *({"name": name, "track": "other", "report": False} for name in other_track),
    ]
    tables = {"failure_current_a": failure_current_a, "sections": sections}
    return validated(CircuitLayout, tables | {"settings": dict(settings or {})}, "The layout")


def seconds_of(moment: object, source: str) -> float:
    """From seconds or a date. A date with no time is the day's end, by when the work was done."""
    given = moment
    if isinstance(moment, str):
        for parse in (float, date.fromisoformat, datetime.fromisoformat):
            with suppress(ValueError):
                moment = parse(str(given))
                break
    if isinstance(moment, datetime):
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if isinstance(moment, date):
        return datetime(moment.year, moment.month, moment.day, 23, 59, 59, tzinfo=UTC).timestamp()
    if isinstance(moment, int | float) and not isinstance(moment, bool) and math.isfinite(moment):
        return float(moment)
    raise InputError(
        f"{source} is {given!r}. Give a time such as 2026-03-01T12:00:00Z, or seconds."
    )
