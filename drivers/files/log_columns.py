"""Which column of a log is what."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

from drivers.files import fixes
from drivers.files.archives import AnyFile
from drivers.files.headings import (
    ACCELERATION_UNITS,
    DATE_NAMES,
    TIME_NAMES,
    TIME_UNITS,
    Heading,
    did_you_mean,
    heading,
)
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
AXES = ("x", "y", "z")
MAX_UNUSED_NAMED = 12
_USUAL_STEMS = ("", "a", "gf", "acc_", "accel_", "acceleration_", "linear_acceleration_")
_AXIS_NAME = re.compile(r"(?P<before>.*?)_?([xyz])(?:_axis)?|([xyz])(?:_|(?![a-z]))(?P<after>.+)")
_ACCELEROMETER = re.compile(r"|a|gf|axis|.*(acc|acel|beschleunigung|versnelling|加速度).*")
_NOT_THE_BODY = re.compile("grav|bogie|axle|wheel|accura")
_WITHOUT_GRAVITY = re.compile("a|.*(lin|user).*")
_REDUNDANT = ("seconds_elapsed", "absolute_acceleration", "tgf", "gftotal", "at")
RAW_UNITS = ("counts", "count", "lsb", "raw", "v", "mv")


@dataclass(frozen=True)
class LogColumns:
    table: Table
    time: Heading | None
    channels: dict[str, Heading]
    fix: dict[str, Heading | None]
    notes: list[str]
    unplaced: bool = False
    """The channels are a device's own x, y and z, whichever way those point."""


def find_columns(path: AnyFile, mapping: Mapping[str, str]) -> LogColumns:
    for target in mapping:
        if target not in (*CHANNELS, *OTHER_TARGETS):
            raise InputError(
                f"--map: {target!r} is not a channel.{did_you_mean(target, CHANNELS)} Write "
                "CHANNEL=COLUMN, the channel being a position (body, bogie_left, axle1_right, …) "
                "and an axis, as in body_z, or one of time, speed_mps, speed_kmh, lat and lon."
            )
    names = {*CHANNELS, *fixes.KNOWN_NAMES, *(heading(text).name for text in mapping.values())}
    table = Table(path, names | {stem + axis for stem in _USUAL_STEMS for axis in AXES})
    mapped = {
        OTHER_TARGETS.get(target, target): table.called(text, f"{text!r} for --map")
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
    time = column("time", tuple(name for name in TIME_NAMES if name not in DATE_NAMES))
    if not time and (day := column("time", DATE_NAMES)) and table.holds_moments(day):
        time = day
    unplaced = not channels
    if unplaced and (channels := _device_axes(table)):
        first = table.headings[0]  # In whatever language, an app's first column is its time.
        time = time or (first if first.unit in TIME_UNITS else None)
    used = {each.column for each in (time, *channels.values(), *fix.values()) if each}
    used |= set(table.columns_of(time)) if time else set()
    unused = [each for each in table.headings if each.text and each.column not in used]
    if unplaced and channels:
        unused = [each for each in unused if each.name not in _REDUNDANT]
    if not channels:
        hints = "".join(did_you_mean(each.name, CHANNELS) for each in unused[:1])
        example = unused[-1].text if unused else "COLUMN"
        raise InputError(
            f"{path} has no column named as an acceleration, such as body_z or axle1_left_z. "
            f"{table.listing()}{hints} Say which is which, as in --map 'body_z={example}'."
        )

    absent = [name for name in CHANNELS if name not in channels]
    notes = [
        f"Column {each.text!r} was not used.{did_you_mean(each.name, absent)}"
        for each in unused[:MAX_UNUSED_NAMED]
    ]
    if len(unused) > MAX_UNUSED_NAMED:
        notes.append(f"Further columns that were not used: {len(unused) - MAX_UNUSED_NAMED:,}.")
    if unplaced and len(unused) > 1:
        texts = ", ".join(repr(each.text[:40]) for each in unused[:MAX_UNUSED_NAMED])
        notes = [f"Columns not used: {texts}{', …' * (len(unused) > MAX_UNUSED_NAMED)}."]
    if (speed := fix["speed"]) and speed.unit is None and "speed" not in mapped:
        fix["speed"] = None
        notes.append(
            f"Column {speed.text!r} was not used, as it states no unit. If it is in m/s, pass "
            f"--map 'speed_mps={speed.text}', or in km/h, --map 'speed_kmh={speed.text}'."
        )
    if not (fix["lat"] or fix["lon"]):
        fix["accuracy"] = None
    return LogColumns(table, time, channels, fix, notes, unplaced)


def _device_axes(table: Table) -> dict[str, Heading]:
    """Three accelerations whose headings differ only by x, y and z. Those with gravity go first."""
    by_stem: dict[str, dict[str, Heading]] = defaultdict(dict)
    for each in table.headings:
        if match := _AXIS_NAME.fullmatch(each.name):
            stem, axis = match["before"] or match["after"] or "", match[2] or match[3]
            named = each.unit in (None, *RAW_UNITS) and _ACCELEROMETER.fullmatch(stem)
            if (named or each.unit in ACCELERATION_UNITS) and not _NOT_THE_BODY.search(stem):
                table.find([each.name])  # Refuses two of a name.
                # Physics Toolbox's gFx is g-force.
                by_stem[stem][axis] = replace(each, unit=each.unit or "g") if stem == "gf" else each
    stems = [stem for stem, found in by_stem.items() if len(found) == len(AXES)]
    stems = [stem for stem in stems if not _WITHOUT_GRAVITY.fullmatch(stem)] or stems
    return {axis: by_stem[stems[0]][axis] for axis in AXES} if len(stems) == 1 else {}
