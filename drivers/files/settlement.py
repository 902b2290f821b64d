"""A settlement series: cycles or dates, strain or millimetres, and any tampings."""

import re
from pathlib import Path

import numpy as np

from drivers.files.cells import EMPTY_CELLS
from drivers.files.headings import LENGTH_UNITS, TIME_NAMES, Heading
from drivers.files.table import Table
from drivers.interface import InputError
from pipelines.settlement_series import MAX_ROWS, SettlementSeries

CYCLE_NAMES = ("cycles", "cycle", "load_cycles", "loading_cycles", "axles")
DATE_NAMES = ("date", *TIME_NAMES)
STRAIN_NAMES = ("strain", "plastic_strain", "axial_strain", "vertical_strain")
PER_CENT_NAMES = tuple(
    f"strain{end}" for end in ("_percent", "_per_cent", "_pct", "_pc", "_%", "%")
)
TAMPING_NAMES = ("tamping", "tamped")
STRAIN_UNITS = {
    **dict.fromkeys(("-", "1", "mm/mm", "m/m"), 1.0),
    **dict.fromkeys(("%", "percent", "pct"), 0.01),
    **dict.fromkeys(("‰", "mm/m"), 0.001),
}
YES = {"1", "1.0", "yes", "y", "true", "x", "tamping", "tamped"}
NO = {"0", "0.0", "no", "n", "false", *EMPTY_CELLS}
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")


def read_settlement(path: Path) -> tuple[SettlementSeries, list[str]]:
    """The rows as they stand, and notes on what was assumed."""
    names = {*CYCLE_NAMES, *DATE_NAMES, *STRAIN_NAMES, *PER_CENT_NAMES, *TAMPING_NAMES}
    table = Table(path, {*names, "settlement"})
    when = table.find(CYCLE_NAMES) or table.find(DATE_NAMES) or table.require(["cycles"])
    value = table.find([*STRAIN_NAMES, *PER_CENT_NAMES, "settlement"]) or table.require(["strain"])
    tamping = table.find(TAMPING_NAMES)
    dated, in_mm = when.name in DATE_NAMES, value.name == "settlement"
    scale = _scale(table, value)
    if not dated:
        table.scale(when, dict.fromkeys(("-", "1", "n", "cycles", "count"), 1.0))

    rows, lines, counts = [], [], []
    for line, cells in table.text_rows([when, value, tamping or when]):
        try:
            if cells[0] is None or cells[1] is None:
                raise ValueError("it has too few cells. Mend or delete the line")
            tamped = _tamped(cells[2] or "") if tamping else False
            moment = table.number(cells[0], when, is_date=dated)
            rows.append((moment, _value(table, value, cells[1], scale), tamped))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}.") from None
        lines.append(line)
        counts.append(cells[0] if moment < 1000 else "")
        if len(rows) > MAX_ROWS:
            raise InputError(f"{path} has over {MAX_ROWS:,} rows. Keep one in every few.")
    if not rows:
        raise InputError(f"{path} has headings but no data. It is empty or truncated.")
    if not dated:
        _refuse_grouped_digits(path, lines, counts)

    notes = table.notes()
    if in_mm and value.unit is None:
        notes.append(f"Column {value.text!r} states no unit and was taken as millimetres.")
    moments, values, marks = np.array(rows, dtype=float).T
    return SettlementSeries(moments, values, marks > 0, dated, in_mm, np.array(lines)), notes


def _scale(table: Table, column: Heading) -> float:
    """To strain or to millimetres."""
    if column.name == "settlement":
        return 1000 * table.scale(column, LENGTH_UNITS, 1e-3)
    return table.scale(column, STRAIN_UNITS, 0.01 if column.name in PER_CENT_NAMES else 1.0)


def _value(table: Table, column: Heading, cell: str, scale: float) -> float:
    if cell.endswith("%") and column.name != "settlement":
        return table.number(cell[:-1].strip(), column) / 100
    return table.number(cell, column) * scale


def _tamped(cell: str) -> bool:
    if cell.lower() not in YES | NO:
        raise ValueError(f"{cell[:40]!r} does not say whether it was tamped. Write 1 or 0")
    return cell.lower() in YES


def _refuse_grouped_digits(path: Path, lines: list[int], counts: list[str]) -> None:
    """1,250 and 1.250 would each be read as one and a quarter."""
    marked = [pair for pair in zip(lines, counts, strict=True) if re.search("[.,]", pair[1])]
    if marked and all(_GROUPED.fullmatch(cell) for _, cell in marked):
        line, cell = marked[0]
        raise InputError(
            f"{path}, line {line}: the cycles {cell!r} seem to have a mark between the thousands. "
            "Write them as plain whole numbers."
        )
