"""A measured profile of the two rails, as railmon or a recording car writes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files.headings import LENGTH_UNITS, Heading, heading
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.inputs import Floats

MAX_STEP_M = 1.0
# A finer step is that of kilometres taken for metres.
MIN_STEP_M = 0.002
SHORTEST_M = 50.0


def _sided(side: str, *words: str) -> tuple[str, ...]:
    return tuple(name for word in words for name in (f"{side}_{word}", f"{word}_{side}"))


# The headings by which each column is found, in order of preference.
NAMES = {
    "distance": ("distance", "chainage", "里程"),
    "km": ("km", "kilometres", "kilometers", "kilometre", "kilometer", "公里"),
    "metres": ("metres", "meters", "metre", "meter", "m", "米"),
    "left": ("left", *_sided("left", "level", "top", "height"), "左高低", "左高程"),
    "right": ("right", *_sided("right", "level", "top", "height"), "右高低", "右高程"),
    "left_alignment": (*_sided("left", "alignment", "align"), "左轨向"),
    "right_alignment": (*_sided("right", "alignment", "align"), "右轨向"),
    "alignment": ("alignment",),
}


@dataclass(frozen=True)
class Profile:
    distance_m: Floats
    """Rising, whichever way the file runs."""
    height_m: Floats
    """Columns left and right."""


@dataclass(frozen=True)
class Survey:
    """A profile that may have holes: NaN for an empty cell, and steps of any length."""

    distance_m: Floats
    height_m: Floats
    alignment_m: Floats | None
    line_numbers: NDArray[np.int64]
    notes: list[str]


def read_profile(path: Path) -> Profile:
    survey = read_survey(path, with_alignment=False)
    steps_m = np.diff(survey.distance_m, prepend=survey.distance_m[0])
    wrong = np.flatnonzero(np.isnan(survey.height_m).any(axis=1) | (steps_m > MAX_STEP_M))
    if len(wrong):
        raise InputError(
            f"{path}, line {survey.line_numbers[wrong[0]]}: a profile needs both rails on every "
            f"row, and a distance that changes by at most {MAX_STEP_M:g} m a row."
        )
    return Profile(survey.distance_m, survey.height_m)


def read_survey(
    path: Path, headings: Mapping[str, str] | None = None, with_alignment: bool = True
) -> Survey:
    """`headings` gives the file's own heading for any of the keys of `NAMES`."""
    headings = headings or {}
    names = NAMES | {key: (heading(text).name,) for key, text in headings.items()}
    table = Table(path, {name for each in names.values() for name in each})
    found = {key: table.called(text) for key, text in headings.items()}

    def column(key: str) -> Heading | None:
        return found.get(key) or table.find(names[key])

    keys = ["left", "right"]
    if with_alignment and (column("left_alignment") or column("right_alignment")):
        keys += ["left_alignment", "right_alignment"]
    elif with_alignment and column("alignment"):
        keys += ["alignment"]  # Of the track's middle.
    whole = column("km") if "km" in found else column("distance") or column("km")
    along = [each for each in (whole, column("metres")) if each] or [table.require(["distance"])]
    rails = [column(key) or table.require([key]) for key in keys]
    rows = table.whole([*rails, *along])
    offsets_m = rows.values[:, : len(rails)] * [table.scale(c, LENGTH_UNITS, 1e-3) for c in rails]
    distance_m = _chainage_m(table, along, rows.values[:, len(rails) :], along[0] == column("km"))

    steps_m = np.diff(distance_m)
    direction = -1 if (steps_m < 0).sum() > (steps_m > 0).sum() else 1
    wrong = np.flatnonzero(np.isnan(distance_m) | np.append(False, direction * steps_m <= 0))
    if len(wrong):
        raise InputError(
            f"{path}, line {rows.line_numbers[wrong[0]]}: the distance is missing, repeats or "
            "turns back. A profile is one run one way: mend the line, or split the file there."
        )
    if len(steps_m) and np.median(np.abs(steps_m)) < MIN_STEP_M:
        raise InputError(
            f"{path}: the rows are under {1000 * MIN_STEP_M:g} mm apart. If column "
            f"{along[0].text!r} is in kilometres, head it distance_km."
        )
    if np.ptp(distance_m) < SHORTEST_M:
        raise InputError(f"{path} covers under {SHORTEST_M:g} m. Give a longer profile.")
    offsets_m = offsets_m[::direction]
    return Survey(
        distance_m[::direction],
        offsets_m[:, :2],
        offsets_m[:, [2, -1]] if len(rails) > 2 else None,
        rows.line_numbers[::direction],
        table.notes(),
    )


def _chainage_m(table: Table, columns: list[Heading], values: Floats, in_km: bool) -> Floats:
    """From one column, or from whole kilometres and the metres past them."""
    first = values[:, 0]
    if len(columns) == 2 and columns[0].unit in (None, "km"):
        given = first[np.isfinite(first)]
        if (given == np.round(given)).all() and (np.diff(given) == 0).any():
            return np.asarray(1000 * first + values[:, 1] * table.scale(columns[1], LENGTH_UNITS))
    return first * table.scale(columns[0], LENGTH_UNITS, 1000 if in_km else 1)
