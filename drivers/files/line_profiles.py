"""A profile with its place on the route, to which passes are lined up."""

import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from unicodedata import normalize

import numpy as np

from drivers.files.headings import LENGTH_UNITS, Heading, did_you_mean
from drivers.files.profile import MAX_STEP_M, read_survey
from drivers.files.spreadsheet import unguarded
from drivers.files.table import Table, cut_note
from drivers.interface import InputError
from pipelines.lines import LineProfile

# Each segment of a pass is placed for itself, so the chainage may step a little between two.
JUMP_M = 5 * MAX_STEP_M


def read_line_profiles(path: Path, lines: list[str]) -> tuple[list[LineProfile], list[str]]:
    """What `replay --route --profile` writes; or any profile, if the route has a single line.

    With notes on what was assumed or left out.
    """
    table = Table(path, ["line", "chainage", "distance", "left", "right"], ["line"])
    named = table.find(["line"])
    if named is None:
        if len(lines) > 1:
            raise InputError(
                f"{path} has no column 'line', and the route has {len(lines)} lines. Add one, "
                "beside chainage_m, left_mm and right_mm."
            )
        chainage = table.find(["chainage"])  # Beside it, a distance is only that of the pass.
        along = {"distance": chainage.text} if chainage else {}
        survey = read_survey(path, along, with_alignment=False)
        return [LineProfile(lines[0], survey.distance_m, survey.height_m)], survey.notes

    columns = [table.require([name]) for name in ("chainage", "left", "right")]
    scales = [
        table.scale(c, LENGTH_UNITS, s) for c, s in zip(columns, (1, 1e-3, 1e-3), strict=True)
    ]
    # macOS writes an accent as a character of its own.
    profiles, known = [], {normalize("NFC", each): each for each in lines}
    notes: list[str] = []
    for cell, own in groupby(_whole_rows(table, [named, *columns], notes), lambda row: row[1][0]):
        if not cell:
            continue
        line, rows = unguarded(cell), []
        line = line if line in lines else known.get(normalize("NFC", line), line)
        on_route = line in lines
        for number, (_, *cells) in own:
            if not on_route:
                raise InputError(
                    f"{path}, line {number}: the route has no line {line!r}."
                    + did_you_mean(line, lines)
                )
            try:
                rows.append([table.number(t, c) for t, c in zip(cells, columns, strict=True)])
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}.") from None
        values = np.array([row for row in rows if not math.isnan(row[0])]).reshape(-1, 3) * scales
        for part in np.split(values, np.flatnonzero(np.abs(np.diff(values[:, 0])) > JUMP_M) + 1):
            chainage_m, first = np.unique(part[:, 0], return_index=True)
            if len(first) > 1:
                profiles.append(LineProfile(line, chainage_m, part[first, 1:]))
    if not profiles:
        raise InputError(
            f"{path} has no row on a line of the route within {JUMP_M:g} m of the next. Replay its "
            "log with --route."
        )
    return profiles, table.notes() + notes


def _whole_rows(
    table: Table, columns: list[Heading], notes: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Only the last may be short, where the writing was cut off."""
    short = None
    for number, cells in table.text_rows(columns):
        if short:
            raise InputError(
                f"{table.path}, line {short}: it has too few cells. Mend or delete it."
            )
        if None in cells:
            short = number
        else:
            yield number, [cell or "" for cell in cells]
    if short:
        notes.append(cut_note(table.path, short))
