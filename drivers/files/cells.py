"""What the cells of a table's columns mean: numbers, dates or times of day."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from enum import Enum, auto

from drivers.files import dates
from drivers.files.dates import DateStyle, UnsettledOrderError
from drivers.files.headings import DATE_NAMES, TIME_NAMES, TIME_UNITS, Heading, unit_key
from drivers.files.numbers import DoubtError, NumberStyle, number_styles
from drivers.files.table_head import Head
from drivers.interface import InputError

EMPTY_CELLS = {
    *("", "-", "–", "—", "na", "n/a", "null", "none"),
    *("#n/a", "#div/0!", "#value!", "#num!", "#ref!"),
}
_ORDER_WORDS = {"dmy": "dd/mm/yyyy", "mdy": "mm/dd/yyyy", "ymd": "yy/mm/dd"}


class Kind(Enum):
    NUMBER = auto()
    DATE = auto()
    TIME_OF_DAY = auto()


class Cells:
    """Judges each column by its first cells. `all_rows` is for the dates that these leave open."""

    def __init__(
        self,
        head: Head,
        sample: list[list[str]],
        text_columns: Collection[int],
        all_rows: Callable[[], Iterator[tuple[int, list[str]]]],
    ):
        self._path, self._headings, self._all_rows = head.file.path, head.headings, all_rows
        self.stated = dates.STATED.get()
        given = [
            [row[n] for row in sample if n < len(row) and row[n].lower() not in EMPTY_CELLS]
            if n not in text_columns
            else []
            for n in range(len(head.headings))
        ]
        self.numbers = number_styles(given, head.separator if len(given) > 1 else None)
        if head.file.is_sheet:  # Its numbers come with points, whatever its text cells hold.
            self.numbers = [NumberStyle() for _ in given]
        self.kinds = [_kind(each, given[each.column]) for each in head.headings]
        self.joined: dict[int, tuple[int, int]] = {}
        """A column of days and one of times of day each stand for both."""
        self._dotted: set[int] = set()
        self._notes: list[str] = []
        self._join_days_and_times(given)
        self._first = [cells[0] if cells else "" for cells in given]
        self._dates: dict[int, DateStyle] = {}

    def _join_days_and_times(self, given: list[list[str]]) -> None:
        days = [
            each.column
            for each in self._headings
            if each.name in DATE_NAMES and self.kinds[each.column] is Kind.DATE
        ]
        if len(days) != 1 or ":" in given[days[0]][0]:
            return
        for each in self._headings:
            if each.name not in TIME_NAMES or (n := each.column) == days[0]:
                continue
            if each.unit not in TIME_UNITS and dates.are_dotted_times(given[n]):
                self._dotted.add(n)
                self._notes.append(
                    f"In column {each.text!r} of {self._path}, {given[n][0]!r} was read as a time "
                    f"of day. If it holds seconds, head it '{each.name} (s)'."
                )
            if n in self._dotted or self.kinds[n] is Kind.TIME_OF_DAY:
                self.joined[n] = days[0], n
                self.joined.setdefault(days[0], (days[0], n))
                self.kinds[n] = Kind.DATE

    def text(self, row: list[str], column: int) -> str | None:
        """None if the row is too short."""
        if pair := self.joined.get(column):
            if len(row) <= max(pair):
                return None
            day, clock = (row[n] for n in pair)
            clock = clock.replace(".", ":") if pair[1] in self._dotted else clock
            return f"{day} {clock}" if day and clock else ""
        return row[column] if column < len(row) else None

    def value(self, cell: str, column: Heading, kind: Kind) -> float:
        """NaN for an empty cell. The ValueError for a bad one does not name the line."""
        try:
            if kind is Kind.NUMBER:
                value = self._number(cell, column)
                return value if math.isfinite(value) else math.nan
            if kind is Kind.TIME_OF_DAY:
                return dates.time_of_day_s(cell)
            return self._date(cell, column)
        except InputError:
            raise
        except DoubtError as error:
            raise DoubtError(f"{cell!r} in column {column.text!r} {error}") from None
        except (ValueError, OverflowError):
            if cell.lower() in EMPTY_CELLS or cell.lower() == "nan":
                return math.nan
            wanted = "a number"
            if kind is Kind.TIME_OF_DAY:
                wanted = "a time of day such as 12:00:00.25"
            elif kind is Kind.DATE or re.search(r"\d[:/]\d|\d[.-]\d+[.-]\d", cell):
                wanted = "a date such as 2026-03-01T12:00:00Z"
            raise ValueError(
                f"{cell[:40]!r} in column {column.text!r} is not {wanted}. Mend or empty the cell"
            ) from None

    def date_style(self, column: Heading) -> DateStyle:
        if column.column not in self._dates:
            both = [self._headings[n] for n in self.joined.get(column.column, [column.column])]
            order = dates.order_in(both[0].unit) or self.stated.order or self._order(column)
            zone = both[-1].unit or ("utc" if "utc" in both[-1].name else "")
            self._dates[column.column] = DateStyle(order, dates.offset_s(zone))
        return self._dates[column.column]

    def notes(self) -> list[str]:
        notes = list(self._notes)
        if any(style.met_zoneless for style in self._dates.values()):
            notes.append(f"The dates in {self._path} state no zone and were taken as UTC.")
        for column, style in zip(self._headings, self.numbers, strict=True):
            if style.example:
                notes.append(
                    f"In column {column.text!r} of {self._path}, {style.example[0]!r} was read as "
                    f"{style.example[1]:g}, and so on."
                )
        return notes

    def _number(self, cell: str, column: Heading) -> float:
        style = self.numbers[column.column]
        try:
            return style.read(cell)
        except ValueError:
            typed = re.fullmatch(r"(.{0,40}?\d) ?([^\d\s.,].{0,9})", cell)
            if typed and column.unit and unit_key(typed[2]) == column.unit:
                return style.read(typed[1])
            raise

    def _date(self, cell: str, column: Heading) -> float:
        style = self.date_style(column)
        day, _, clock = cell.partition(" ")
        if (column.name in DATE_NAMES or column.column in self.joined) and dates.is_day_number(day):
            unix_s = style.from_number(float(day.replace(",", ".")))
            return unix_s + (dates.time_of_day_s(clock) if clock else 0)
        return style.unix_s(cell)

    def _order(self, column: Heading) -> str | None:
        day = self._headings[self.joined.get(column.column, [column.column])[0]]
        if re.match(r"\d{4}", self._first[day.column]) and self.kinds[day.column] is Kind.DATE:
            return None
        try:
            order = dates.settled_order(
                (line, self.text(row, column.column) or "") for line, row in self._all_rows()
            )
        except UnsettledOrderError as doubt:
            days = " or ".join(f"{each.day} {each:%B %Y}" for each in doubt.readings.values())
            options = " or ".join(f"--dates {order}" for order in doubt.readings)
            heading = f"'{day.name} ({_ORDER_WORDS[next(iter(doubt.readings))]})'"
            mend = f"Pass {options}, or state" if self.stated.has_option else "State"
            raise InputError(
                f"{self._path}, line {doubt.line}: {doubt.cell[:40]!r} in column {day.text!r} is "
                f"not a date beyond doubt: it may be {days}, and no other row settles it. {mend} "
                f"the order in the heading, as in {heading}."
            ) from None
        if order:
            self._notes.append(f"The dates in {self._path} were read as {_ORDER_WORDS[order]}.")
        return order


def _kind(column: Heading, cells: list[str]) -> Kind:
    first = cells[0] if cells else ""
    if dates.is_date(first) or (column.name in DATE_NAMES and dates.is_day_number(first)):
        return Kind.DATE
    timed = column.name in TIME_NAMES and column.unit not in TIME_UNITS
    if timed and first and all(map(dates.is_compact, cells)):
        return Kind.DATE
    return Kind.TIME_OF_DAY if dates.is_time_of_day(first) else Kind.NUMBER
