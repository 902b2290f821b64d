"""A table under a row of headings, read in chunks, as numbers or as text."""

import re
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from drivers.files import dates
from drivers.files.archives import AnyFile
from drivers.files.cells import EMPTY_CELLS, Cells, Kind
from drivers.files.headings import Heading, did_you_mean, heading
from drivers.files.limits import MAX_CELLS_HELD
from drivers.files.numbers import DoubtError
from drivers.files.table_head import read_head, split
from drivers.interface import InputError
from pipelines.inputs import Floats

MAX_COLUMNS_LISTED = 12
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


class Table:
    """The headings are the first lines' best match for `known_names`; titles may stand above."""

    def __init__(
        self, path: AnyFile, known_names: Collection[str], text_names: Collection[str] = ()
    ):
        self._head = head = read_head(path, known_names)
        self.file, self.path, self.headings = head.file, head.file.path, head.headings
        self.titles = head.above
        self.cut_line: int | None = None
        """The number of a last line that was left out because it is incomplete."""
        self._separator = head.separator
        self._named = max(each.column for each in self.headings if each.text) + 1
        self._text_columns = {each.column for each in self.headings if each.name in text_names}
        self._sample = [row for line in head.below if (row := self._split(line))]
        self._cells = Cells(head, self._sample, self._text_columns, self._readable_rows)

    def find(self, names: Sequence[str]) -> Heading | None:
        """The column with the first of these names that any has."""
        for name in names:
            matches = [each for each in self.headings if each.name == name]
            if len(matches) > 1:
                texts = " and ".join(repr(each.text) for each in matches[:2])
                raise InputError(f"{self.path}: columns {texts} are both {name}. Rename one.")
            if matches:
                return matches[0]
        return None

    def require(self, names: Sequence[str]) -> Heading:
        if found := self.find(names):
            return found
        raise InputError(f"{self.path} has no column {names[0]!r}. {self.listing()}")

    def called(self, text: str, purpose: str = "") -> Heading:
        """The column that a user means by this heading."""
        exact = [each for each in self.headings if each.text == text.strip()]
        if found := exact[0] if len(exact) == 1 else self.find([heading(text).name]):
            return found
        hint = did_you_mean(text, [each.text for each in self.headings])
        raise InputError(f"{self.path} has no column {text!r}{purpose}.{hint} {self.listing()}")

    def listing(self) -> str:
        texts = [repr(each.text[:40]) for each in self.headings[:MAX_COLUMNS_LISTED]]
        more = ", …" if len(self.headings) > MAX_COLUMNS_LISTED else ""
        return f"Its headings, on line {self._head.heading_line}, are {', '.join(texts)}{more}."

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
        return self._cells.kinds[column.column] is Kind.DATE

    def holds_moments(self, column: Heading) -> bool:
        """Dates with the time of day."""
        cells = (self._cells.text(row, column.column) or "" for row in self._sample)
        return self.holds_dates(column) and any(":" in cell for cell in cells)

    def columns_of(self, column: Heading) -> tuple[int, ...]:
        """Two, where the day and the time of day have a column each."""
        return self._cells.joined.get(column.column, (column.column,))

    def holds_times_of_day(self, column: Heading) -> bool:
        """With no date."""
        return self._cells.kinds[column.column] is Kind.TIME_OF_DAY

    @property
    def has_rows(self) -> bool:
        return bool(self._sample)

    @property
    def stated_date_order(self) -> str | None:
        return self._cells.stated.order

    def rows(
        self, columns: Sequence[Heading], compiled: bool = False
    ) -> Generator[Rows, None, None]:
        """From the top each time. Every row above a bad line is given before the error.

        `compiled` lets a long file be read several times as fast, at the cost of importing numba.
        """
        latest_s = {n: np.nan for n, each in enumerate(columns) if self.holds_times_of_day(each)}
        for rows in self._rows(columns, compiled):
            for n in latest_s:
                latest_s[n] = _run_past_midnight(rows.values[:, n], latest_s[n])
            yield rows

    def whole(self, columns: Sequence[Heading]) -> Rows:
        chunks, count = [], 0
        for rows in self.rows(columns):
            chunks.append(rows)
            self._check_held(count := count + len(rows.values), columns)
        return Rows.joined(chunks)

    def text_rows(
        self, columns: Sequence[Heading]
    ) -> Generator[tuple[int, list[str | None]], None, None]:
        """Each row's line number and cells, with None for those that a short row lacks."""
        for number, cells in self._split_rows():
            if any(cells[len(self.headings) :]):
                raise InputError(
                    f"{self.path}, line {number}: it has {len(cells)} cells under {self._named} "
                    "headings. Put quotes round a cell that holds the separator."
                )
            self._check_held(number, columns)
            yield number, [self._cells.text(cells, each.column) for each in columns]

    def number(self, cell: str, column: Heading, is_date: bool = False) -> float:
        """NaN for an empty cell. The ValueError for a bad one does not name the line."""
        return self._cells.value(cell, column, Kind.DATE if is_date else Kind.NUMBER)

    def notes(self) -> list[str]:
        """What was assumed or left out in the rows read so far."""
        notes = list(self._head.notes)
        if self.cut_line:
            notes.append(
                f"{self.path} is truncated: its last line, {self.cut_line}, is incomplete and was "
                "left out."
            )
        return notes + self._cells.notes()

    def _rows(self, columns: Sequence[Heading], compiled: bool) -> Iterator[Rows]:
        kinds = [self._cells.kinds[each.column] for each in columns]
        offsets_s = [
            self._cells.date_style(each).offset_s for each in columns if self.holds_dates(each)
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
            raise InputError(f"{self.path}, line {bad[0]}: {bad[1]}.")
        if not any_rows:
            raise InputError(f"{self.path} has headings but no data. It is empty or truncated.")

    def _texts(self) -> Iterator[tuple[int, str]]:
        """What lies below the headings, with the number of each piece's first line."""
        lines_read = 0
        for text in self.file.texts():
            if (above := self._head.last_line - lines_read) > 0:
                *skipped, text = text.split("\n", above)
                lines_read += len(skipped)
            if text and lines_read >= self._head.last_line:
                yield lines_read + 1, text
                lines_read += int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == 10))

    def _compiled_rows(self, text: str, first: int, columns: Sequence[Heading]) -> Rows | None:
        from drivers.files.quick_rows import ISO_DATE, parse_rows

        if any(each.column in self._cells.joined for each in columns):
            return None
        marks = [
            ISO_DATE if kind is Kind.DATE else style.decimal
            for kind, style in zip(self._cells.kinds, self._cells.numbers, strict=True)
        ]
        wanted = [each.column for each in columns]
        parsed = parse_rows(text, self._separator, marks, self._named, wanted)
        if parsed is None:
            return None
        # These notes come from the careful path, which may have seen no row yet.
        with suppress(ValueError):
            kinds = [self._cells.kinds[n] for n in wanted]
            self._values(self._split(text[: text.index("\n")]), columns, kinds, True)
        return Rows(parsed[0], first + parsed[1])

    def _plain_rows(self, text: str, first: int, columns: Sequence[Heading]) -> Rows | None:
        """By NumPy, for lines that hold nothing unusual."""
        styles = [self._cells.numbers[each.column] for each in columns]
        marks = {None if style.guessed else style.decimal for style in styles}
        if marks == {","} and self._separator != "," and "." not in text:
            text = text.replace(",", ".")
        elif marks != {"."}:
            return None
        lines = text[:-1].split("\n")
        if self._separator is None:
            cells = len(text.split())
        else:
            cells = text.count(self._separator) + len(lines)
        if cells != len(lines) * len(self.headings) or "#" in text:
            return None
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
        if len(values) != len(lines):
            return None
        values[np.isinf(values)] = np.nan
        return Rows(values, np.arange(first, first + len(lines)))

    def _split_rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = chain.from_iterable(self.file.chunks())
        for number, line in islice(enumerate(lines, 1), self._head.last_line, None):
            cells = self._split(line) if line else []
            if line and not cells and 0 in self._text_columns:  # A name may begin like a comment.
                whole = split(line, self._separator)
                cells = whole if sum(map(bool, whole)) > 2 else []
            if cells:
                yield number, cells

    def _readable_rows(self) -> Iterator[tuple[int, list[str]]]:
        with suppress(InputError):  # Reported when the rows reach that point.
            yield from self._split_rows()

    def _split(self, line: str) -> list[str]:
        """No cells for a blank line or a comment."""
        cells = split(line, self._separator)
        if self._separator is None and len(cells) == len(self.headings) + 1:
            for n in range(len(cells) - 1):  # The space within a date and time.
                if dates.is_date(cells[n]) and ":" in cells[n + 1]:
                    return [*cells[:n], " ".join(cells[n : n + 2]), *cells[n + 2 :]]
        comment = cells and cells[0].startswith("#") and cells[0].lower() not in EMPTY_CELLS
        return cells if any(cells) and not comment and cells != ["\x1a"] else []

    def _values(
        self, cells: list[str], columns: Sequence[Heading], kinds: list[Kind], ended: bool
    ) -> list[float]:
        if len(cells) < self._named or any(cells[len(self.headings) :]):
            raise ValueError(
                f"it has {len(cells)} cells under {self._named} headings. Mend or delete the line"
            )
        if not ended and self._stops_short(cells[-1]):
            raise ValueError("its last number is cut short. Delete the line")
        text, value = self._cells.text, self._cells.value
        return [
            value(text(cells, column.column) or "", column, kind)
            for column, kind in zip(columns, kinds, strict=True)
        ]

    def _stops_short(self, last_cell: str) -> bool:
        """A line that was cut within its last number still has all its cells."""

        def tail(cell: str) -> int:
            return len(re.sub(r"^[-+]?\d*", "", cell).replace("-", "").replace("+", ""))

        tails = [tail(row[-1]) for row in self._sample[:UNIFORM_ROWS]]
        return len(tails) == UNIFORM_ROWS and len(set(tails)) == 1 and tail(last_cell) < tails[0]

    def _check_held(self, rows: int, columns: Sequence[Heading]) -> None:
        if rows * len(columns) > MAX_CELLS_HELD:
            raise InputError(
                f"{self.path} has over {MAX_CELLS_HELD:,} cells, which is the limit. Split it."
            )


def _run_past_midnight(times_s: Floats, latest_s: float) -> float:
    """Adds the days in place, and returns the latest time."""
    given = np.flatnonzero(np.isfinite(times_s))
    if not len(given):
        return latest_s
    steps_s = np.diff(times_s[given], prepend=times_s[given[0]] if np.isnan(latest_s) else latest_s)
    times_s[given] -= dates.DAY_S * np.cumsum(np.round(steps_s / dates.DAY_S))
    return float(times_s[given[-1]])
