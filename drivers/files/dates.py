"""Dates and times of day as people and loggers write them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, date, datetime

from drivers.files.numbers import DoubtError

ORDERS = ("dmy", "mdy", "ymd")
DAY_S = 86_400
# From 1987 to 2099, counted as spreadsheets do. Their day 25,569 is 1 January 1970.
SPREADSHEET_DAYS = (32_000, 73_000)
SPREADSHEET_EPOCH_DAY = 25_569
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_IN_FIGURES = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)")
_SPELT_OUT = [
    re.compile(rf"(?P<day>\d\d?)[-. ]+{_MONTH}[-., ]+(?P<year>\d{{4}}|\d\d)(?![\d:])", re.I),
    re.compile(rf"{_MONTH}\.? (?P<day>\d\d?),? (?P<year>\d{{4}})", re.I),
    re.compile(r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日"),
]
# Physics Toolbox puts a colon before the milliseconds.
_CLOCK = re.compile(
    r"(\d{1,4}):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+)|:(\d{3}))?)?(?:\s?([ap])m)?(?![\d.,:])", re.I
)
_MINUTES = re.compile(r"(\d\d?):([0-5]\d)[.,](\d+)")
# Finnish, Danish and Italian put points between the hours, minutes and seconds.
_DOTTED_CLOCK = re.compile(r"(\d\d?)\.([0-5]\d)(?:\.([0-5]\d)|(?![.,]))(?![\d:])")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])[T _]?([01]\d|2[0-3])([0-5]\d)"
    r"([0-5]\d(?:[.,]\d+)?)?(Z?)"
)
# What may follow the day that `fromisoformat` takes for something else: 12.30 as 12:00:00.3, 08-10
# as a time and a zone, and a lone zone as a time.
_MISTAKEN_FOR_ISO = re.compile(r".\d\d(?:(?::?\d\d)?[.,]|-|:\d\d:\d\d:\d\d?$)|\+")
_ZONE = re.compile(r"(?:z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?", re.I)


@dataclass(frozen=True)
class Stated:
    order: str | None = None
    has_option: bool = False
    """Whether the command takes --dates, so that a refusal may name it."""


STATED = ContextVar("dates", default=Stated())  # noqa: B039  It is frozen.


@contextmanager
def date_order(order: str | None) -> Iterator[None]:
    """What --dates says, for every table that is opened meanwhile."""
    token = STATED.set(Stated(order, has_option=True))
    try:
        yield
    finally:
        STATED.reset(token)


def is_date(cell: str) -> bool:
    return bool(_IN_FIGURES.match(cell) or any(each.match(cell) for each in _SPELT_OUT))


def is_compact(cell: str) -> bool:
    """A date and time such as 20260301120000. One alone may as well be a count."""
    return bool(_COMPACT.fullmatch(cell))


def is_day_number(cell: str) -> bool:
    """A spreadsheet's, or 20260301."""
    return bool(re.fullmatch(r"(3[3-9]|[4-6]\d)\d{3}([.,]\d+)?|(19|20)\d{6}", cell))


def is_time_of_day(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _MINUTES.fullmatch(cell))


def are_dotted_times(cells: list[str]) -> bool:
    """As 12.30 or 12.30.15, unlike the seconds of a log that starts at 0.00."""
    if not cells or cells[0] == "0.00":
        return False
    return all(clock and int(clock[1]) < 24 for clock in map(_DOTTED_CLOCK.fullmatch, cells))


def time_of_day_s(cell: str) -> float:
    if clock := _CLOCK.fullmatch(cell):
        return _microseconds(clock) / 1e6
    if minutes := _MINUTES.fullmatch(cell):
        return 60 * int(minutes[1]) + float(f"{minutes[2]}.{minutes[3]}")
    raise ValueError(cell)


def order_in(unit: str | None) -> str | None:
    """From a heading such as `date (dd/mm/yyyy)` or `Datum (TT.MM.JJJJ)`."""
    letters = re.sub(r"(.)\1+", r"\1", re.sub("[^a-z]", "", unit or ""))[:3]
    letters = {"tmj": "dmy", "jma": "dmy"}.get(letters, letters)
    return letters if letters in ORDERS else None


def offset_s(zone: str) -> int | None:
    """Of a zone such as Z, +01:00 or UTC+8."""
    if not zone or not (match := _ZONE.fullmatch(zone)):
        return None
    size_s = 3600 * int(match[2] or 0) + 60 * int(match[3] or 0)
    return None if size_s > 14 * 3600 else -size_s if match[1] == "-" else size_s


