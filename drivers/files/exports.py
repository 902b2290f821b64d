"""What phone apps export: which file is the log, and what the files beside it add.

phyphox writes a file for each sensor, timed by a stopwatch that `meta/time.csv` ties to UTC.
Sensor Logger writes a file for each sensor in Unix time, all with the same headings, so only their
names tell them apart. Physics Toolbox writes one file.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from drivers.files import archives
from drivers.files.archives import AnyFile, Member
from drivers.files.clock import UNIX_S, Starts
from drivers.files.dates import DateStyle
from drivers.files.limits import LimitError
from drivers.files.log_columns import LogColumns, find_columns
from drivers.files.table import Table
from drivers.files.text import contents, listed
from drivers.interface import InputError

# Names without case, spaces or ending; the logs in order of preference.
LOGS = (
    *("totalacceleration", "accelerometer", "accelerationwithg", "rawdata"),
    *("linearacceleration", "linearaccelerometer", "accelerationwithoutg"),
)
WITH_GRAVITY = ("totalacceleration", "gravity", "accelerometer")
LOCATIONS = ("location", "locationgps", "gps")
_OTHER_SENSORS = re.compile("gyroscope|magnetometer|gravity|orientation")
_APPS_OWN = re.compile(f"({'|'.join([*LOGS, *LOCATIONS])})$|metadata|{_OTHER_SENSORS.pattern}")
_TABLE = re.compile(r"(.*)\.(csv|tsv|txt)(\.gz)?", re.I)
MAX_FILES_TRIED = 30


@dataclass
class Export:
    log: AnyFile
    location: AnyFile | None = None
    gravity: AnyFile | None = None
    """Another sensor's file, which shows the vertical if the log does not."""
    starts: Starts = ()
    negated: bool = False
    read: list[AnyFile] = field(default_factory=list)
    """The other files that were read for the above."""
    notes: list[str] = field(default_factory=list)


def is_phone_folder(path: Path) -> bool:
    return path.is_dir() and bool(_logs_among(_files_in(path)))


def open_export(path: Path, with_neighbours: bool) -> Export:
    """A plain log is an export of one file: neighbours count only for one with an app's name."""
    if path.is_dir() or archives.is_zip(path):
        files = _files_in(path)
        logs = files if len(files) == 1 else _logs_among(files)
        if len(logs) == 1:
            return _around(logs[0], files)
        if logs or path.is_dir() or (files and not _is_sheet(files[0])):
            raise InputError(
                f"{path} holds {'several logs' if logs else 'no phone log'}: "
                f"{listed(logs or files)}. Name the one that is meant, after unpacking any zip."
            )
    if with_neighbours and _OTHER_SENSORS.match(_key(path)) and _is_log(path):
        raise InputError(
            f"{path} is not an accelerometer's file, by its name. Give Accelerometer.csv or the "
            "whole export; or say what its columns are with --map."
        )
    if with_neighbours and _key(path) in LOGS and _is_log(path):
        return _around(path, [*_tables_in(path.parent), *_tables_in(path.parent / "meta")])
    return Export(path)


def location_in(path: Path) -> tuple[AnyFile, Starts] | None:
    """If this is a whole export."""
    if not (path.is_dir() or archives.is_zip(path)):
        return None
    files = _files_in(path)
    found = [each for each in files if _key(each) in LOCATIONS]
    if len(found) != 1:
        return None
    return found[0], _around(found[0], files).starts


def paths_of(path: Path) -> list[Path]:
    """The path and, if it is an export's folder, the files in it that an app wrote."""
    tables = map(archives.on_disk, _files_in(path) if path.is_dir() else [])
    return [path, *(t for t in tables if t.parent.name == "meta" or _APPS_OWN.match(_key(t)))]


def is_physics_toolbox(found: LogColumns) -> bool:
    names = {each.name for each in found.table.headings}
    titled = any(line.startswith("# sensor:") for line in found.table.titles)
    return found.unplaced and (titled or "gfx" in names or {"ax", "at"} <= names)


def is_gravity_alone(file: AnyFile) -> bool:
    return _key(file) == "gravity"


def axes_of(file: AnyFile) -> LogColumns:
    """Of a file that shows the vertical. phyphox heads those of gravity with that word."""
    with suppress(InputError):
        if (found := find_columns(file, {})).unplaced:
            return found
    named = find_columns(file, {f"body_{axis}": f"gravity {axis}" for axis in "xyz"})
    return replace(named, unplaced=True)


