"""Numbers as each country writes them.

Only a cell such as 1.250 or 1,250 can be read in two ways. Its column settles which, or else the
rest of the table; where neither does, it is refused.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

_DOUBTFUL = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+−]?\d*([.,])\d+(?:[eE][-+−]?\d+)?(?: ?%)?")
_GROUPED = re.compile(
    r"[-+−]?[1-9]\d{0,2}([.,' \xa0\u202f\u2009\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?"
)
_OTHER = {".": ",", ",": "."}


class DoubtError(ValueError):
    """A cell that is whole, but can be read in two ways."""


@dataclass
class NumberStyle:
    """How one column's doubtful cells are read."""

    decimal: str | None = "."
    thousands: str | None = None
    guessed: bool = False
    example: tuple[str, float] | None = None
    """The first cell whose reading rests on an assumption."""

    def read(self, cell: str) -> float:
        if self.decimal and _OTHER[self.decimal] not in cell and (self.example or not self.guessed):
            try:
                return float(cell.replace(",", ".").replace("−", "-"))
            except ValueError:
                pass
        cell = unicodedata.normalize("NFKC", cell) if re.search("[\uff0b-\uff19]", cell) else cell
        spelt = cell.replace("−", "-").replace("∞", "inf")
        if doubtful := _DOUBTFUL.fullmatch(cell):
            mark = doubtful[1]
            if mark not in (self.decimal, self.thousands):
                raise DoubtError(
                    f"may be {spelt.replace(mark, '')}, with a mark between the thousands, or "
                    f"{spelt.replace(mark, '.')}. Write the column's numbers with one kind of "
                    "decimal mark, and none between the thousands"
                )
            value = float(spelt.replace(mark, "." if mark == self.decimal else ""))
            if self.example is None and (self.guessed or mark == self.thousands):
                self.example = cell, value
            return value
        if grouped := _GROUPED.fullmatch(cell):
            spelt = spelt.replace(grouped[1], "")
        return float(spelt.replace(",", "."))


def number_styles(columns: Sequence[Sequence[str]], separator: str | None) -> list[NumberStyle]:
    """From the first cells of each column."""
    shown = [Counter(filter(None, map(_decimal_mark, cells))) for cells in columns]
    in_table = {mark for marks in shown for mark in marks}
    elsewhere = in_table.pop() if len(in_table) == 1 else None
    return [
        _own_style(cells, marks) if marks else _borrowed_style(cells, elsewhere, separator)
        for cells, marks in zip(columns, shown, strict=True)
    ]


def _decimal_mark(cell: str) -> str | None:
    """The one that this cell proves."""
    if _DOUBTFUL.fullmatch(cell):
        return None
    if decimal := _DECIMAL.fullmatch(cell):
        return decimal[1]
    grouped = _GROUPED.fullmatch(cell)
    return (grouped[2] or _OTHER.get(grouped[1])) if grouped else None


def _own_style(cells: Sequence[str], marks: Counter[str]) -> NumberStyle:
    """Among cells such as 1,31 a lone 1.250 is as likely a slip as a thousand."""
    decimal = marks.most_common(1)[0][0]
    other = _OTHER[decimal]
    groups = any(other in cell and _decimal_mark(cell) == decimal for cell in cells)
    return NumberStyle(decimal, other if groups else None)


def _borrowed_style(cells: Sequence[str], mark: str | None, separator: str | None) -> NumberStyle:
    doubtful = [cell for cell in cells if _DOUBTFUL.fullmatch(cell)]
    used = {cell[-4] for cell in doubtful}
    some_whole = any(cell.lstrip("-+").isdigit() for cell in cells)
    if mark:
        counts = mark not in used and (some_whole or all(cell[-1] == "0" for cell in doubtful))
        return NumberStyle(mark, _OTHER[mark] if counts else None)
    if used == {","} and separator != "," and not some_whole:
        return NumberStyle(",", guessed=True)
    if "," in used or (used and some_whole and separator == ";"):
        return NumberStyle(None)
    return NumberStyle(".")
