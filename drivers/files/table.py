"""A table under a row of headings, read in chunks, as numbers or as text."""

import csv
import math
import re
from collections.abc import Collection, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files.headings import Heading, heading
from drivers.files.text import TextFile
from drivers.interface import InputError
from pipelines.inputs import Floats

# In order of preference. None is any run of spaces.
SEPARATORS = (";", "\t", ",", "|", None)
MAX_LINES_ABOVE_HEADINGS = 200
MAX_COLUMNS_LISTED = 12
EMPTY_CELLS = {"", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d")


@dataclass(frozen=True)
class Rows:
    values: Floats
    """NaN for an empty cell; a date is Unix time."""
    line_numbers: NDArray[np.int64]

    @staticmethod
    def joined(chunks: Sequence["Rows"]) -> "Rows":
        return Rows(
            np.concatenate([each.values for each in chunks]),
            np.concatenate([each.line_numbers for each in chunks]),
        )


class Table:
    """The headings are the first lines' best match for `known_names`; titles may stand above."""

    def __init__(self, path: Path, known_names: Collection[str], text_names: Collection[str] = ()):
        self.path = path
        self.file = TextFile(path)
        self.cut_line: int | None = None
        """The number of a last line that was left out because it is incomplete."""
        self.zoneless_dates = False
        with closing(self.file.chunks()) as chunks:
            head = next(chunks, [])
            if not any(line.strip() for line in head):
                raise InputError(f"{path} is empty. It needs a row of headings and rows of data.")
            if len(head) < MAX_LINES_ABOVE_HEADINGS:
                with suppress(InputError):  # Reported when the rows reach that point.
                    head += next(chunks, [])
        self._heading_line, self._separator, texts = _find_headings(head, known_names)
        if any(not text.isprintable() or "\ufffd" in text for text in texts) and not any(
            heading(text).name in known_names for text in texts
        ):
            raise InputError(f"{path} is not a text table. Give a CSV file.")
        self.headings = [heading(text, column) for column, text in enumerate(texts)]
        self._named = max(each.column for each in self.headings if each.text) + 1

        below = head[self._heading_line : self._heading_line + MAX_LINES_ABOVE_HEADINGS]
        self._sample = [row for line in below if (row := self._cells(line))]
        self._text_columns = {each.column for each in self.headings if each.name in text_names}
        cells = [
            cell
            for row in self._sample
            for n, cell in enumerate(row)
            if n not in self._text_columns
        ]
        self._decimal_comma = not any(re.fullmatch(r"[-+]?\d*\.\d+([eE].*)?", c) for c in cells)

    def find(self, names: Sequence[str]) -> Heading | None:
        """The column with the first of these names that any has."""
        for name in names:
            matches = [each for each in self.headings if each.name == name]
            if len(matches) > 1:
                texts = " and ".join(repr(each.text) for each in matches)
                raise InputError(f"{self.path}: columns {texts} are both {name}. Rename one.")
            if matches:
                return matches[0]
        return None

    def require(self, names: Sequence[str]) -> Heading:
        if found := self.find(names):
            return found
        raise InputError(f"{self.path} has no column {names[0]!r}. {self.listing()}")

    def listing(self) -> str:
        texts = [repr(each.text[:40]) for each in self.headings[:MAX_COLUMNS_LISTED]]
        more = ", …" if len(self.headings) > MAX_COLUMNS_LISTED else ""
        return f"Its headings, on line {self._heading_line}, are {', '.join(texts)}{more}."

    def scale(self, column: Heading, units: dict[str, float], default: float = 1.0) -> float:
        """What turns the column into SI units."""
        if column.unit is None:
            return default
        if column.unit not in units:
            raise InputError(
                f"{self.path}: the unit of column {column.text!r} is none of {', '.join(units)}. "
                "Convert the column, or correct its heading."
            )
        return units[column.unit]

    def holds_dates(self, column: Heading) -> bool:
        cells = (row[column.column] for row in self._sample if len(row) > column.column)
        return bool(DATE.match(next(filter(None, cells), "")))

    def rows(self, columns: Sequence[Heading]) -> Generator[Rows, None, None]:
        """From the top each time. Every row above a bad line is given before the error."""
        dated = [self.holds_dates(each) for each in columns]
        lines_read = 0
        any_rows = False
        bad: tuple[int, str] | None = None
        for lines in self.file.chunks():
            skipped = max(self._heading_line - lines_read, 0)
            first_number, lines_read = lines_read + skipped + 1, lines_read + len(lines)
            lines = lines[skipped:]
            values = None if bad or any(dated) else self._plain_numbers(lines, columns)
            if values is not None:
                any_rows = True
                yield Rows(values, np.arange(first_number, first_number + len(lines)))
                continue

            parsed, numbers, failed = [], [], False
            for number, line in enumerate(lines, first_number):
                if not (cells := self._cells(line)):
                    continue
                if failed := bad is not None:
                    break
                try:
                    parsed.append(self._numbers(cells, columns, dated))
                    numbers.append(number)
                except ValueError as error:
                    bad = number, str(error)  # Only the next row shows whether this was the last.
            if parsed:
                any_rows = True
                yield Rows(np.array(parsed), np.array(numbers))
            if failed:
                break
        else:
            if bad and any_rows:
                self.cut_line = bad[0]
                return
        if bad:
            raise InputError(f"{self.path}, line {bad[0]}: {bad[1]}.")
        if not any_rows:
            raise InputError(f"{self.path} has headings but no data. It is empty or truncated.")

    def text_rows(
        self, columns: Sequence[Heading]
    ) -> Generator[tuple[int, list[str | None]], None, None]:
        """Each row's line number and cells, with None for those that a short row lacks."""
        lines = chain.from_iterable(self.file.chunks())
        for number, line in islice(enumerate(lines, 1), self._heading_line, None):
            cells = self._cells(line)
            if not cells and 0 in self._text_columns:  # A name may begin like a comment.
                whole = _split(line, self._separator)
                cells = whole if sum(map(bool, whole)) > 2 else []
            if any(cells[len(self.headings) :]):
                raise InputError(
                    f"{self.path}, line {number}: it has {len(cells)} cells under {self._named} "
                    "headings. Put quotes round a cell that holds the separator."
                )
            if cells:
                yield number, [cells[c.column] if c.column < len(cells) else None for c in columns]

    def notes(self) -> list[str]:
        """What was assumed or left out in the rows read so far."""
        notes = []
        if self.cut_line:
            notes.append(
                f"{self.path} is truncated: its last line, {self.cut_line}, is incomplete and was "
                "left out."
            )
        if self.zoneless_dates:
            notes.append(f"The dates in {self.path} state no zone and were taken as UTC.")
        return notes

    def whole(self, columns: Sequence[Heading]) -> Rows:
        return Rows.joined(list(self.rows(columns)))

    def _plain_numbers(self, lines: list[str], columns: Sequence[Heading]) -> Floats | None:
        """The quick way, for lines that hold nothing unusual."""
        text = "\n".join(lines)
        if self._separator is None:
            cells = len(text.split())
        else:
            cells = text.count(self._separator) + len(lines)
        if cells != len(lines) * len(self.headings) or not text.strip():
            return None
        if self._decimal_comma and self._separator != ",":
            lines = text.replace(",", ".").split("\n")
        try:
            values = np.loadtxt(
                lines,
                delimiter=self._separator,
                usecols=[each.column for each in columns],
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        if len(values) != len(lines) or "#" in text:
            return None
        values[np.isinf(values)] = np.nan
        return values

    def _cells(self, line: str) -> list[str]:
        """No cells for a blank line or a comment."""
        cells = _split(line, self._separator)
        comment = cells and cells[0].startswith("#") and cells[0].lower() not in EMPTY_CELLS
        return cells if any(cells) and not comment and cells != ["\x1a"] else []

    def _numbers(
        self, cells: list[str], columns: Sequence[Heading], dated: list[bool]
    ) -> list[float]:
        if len(cells) < self._named or any(cells[len(self.headings) :]):
            raise ValueError(
                f"it has {len(cells)} cells under {self._named} headings. Mend or delete the line"
            )
        return [
            self.number(cells[column.column], column, is_date)
            for column, is_date in zip(columns, dated, strict=True)
        ]

    def number(self, cell: str, column: Heading, is_date: bool = False) -> float:
        """NaN for an empty cell. The ValueError for a bad one does not name the line."""
        try:
            if is_date:
                moment = datetime.fromisoformat(cell.replace("/", "-").removesuffix(" UTC"))
                self.zoneless_dates |= moment.tzinfo is None
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            spelt = cell.replace(",", ".") if self._decimal_comma else cell
            value = float(spelt.replace("−", "-"))
        except ValueError:
            if cell.lower() in EMPTY_CELLS:
                return math.nan
            looks_dated = is_date or re.search(r"\d[:/]\d|\d[.-]\d+[.-]\d", cell)
            wanted = "a date such as 2026-03-01T12:00:00Z" if looks_dated else "a number"
            raise ValueError(
                f"{cell[:40]!r} in column {column.text!r} is not {wanted}. Mend or empty the cell"
            ) from None
        return value if math.isfinite(value) else math.nan


def _split(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        with suppress(csv.Error):
            quoted = csv.reader(
                [line.strip(" ")], delimiter=separator or " ", skipinitialspace=True
            )
            return [cell.strip() for cell in next(quoted)]
    return [cell.strip() for cell in line.split(separator)]


def _find_headings(
    lines: list[str], known_names: Collection[str]
) -> tuple[int, str | None, list[str]]:
    """The line's number, its separator and its cells."""
    best: tuple[int, str | None, list[str]] | None = None
    best_matches = 0
    for number, line in enumerate(lines[:MAX_LINES_ABOVE_HEADINGS], 1):
        if best and re.match(r'[\s"]*[-+.]?\d', line) and (best_matches or number == best[0] + 1):
            break
        # numpy.savetxt writes the headings as a comment.
        splits = [(each, _split(line.lstrip("# \ufeff"), each)) for each in SEPARATORS]
        matches = [sum(heading(text).name in known_names for text in cells) for _, cells in splits]
        if max(matches):
            separator, cells = splits[matches.index(max(matches))]
        else:
            separator, cells = next((each for each in splits if len(each[1]) > 1), splits[0])
        if any(cells) and max(matches) >= best_matches:
            best, best_matches = (number, separator, cells), max(matches)
    return best or (1, None, ["#"])