def start_in_titles(table: Table) -> tuple[Starts, list[str]]:
    """Physics Toolbox's, and a note if it states no zone."""
    for line in table.titles:
        if match := re.match(r"#\s*Recording started at:?\s*(\d{4}-[^,;]*)", line):
            style = DateStyle()
            with suppress(ValueError):
                starts = ((0.0, style.unix_s(match[1].strip())),)
                note = f"The start time in {table.path} states no zone and was taken as UTC."
                return starts, [note] * style.met_zoneless
    return (), []


def _around(log: AnyFile, files: list[AnyFile]) -> Export:
    folder = _folder(log)
    named = {_key(each): each for each in files if _folder(each) == folder and each != log}
    export = Export(log)
    export.location = next((named[key] for key in LOCATIONS if key in named), None)
    export.gravity = next((named[key] for key in WITH_GRAVITY if key in named), None)
    times = [each for each in files if _folder(each) == folder / "meta" and _key(each) == "time"]
    for file in filter(None, [*times, named.get("metadatatime"), named.get("metadata")]):
        export.read.append(file)
        try:
            if _key(file) == "metadata":
                export.negated = _is_negated(file)
            else:
                export.starts = _starts(file)
        except InputError as error:
            export.notes.append(f"A file of the export was left out. {error}")
    if len(export.starts) > 1:
        export.notes.append(f"Pauses in the recording, kept as gaps: {len(export.starts) - 1:,}.")
    return export


def _starts(file: AnyFile) -> Starts:
    names = ["event", "experiment_time", "system_time"]
    table = Table(file, names, ["event"])
    columns = [table.require([name]) for name in names]
    starts: list[tuple[float, float]] = []
    for line, (event, reading, unix) in table.text_rows(columns):
        if (event or "").upper() == "START":
            reading_s = unix_s = math.nan
            with suppress(ValueError):
                reading_s = table.number(reading or "", columns[1])
                unix_s = table.number(unix or "", columns[2])
            earliest = starts[-1] if starts else (0, UNIX_S[0])
            if not (earliest[0] <= reading_s and earliest[1] <= unix_s <= UNIX_S[1]):
                raise InputError(f"{file}, line {line}: the times are missing or out of order.")
            starts.append((reading_s, unix_s))
    return tuple(starts)


def _is_negated(metadata: AnyFile) -> bool:
    """On iOS, Sensor Logger reverses all three axes unless told to standardise them."""
    table = Table(metadata, ["platform", "standardisation", "version"])
    if not (platform := table.find(["platform"])):
        return False
    for _, cells in table.text_rows([platform, table.find(["standardisation"]) or platform]):
        system, standardised = (str(cell).lower() for cell in cells)
        return system == "ios" and standardised != "true"
    return False


def _logs_among(files: list[AnyFile]) -> list[AnyFile]:
    """The best of each folder by name; or else every file with an accelerometer's headings."""
    best: dict[PurePosixPath, AnyFile] = {}
    named = sorted(
        (each for each in files if _key(each) in LOGS), key=lambda f: LOGS.index(_key(f))
    )
    for each in named[:MAX_FILES_TRIED]:
        if _folder(each) not in best and _is_log(each):
            best[_folder(each)] = each
    others = (each for each in files[:MAX_FILES_TRIED] if not _OTHER_SENSORS.match(_key(each)))
    return list(best.values()) or list(filter(_is_log, others))


def _is_log(file: AnyFile) -> bool:
    """An app leaves a file empty for a sensor that the phone lacks."""
    try:
        found = find_columns(file, {})
    except LimitError:
        raise
    except InputError:
        return False
    return found.unplaced and found.table.has_rows


def _files_in(path: Path) -> list[AnyFile]:
    if not path.is_dir():
        members = contents(path)
        tables = [each for each in members if each.is_sheet or _TABLE.fullmatch(each.name)]
        return [*(tables or members)]
    folders = [each for each in _entries(path) if each.is_dir() and each.name != "meta"]
    if not _tables_in(path) and len(folders) == 1:  # Unpacking often adds a folder.
        path = folders[0]
    return [*_tables_in(path), *_tables_in(path / "meta")]


def _tables_in(folder: Path) -> list[Path]:
    return [each for each in _entries(folder) if _TABLE.fullmatch(each.name) and each.is_file()]


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(each for each in folder.iterdir() if not each.name.startswith((".", "__")))
    except OSError:
        return []


def _is_sheet(file: AnyFile) -> bool:
    return isinstance(file, Member) and file.is_sheet


def _folder(file: AnyFile) -> PurePosixPath:
    if isinstance(file, Member):
        return PurePosixPath("" if file.is_sheet else file.name.replace("\\", "/")).parent
    return PurePosixPath(file.parent)


def _key(file: AnyFile) -> str:
    name = re.split(r"[/\\]", file.name)[-1]
    return re.sub("[^a-z0-9]", "", _TABLE.sub(r"\1", name).lower())
