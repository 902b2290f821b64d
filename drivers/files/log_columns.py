"""Which column of a log is what."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.files import fixes
from drivers.files.headings import TIME_NAMES, Heading, did_you_mean, heading
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.inputs import CHANNELS

# What `--map` calls the columns that are not accelerations.
OTHER_TARGETS = {
    "time": "time",
    "speed_mps": "speed",
    "speed_kmh": "speed",
    "lat": "lat",
    "lon": "lon",
}


@dataclass(frozen=True)
class LogColumns:
    table: Table
    time: Heading | None
    channels: dict[str, Heading]
    fix: dict[str, Heading | None]
    notes: list[str]


def find_columns(path: Path, mapping: Mapping[str, str]) -> LogColumns:
    for target in mapping:
        if target not in (*CHANNELS, *OTHER_TARGETS):
            raise InputError(
                f"--map: {target!r} is not a channel.{did_you_mean(target, CHANNELS)} Write "
                "CHANNEL=COLUMN, the channel being a position (body, bogie_left, axle1_right, …) "
                "and an axis, as in body_z, or one of time, speed_mps, speed_kmh, lat and lon."
            )
    names = {*CHANNELS, *fixes.KNOWN_NAMES, *(heading(text).name for text in mapping.values())}
    table = Table(path, names)
    mapped = {
        OTHER_TARGETS.get(target, target): _column_called(table, text)
        for target, text in mapping.items()
    }

    if "speed_kmh" in mapping and mapped["speed"].unit is None:
        mapped["speed"] = replace(mapped["speed"], unit="km/h")

    def column(role: str, names: tuple[str, ...]) -> Heading | None:
        if role in mapped:
            return mapped[role]
        found = table.find(names)
        return None if found in mapped.values() else found

    channels = {name: found for name in CHANNELS if (found := column(name, (name,)))}
    fix = {role: column(role, names) for role, names in fixes.NAMES.items()}
    time = column("time", TIME_NAMES)
    used = {each.column for each in (time, *channels.values(), *fix.values()) if each}
    unused = [each for each in table.headings if each.text and each.column not in used]
    if not channels:
        hints = "".join(did_you_mean(each.name, CHANNELS) for each in unused[:1])
        example = unused[-1].text if unused else "COLUMN"
        raise InputError(
            f"{path} has no column named as an acceleration, such as body_z or axle1_left_z. "
            f"{table.listing()}{hints} Say which is which, as in --map 'body_z={example}'."
        )

    absent = [name for name in CHANNELS if name not in channels]
    notes = [
        f"Column {each.text!r} was not used.{did_you_mean(each.name, absent)}" for each in unused
    ]
    if (speed := fix["speed"]) and speed.unit is None and "speed" not in mapped:
        fix["speed"] = None
        notes.append(
            f"Column {speed.text!r} was not used, as it states no unit. If it is in m/s, pass "
            f"--map 'speed_mps={speed.text}', or in km/h, --map 'speed_kmh={speed.text}'."
        )
    if not (fix["lat"] or fix["lon"]):
        fix["accuracy"] = None
    return LogColumns(table, time, channels, fix, notes)


def _column_called(table: Table, text: str) -> Heading:
    exact = [each for each in table.headings if each.text == text.strip()]
    if found := (exact[0] if len(exact) == 1 else table.find([heading(text).name])):
        return found
    hint = did_you_mean(text, [each.text for each in table.headings])
    raise InputError(f"{table.path} has no column {text!r} for --map.{hint} {table.listing()}")
