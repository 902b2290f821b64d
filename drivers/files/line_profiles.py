"""A profile with its place on the route, to which passes are lined up."""

import math
from itertools import groupby
from pathlib import Path

import numpy as np

from drivers.files.headings import LENGTH_UNITS, did_you_mean
from drivers.files.profile import MAX_STEP_M, read_survey
from drivers.files.spreadsheet import unguarded
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.lines import LineProfile

# Each segment of a pass is placed for itself, so the chainage may step a little between two.
JUMP_M = 5 * MAX_STEP_M


def read_line_profiles(path: Path, lines: list[str]) -> list[LineProfile]:
    """What `replay --route --profile` writes; or any profile, if the route has a single line."""
    table = Table(path, ["line", "chainage", "distance", "left", "right"], ["line"])
    named = table.find(["line"])
    if named is None:
        if len(lines) > 1:
            raise InputError(
                f"{path} has no column 'line', and the route has {len(lines)} lines. Add one, "
                "beside chainage_m, left_mm and right_mm."
            )
        survey = read_survey(path, with_alignment=False)
        return [LineProfile(lines[0], survey.distance_m, survey.height_m)]

    columns = [table.require([name]) for name in ("chainage", "left", "right")]
    scales = [
        table.scale(c, LENGTH_UNITS, s) for c, s in zip(columns, (1, 1e-3, 1e-3), strict=True)
    ]
    profiles, known = [], set(lines)
    for cell, own in groupby(table.text_rows([named, *columns]), lambda row: row[1][0]):
        if not cell:
            continue
        line, rows = unguarded(cell), []
        for number, (_, *cells) in own:
            if line not in known:
                raise InputError(
                    f"{path}, line {number}: the route has no line {line!r}."
                    + did_you_mean(line, lines)
                )
            try:
                rows.append([table.number(t or "", c) for t, c in zip(cells, columns, strict=True)])
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}.") from None
        values = np.array([row for row in rows if not math.isnan(row[0])]).reshape(-1, 3) * scales
        for part in np.split(values, np.flatnonzero(np.abs(np.diff(values[:, 0])) > JUMP_M) + 1):
            chainage_m, first = np.unique(part[:, 0], return_index=True)
            profiles.append(LineProfile(line, chainage_m, part[first, 1:]))
    if not profiles:
        raise InputError(f"{path} has no row on a line of the route. Replay its log with --route.")
    return profiles
