"""A recording car's profile as observations, for `inspection`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.files.headings import did_you_mean
from drivers.files.observations import HEADINGS, LARGEST_MM, observations_text, unix_time
from drivers.files.profile import NAMES, read_survey
from drivers.interface import InputError, unreadable
from edge.messages import Record, rfc3339, tidied
from edge.outputs import STANDARD_OUTPUT
from pipelines.fusion.inspection import LONGEST_STEP_M, indicator_mm, touched_segments
from pipelines.geometry.chords import ALIGN10, TOP6
from pipelines.history import INDICATORS, History, Source
from pipelines.results import Flag
from pipelines.segments import SEGMENT_M, segment_name
from railmon.fusing import write_whole

# A peak under this comes from a dead channel, or from metres taken for millimetres.
SMALLEST_MM = 0.05


@dataclass(frozen=True)
class Inspection:
    records: list[Record]
    partly_covered: int
    notes: list[str]


def inspect(
    path: Path, line: str, time: str, mappings: Sequence[str], shift_m: float, reverse: bool
) -> Inspection:
    if not line or line != line.strip() or not line.isprintable():
        raise InputError(f"--line {line!r} is no name. Give the line's name as in the route.")
    if not abs(shift_m) < 1e8:
        raise InputError(f"--shift {shift_m} is no distance on a line. Give it in metres.")
    try:
        unix_s = unix_time(time)
    except ValueError:
        raise InputError(
            f"--time {time!r} is not a date from 1970 to 2100. Write it as 2026-03-01 or "
            "2026-03-01T14:30:00Z."
        ) from None
    survey = read_survey(path, dict(map(_mapping, mappings)))
    way = -1 if reverse else 1
    chainage_m = (shift_m + way * survey.distance_m)[::way]

    records, partly_covered, impossible = [], 0, 0
    for index in touched_segments(chainage_m):
        values_mm = [
            math.nan if rails is None else indicator_mm(chainage_m, rails[::way], index, i.chord_m)
            for rails, i in ((survey.height_m, TOP6), (survey.alignment_m, ALIGN10))
        ]
        partly_covered += all(map(math.isnan, values_mm))
        if any(each < SMALLEST_MM or each > LARGEST_MM for each in values_mm):
            impossible += 1
            values_mm = [mm if SMALLEST_MM <= mm <= LARGEST_MM else math.nan for mm in values_mm]
        if not np.isnan(values_mm).all():
            record = {
                "kind": "inspection",
                "time": rfc3339(unix_s, 0),
                "flags": frozenset([Flag.NOT_OBSERVED] if np.isnan(values_mm).any() else []),
                "segment": segment_name(line, index),
                "start_m": index * SEGMENT_M,
                "end_m": (index + 1) * SEGMENT_M,
                "top6_mm": values_mm[0],
                "align10_mm": values_mm[1],
            }
            records.append(tidied(record))

    notes = list(survey.notes)
    if impossible:
        notes.append(
            f"In {impossible} segments a peak is under {SMALLEST_MM:g} mm or over {LARGEST_MM:g} "
            "mm and was left out. Check the unit (a heading such as left_m states it), and empty "
            "any cells that stand for a missing value."
        )
    if not records:
        cause = notes[-1] if impossible else (
            f"It takes {SEGMENT_M} m and half a chord beyond each end, on both rails, with no step "
            f"over {LONGEST_STEP_M:g} m."
        )  # fmt: skip
        raise InputError(f"{path} gives no whole segment. {cause}")
    if survey.alignment_m is None:
        notes.append(f"{path} has no alignment columns, so there is no Align10.")
    return Inspection(records, partly_covered, notes)


def add_to(path: Path, records: Sequence[Record]) -> int:
    """Gives the number of rows that were new. What the file holds stays, byte for byte."""
    if path == STANDARD_OUTPUT or path.suffix == ".gz":
        raise InputError(f"--csv {path}: name a plain CSV file.")
    try:
        before = (path.read_bytes() if path.exists() else b"") or f"{HEADINGS}\n".encode()
        lines = before.decode("utf-8-sig").splitlines()
    except OSError as error:
        raise unreadable(path, error) from error
    except UnicodeDecodeError:
        lines = []
    if lines[:1] != [HEADINGS]:
        raise InputError(
            f"{path} is not UTF-8 text that begins {HEADINGS}, so rows cannot be added to it. "
            "Name a new file: fuse and calibrate fusion take several."
        )
    histories = {
        each["segment"]: History.of(
            [(unix_time(each["time"]), Source.TRC, each["top6_mm"], each["align10_mm"])]
        )
        for each in records
    }
    held = set(lines)
    new = [row for row in observations_text(histories).splitlines() if row not in held]
    ending = "\r\n" if b"\r\n" in before else "\n"
    unfinished = "" if before.endswith(b"\n") else ending
    if new:
        write_whole(path, before + (unfinished + ending.join(new) + ending).encode())
    return len(new)


def worst_lines(records: Sequence[Record]) -> list[str]:
    lines = []
    for name in INDICATORS:
        if found := sorted((r[f"{name}_mm"], r["segment"]) for r in records if r[f"{name}_mm"]):
            lines.append(
                f"{name.title()}: median {np.median([mm for mm, _ in found]):.2f} mm, worst "
                f"{found[-1][0]:.2f} mm in {found[-1][1]}"
            )
    return lines


def _mapping(text: str) -> tuple[str, str]:
    name, _, column = text.partition("=")
    if name not in NAMES or not column:
        raise InputError(
            f"--map {text!r} is not NAME=COLUMN with a NAME among {', '.join(NAMES)}."
            + ("" if name in NAMES else did_you_mean(name, NAMES))
        )
    return name, column
