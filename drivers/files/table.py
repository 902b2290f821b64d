"""A table under a row of headings, read in chunks, as numbers or as text."""

from collections.abc import Collection, Generator, Sequence

from drivers.files.archives import AnyFile
from drivers.files.cells import Kind
from drivers.files.dates import is_compact
from drivers.files.headings import Heading, did_you_mean, heading
from drivers.files.limits import MAX_CELLS_HELD
from drivers.files.rows import RowReader, Rows
from drivers.files.table_head import read_head
from drivers.interface import InputError

MAX_COLUMNS_LISTED = 12


def cut_note(path: object, line: int) -> str:
    return f"{path} is truncated: its last line, {line}, is incomplete and was left out."


class Table:
    """The headings are the first lines' best match for `known_names`; titles may stand above."""

    def __init__(
        self, path: AnyFile, known_names: Collection[str], text_names: Collection[str] = ()
    ):
        self._head = head = read_head(path, known_names)
        self.file, self.path, self.headings = head.file, head.file.path, head.headings
        self.titles = head.above
        self._reader = RowReader(head, text_names)
        self._cells = self._reader.cells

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

    def called(self, text: str, missing: str = "") -> Heading:
        """The column that a user means by this heading. `missing` follows "has no column"."""
        exact = [each for each in self.headings if each.text == text.strip()]
        if found := exact[0] if len(exact) == 1 else self.find([heading(text).name]):
            return found
        hint = did_you_mean(text, [each.text for each in self.headings])
        missing = missing or repr(text)
        raise InputError(f"{self.path} has no column {missing}.{hint} {self.listing()}")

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
        return self._reader.kind(column) is Kind.DATE

    def holds_moments(self, column: Heading) -> bool:
        """Dates with the time of day."""
        cells = self.first_cells(column)
        return self.holds_dates(column) and any(":" in cell or is_compact(cell) for cell in cells)

    def first_cells(self, column: Heading) -> list[str]:
        return [self._cells.text(row, column.column) or "" for row in self._reader.sample]

    def columns_of(self, column: Heading) -> tuple[int, ...]:
        """Two, where the day and the time of day have a column each."""
        return self._cells.joined.get(column.column, (column.column,))

    def holds_times_of_day(self, column: Heading) -> bool:
        """With no date."""
        return self._reader.kind(column) is Kind.TIME_OF_DAY

    @property
    def has_rows(self) -> bool:
        return bool(self._reader.sample)

    @property
    def stated_date_order(self) -> str | None:
        return self._cells.stated.order

    def rows(
        self, columns: Sequence[Heading], compiled: bool = False
    ) -> Generator[Rows, None, None]:
        """From the top each time. Every row above a bad line is given before the error.

        `compiled` lets a long file be read several times as fast, at the cost of importing numba.
        """
        return self._reader.rows(columns, compiled)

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
        for number, cells in self._reader.split_rows():
            if any(cells[len(self.headings) :]):
                raise InputError(
                    f"{self.path}, line {number}: it has {len(cells)} cells under "
                    f"{self._reader.named} headings. Put quotes round a cell that holds the "
                    "separator."
                )
            self._check_held(number, columns)
            yield number, [self._cells.text(cells, each.column) for each in columns]

    def number(self, cell: str, column: Heading, is_date: bool = False) -> float:
        """NaN for an empty cell. The ValueError for a bad one does not name the line."""
        return self._cells.value(cell, column, Kind.DATE if is_date else Kind.NUMBER)

    def notes(self) -> list[str]:
        """What was assumed or left out in the rows read so far."""
        notes = list(self._head.notes)
        if line := self._reader.cut_line:
            notes.append(cut_note(self.path, line))
        return notes + self._cells.notes()

    def _check_held(self, rows: int, columns: Sequence[Heading]) -> None:
        if rows * len(columns) > MAX_CELLS_HELD:
            raise InputError(
                f"{self.path} has over {MAX_CELLS_HELD:,} cells, which is the limit. Split it."
            )
