"""A series of values to look for changes in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.files.clock import may_be_days, rising_clock
from drivers.files.fixes import unstated_speed_note
from drivers.files.headings import SPEED_NAMES, SPEED_UNITS, TIME_NAMES
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.inputs import Floats

DEFAULT_INTERVAL_S = 100.0


@dataclass(frozen=True)
class Series:
    elapsed_s: Floats
    values: Floats
    speeds_mps: Floats | None
    start_unix_s: float | None
    notes: list[str]


def read_series(path: Path) -> Series:
    table = Table(path, {"value", *TIME_NAMES, *SPEED_NAMES})
    value, time, speed = table.require(["value"]), table.find(TIME_NAMES), table.find(SPEED_NAMES)
    rows = table.whole([value, time or value, speed or value])
    values, stamps, speeds = rows.values.T
    if np.isnan(values).all():
        raise InputError(f"{path}: column {value.text!r} is empty.")

    elapsed_s, start_unix_s = np.arange(len(values)) * DEFAULT_INTERVAL_S, None
    if time:
        clock = rising_clock(table, time, stamps, rows.line_numbers)
        elapsed_s = clock.since(clock.first_s, stamps)
        start_unix_s = clock.first_s if clock.is_utc else None
    speeds_mps = np.abs(speeds) * table.scale(speed, SPEED_UNITS) if speed else None
    notes = table.notes()
    if time and may_be_days(table, time, stamps):
        notes.append(
            f"Column {time.text!r} was taken as seconds. If it holds days, such as 46082.5 or "
            "20260301, head it 'date'."
        )
    if speed and speed.unit is None:
        notes.append(unstated_speed_note(table, speed))
    for found, names, example in (time, TIME_NAMES, "time (h)"), (speed, SPEED_NAMES, "speed_kmh"):
        notes += [
            f"Column {each.text!r} was not used. To use it, head it as in {example!r}."
            for each in table.headings
            if not found and each.name.partition("_")[0] in names
        ]
    return Series(elapsed_s, values, speeds_mps, start_unix_s, notes)
