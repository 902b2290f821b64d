"""The lines below a table's headings, as cells and as rows of numbers.

A piece of text goes to the compiled parser, to NumPy, or cell by cell: the first that takes it.
All three give the same values, and only the last raises an error.
"""

import re
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from drivers.files import dates
from drivers.files.cells import EMPTY_CELLS, Cells, Kind
from drivers.files.headings import Heading
from drivers.files.numbers import DoubtError
from drivers.files.table_head import Head, split
from drivers.interface import InputError
from pipelines.inputs import Floats

# A shorter file is read sooner than the compiled parser is loaded.
LONG_CHARACTERS = 500_000
# So many rows that end in the same number of decimals were written by a machine.
UNIFORM_ROWS = 100


@dataclass(frozen=True)
class Rows:
    values: Floats
    """NaN for an empty cell. A date is Unix time; a time of day counts from the first midnight."""
    line_numbers: NDArray[np.int64]

    @staticmethod
    def joined(chunks: Sequence["Rows"]) -> "Rows":
        return Rows(
            np.concatenate([each.values for each in chunks]),
            np.concatenate([each.line_numbers for each in chunks]),
        )


class RowReader:
    def __init__(self, head: Head, text_names: Collection[str]):
        self._head, self._path = head, head.file.path
        self.cut_line: int | None = None
        """The number of a last line that was left out because it is incomplete."""
        self.named = max(each.column for each in head.headings if each.text) + 1
        """The columns up to the last that has a heading."""
        self._text_columns = {each.column for each in head.headings if each.name in text_names}
        self.sample = [row for line in head.below if (row := self._split(line))]
        self.cells = Cells(head, self.sample, self._text_columns, self._readable_rows)

    def kind(self, column: Heading) -> Kind:
        return self.cells.kinds[column.column]

    def rows(self, columns: Sequence[Heading], compiled: bool) -> Generator[Rows, None, None]:
        latest_s = {
            n: np.nan for n, each in enumerate(columns) if self.kind(each) is Kind.TIME_OF_DAY
        }
        for rows in self._rows(columns, compiled):
            for n in latest_s:
                latest_s[n] = _run_past_midnight(rows.values[:, n], latest_s[n])
            yield rows

    def _rows(self, columns: Sequence[Heading], compiled: bool) -> Iterator[Rows]:
        kinds = [self.kind(each) for each in columns]
        offsets_s = [
            self.cells.date_style(each).offset_s for each in columns if self.kind(each) is Kind.DATE
        ]
        may_compile = compiled and Kind.TIME_OF_DAY not in kinds and not any(offsets_s)
        compiled = any_rows = False
        bad: tuple[int, ValueError] | None = None
        for first_number, text in self._texts():
            if text.isspace():
                continue
            rows = None
            compiled |= may_compile and len(text) >= LONG_CHARACTERS
            if not bad and text.endswith("\n"):
                rows = self._compiled_rows(text, first_number, columns) if compiled else None
                if rows is None and set(kinds) == {Kind.NUMBER}:
                    rows = self._plain_rows(text, first_number, columns)
            if rows is not None:
                any_rows = True
                yield rows
                continue

            parsed, numbers, failed = [], [], False
            for number, line in enumerate(text.split("\n"), first_number):
                if not line or not (cells := self._split(line)):
                    continue
                if failed := bad is not None:
                    break
                try:
                    parsed.append(self._values(cells, columns, kinds, text.endswith("\n")))
                    numbers.append(number)
                except ValueError as error:
                    bad = number, error  # Only the next row shows whether this was the last.
            if parsed:
                any_rows = True
                yield Rows(np.array(parsed), np.array(numbers))
            if failed:
                break
        else:
            if bad and any_rows and not isinstance(bad[1], DoubtError):
                self.cut_line = bad[0]
                return
        if bad:
            raise InputError(f"{self._path}, line {bad[0]}: {bad[1]}.")
        if not any_rows:
            raise InputError(f"{self._path} has headings but no data. It is empty or truncated.")

    def _texts(self) -> Iterator[tuple[int, str]]:
        """What lies below the headings, with the number of each piece's first line."""
        lines_read = 0
        for text in self._head.file.texts():
            if (above := self._head.last_line - lines_read) > 0:
                *skipped, text = text.split("\n", above)
                lines_read += len(skipped)
            if text and lines_read >= self._head.last_line:
                yield lines_read + 1, text
                lines_read += int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == 10))

    def _compiled_rows(self, text: str, first: int, columns: Sequence[Heading]) -> Rows | None:
        from drivers.files.quick_rows import ISO_DATE, parse_rows

        if any(each.column in self.cells.joined for each in columns):
            return None
        marks = [
            ISO_DATE if kind is Kind.DATE else style.decimal
            for kind, style in zip(self.cells.kinds, self.cells.numbers, strict=True)
        ]
        wanted = [each.column for each in columns]
        parsed = parse_rows(text, self._head.separator, marks, self.named, wanted)
        if parsed is None:
            return None
        # These notes come from the careful path, which may have seen no row yet.
        with suppress(ValueError):
            kinds = [self.cells.kinds[n] for n in wanted]
            self._values(self._split(text[: text.index("\n")]), columns, kinds, True)
        return Rows(parsed[0], first + parsed[1])

    def _plain_rows(self, text: str, first: int, columns: Sequence[Heading]) -> Rows | None:
        """By NumPy, for lines that hold nothing unusual."""
        styles = [self.cells.numbers[each.column] for each in columns]
        marks = {None if style.guessed else style.decimal for style in styles}
        if marks == {","} and self._head.separator != "," and "." not in text:
            text = text.replace(",", ".")
        elif marks != {"."}:
            return None
        lines = text[:-1].split("\n")
        if self._head.separator is None:
            cells = len(text.split())
        else:
            cells = text.count(self._head.separator) + len(lines)
        if cells != len(lines) * len(self._head.headings) or "#" in text:
            return None
        try:
            values = np.loadtxt(
                lines,
                delimiter=self._head.separator,
                usecols=[each.column for each in columns],
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        if len(values) != len(lines):
            return None
        values[np.isinf(values)] = np.nan
        return Rows(values, np.arange(first, first + len(lines)))

    def split_rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = chain.from_iterable(self._head.file.chunks())
        for number, line in islice(enumerate(lines, 1), self._head.last_line, None):
            cells = self._split(line) if line else []
            if line and not cells and 0 in self._text_columns:  # A name may begin like a comment.
                whole = split(line, self._head.separator)
                cells = whole if sum(map(bool, whole)) > 2 else []
            if cells:
                yield number, cells

    def _readable_rows(self) -> Iterator[tuple[int, list[str]]]:
        with suppress(InputError):  # Reported when the rows reach that point.
            yield from self.split_rows()

    def _split(self, line: str) -> list[str]:
        """No cells for a blank line or a comment."""
        cells = split(line, self._head.separator)
        if self._head.separator is None and len(cells) == len(self._head.headings) + 1:
            for n in range(len(cells) - 1):  # The space within a date and time.
                if dates.is_date(cells[n]) and ":" in cells[n + 1]:
                    return [*cells[:n], " ".join(cells[n : n + 2]), *cells[n + 2 :]]
        comment = cells and cells[0].startswith("#") and cells[0].lower() not in EMPTY_CELLS
        return cells if any(cells) and not comment and cells != ["\x1a"] else []

    def _values(
        self, cells: list[str], columns: Sequence[Heading], kinds: list[Kind], ended: bool
    ) -> list[float]:
        if len(cells) < self.named or any(cells[len(self._head.headings) :]):
            raise ValueError(
                f"it has {len(cells)} cells under {self.named} headings. Mend or delete the line"
            )
        if not ended and self._stops_short(cells[-1]):
            raise ValueError("its last number is cut short. Delete the line")
        text, value = self.cells.text, self.cells.value
        return [
            value(text(cells, column.column) or "", column, kind)
            for column, kind in zip(columns, kinds, strict=True)
        ]

    def _stops_short(self, last_cell: str) -> bool:
        """A line that was cut within its last number still has all its cells."""

        def tail(cell: str) -> int:
            return len(re.sub(r"^[-+]?\d*", "", cell).replace("-", "").replace("+", ""))

        tails = [tail(row[-1]) for row in self.sample[:UNIFORM_ROWS]]
        return len(tails) == UNIFORM_ROWS and len(set(tails)) == 1 and tail(last_cell) < tails[0]


def _run_past_midnight(times_s: Floats, latest_s: float) -> float:
    """Adds the days in place, and returns the latest time. A duration such as 36:00 has them."""
    given = np.flatnonzero(np.isfinite(times_s))
    if not len(given):
        return latest_s
    steps_s = np.diff(times_s[given], prepend=times_s[given[0]] if np.isnan(latest_s) else latest_s)
    days = np.where(times_s[given] < dates.DAY_S, np.round(steps_s / dates.DAY_S), 0)
    times_s[given] -= dates.DAY_S * np.cumsum(days)
    return float(times_s[given[-1]])