@dataclass
class DateStyle:
    """How one column's dates are read."""

    order: str | None = None
    offset_s: int | None = None
    """From UTC, of the dates that state no zone."""
    met_zoneless: bool = False

    def unix_s(self, cell: str) -> float:
        if compact := _COMPACT.fullmatch(cell):
            cell = "{}-{}-{}T{}:{}:{}{}".format(*compact.groups("00"))
        if cell[4:5] == "-" == cell[7:8] and not _MISTAKEN_FOR_ISO.match(cell, 10):
            with suppress(ValueError):
                moment = datetime.fromisoformat(cell)
                if moment.tzinfo:
                    return moment.timestamp()
                return moment.replace(tzinfo=UTC).timestamp() - self._unstated_offset_s()
        day, rest = self._day(cell)
        if dotted := _DOTTED_CLOCK.match(rest):
            rest = ":".join(dotted.groups("00")) + rest[dotted.end() :]
        clock = _CLOCK.match(rest)
        if clock and int(clock[1]) > 24:
            raise ValueError(cell)
        zone = rest[clock.end() if clock else 0 :].replace(" ", "")
        zone_s = offset_s(zone) if zone else self._unstated_offset_s()
        if zone_s is None:
            raise ValueError(cell)
        midnight_s = (day.toordinal() - _EPOCH_DAY) * DAY_S - zone_s
        return (midnight_s * 10**6 + (_microseconds(clock) if clock else 0)) / 10**6

    def from_number(self, number: float) -> float:
        """A spreadsheet's day number, or 20260301."""
        if SPREADSHEET_DAYS[0] < number < SPREADSHEET_DAYS[1]:
            return round((number - SPREADSHEET_EPOCH_DAY) * DAY_S, 3) - self._unstated_offset_s()
        digits = f"{number:.0f}"
        return self.unix_s(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}")

    def _unstated_offset_s(self) -> int:
        self.met_zoneless |= self.offset_s is None
        return self.offset_s or 0

    def _day(self, cell: str) -> tuple[date, str]:
        if match := _IN_FIGURES.match(cell):
            day = _readings(match).get("ymd" if len(match[1]) == 4 else self.order or "")
        elif match := next(filter(None, (each.match(cell) for each in _SPELT_OUT)), None):
            month = match["month"].lower()
            number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
            day = date(_year(match["year"]), number, int(match["day"]))
        if not match or not day:
            raise ValueError(cell)
        return day, cell[match.end() :].lstrip("T ,_")


class UnsettledOrderError(DoubtError):
    def __init__(self, line: int, cell: str, readings: dict[str, date]):
        self.line, self.cell, self.readings = line, cell, readings


def settled_order(cells: Iterable[tuple[int, str]]) -> str | None:
    """The order that a column's dates prove, by a day past 12 or a step over midnight.

    It reads no further than it must. None if the dates need no order.
    """
    possible = set(ORDERS)
    seen: dict[str, tuple[int, str, dict[str, date]]] = {}
    last_day, last_cell = "", ""
    for line, cell in cells:
        match = _IN_FIGURES.match(cell)
        if match and len(match[1]) < 4 and match[0] != last_day and (readings := _readings(match)):
            if match[2] == "." and "dmy" in readings and not seen:
                return "dmy"  # No country writes the month first with points.
            possible = possible & readings.keys() or possible
            possible = {o for o in possible if _runs_on(o, last_cell, cell)} or possible
            if len(possible) == 1:
                return possible.pop()
            seen.setdefault(last_day := match[0], (line, cell, readings))
        last_cell = cell
    for line, cell, readings in seen.values():
        if len({readings.get(order) for order in possible}) > 1:
            raise UnsettledOrderError(
                line, cell, {o: d for o, d in readings.items() if o in possible}
            )
    return min(possible) if seen else None


def _runs_on(order: str, before: str, after: str) -> bool:
    with suppress(ValueError):
        return 0 < DateStyle(order).unix_s(after) - DateStyle(order).unix_s(before) <= 6 * 3600
    return False


def _readings(match: re.Match[str]) -> dict[str, date]:
    readings = {}
    for order in ORDERS:
        parts = dict(zip(order, match.group(1, 3, 4), strict=True))
        if len(parts["y"]) > 1 and len(parts["d"]) < 4:
            with suppress(ValueError):
                readings[order] = date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    return readings


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 70 else 1900)


def _microseconds(clock: re.Match[str]) -> int:
    hours = int(clock[1])
    if clock[6]:
        hours = hours % 12 + 12 * (clock[6].lower() == "p")
    fraction = int((clock[4] or clock[5] or "")[:6].ljust(6, "0"))
    return ((hours * 60 + int(clock[2])) * 60 + int(clock[3] or 0)) * 10**6 + fraction
