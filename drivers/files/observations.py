"""Observations of segments: OBS.csv, and the `geometry` records of a run as passes."""

import csv
import io
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.clock import UNIX_S, time_scale
from drivers.files.dates import is_compact, is_date
from drivers.files.headings import DATE_NAMES, LENGTH_UNITS, TIME_NAMES, Heading, did_you_mean
from drivers.files.records import numbered_records
from drivers.files.spreadsheet import guarded, unguarded
from drivers.files.table import Table
from drivers.files.text import TextFile
from drivers.interface import InputError
from pipelines.history import INDICATORS, SECONDS_PER_DAY, History, Source
from pipelines.results import Flag

HEADINGS = "time,segment,source,top6_mm,align10_mm"
SOURCES = {each.name.lower(): each for each in Source}
# No track that a train can pass is this far out: such a value is a code, or in another unit.
LARGEST_MM = 200.0
UNFUSED = (Flag.NO_ROUTE, Flag.OFF_ROUTE, Flag.PLACE_IN_DOUBT, Flag.VEHICLE_FAULT)

Row = tuple[float, int, float, float]


@dataclass(frozen=True)
class Observations:
    histories: dict[str, History]
    """By segment; both the names and each history are in order."""
    notes: list[str]


def read_observations(paths: Sequence[Path]) -> Observations:
    rows: dict[str, list[Row]] = defaultdict(list)
    notes: list[str] = []
    for path in paths:
        left_out: Counter[str] = Counter()
        reader = _records if _holds_records(path) else _table_rows
        for segment, row in reader(path, left_out, notes):
            if row[1] == Source.TAMPING or row[2] > 0 or row[3] > 0:
                rows[segment].append(row)
            else:
                left_out["with no value above zero"] += 1
        if left_out:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in sorted(left_out.items()))
            notes.append(f"Left out of {path}: {counts}.")
    histories = {name: History.of(rows[name]).ordered() for name in sorted(rows)}
    if repeats := sum(map(len, rows.values())) - sum(map(len, histories.values())):
        notes.append(f"Repeated observations, which count once: {repeats:,}.")
    return Observations(histories, notes)


def observations_text(histories: Mapping[str, History]) -> str:
    """As OBS.csv, headings first."""
    text = io.StringIO()
    for segment, history in histories.items():
        csv.writer(text, lineterminator="\n").writerows(
            [
                datetime.fromtimestamp(unix_s, UTC).isoformat().replace("+00:00", "Z"),
                guarded(segment),
                Source(source).name.lower(),
                *("" if math.isnan(value) else f"{value:.4f}" for value in values_mm),
            ]
            for unix_s, source, values_mm in zip(
                history.unix_s, history.source, history.values_mm, strict=True
            )
        )
    return f"{HEADINGS}\n{text.getvalue()}"


def unix_time(text: str) -> float:
    """Of an ISO 8601 date or time, which is UTC unless it says otherwise. Raises ValueError."""
    moment = datetime.fromisoformat(text.replace("/", "-").removesuffix(" UTC"))
    return _checked_time(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _checked_time(unix_s: float) -> float:
    if not 0 <= unix_s <= UNIX_S[1]:
        raise ValueError(
            "the time is missing, or not between 1970 and 2100. Give a date such as 2026-03-01"
        )
    return round(unix_s, 3)


def _checked_mm(value_mm: float, name: str) -> float:
    if value_mm < 0 or value_mm > LARGEST_MM:
        raise ValueError(
            f"{name} is {value_mm:g} mm, but a peak lies between 0 and {LARGEST_MM:g} mm. If it "
            "stands for a missing value, empty it"
        )
    return value_mm


def _holds_records(path: Path) -> bool:
    with closing(TextFile(path).chunks()) as chunks:
        lines = (line.strip() for line in chain.from_iterable(chunks))
        return next(filter(None, lines), "").startswith("{")


def _table_rows(path: Path, _: Counter[str], notes: list[str]) -> Iterator[tuple[str, Row]]:
    table = Table(path, {*TIME_NAMES, "segment", "source", *INDICATORS}, ["segment"])
    time, segment, source = map(table.require, (TIME_NAMES, ["segment"], ["source"]))
    if time.name != "date" and table.find(["date"]) and not table.holds_dates(time):
        raise InputError(f"{path} has a date and a time column. Join them, or remove one.")
    columns = [table.find([name]) for name in INDICATORS]
    if any(columns) and not all(columns):
        notes.append(f"{path} has no column {INDICATORS[columns.index(None)]}_mm.")
    to_mm = [1000 * table.scale(each, LENGTH_UNITS, 1e-3) if each else 0 for each in columns]

    early_s: list[float] = []
    foreign = False
    for number, cells in table.text_rows([time, segment, source, *(c or time for c in columns)]):
        try:
            kind = _source(cells[2])
            if kind != Source.TAMPING and not any(columns):
                table.require(["top6_mm"])
            values_mm = [math.nan, math.nan]
            for i, (column, cell) in enumerate(zip(columns, cells[3:], strict=True)):
                if column and kind != Source.TAMPING:
                    if cell is None:
                        raise ValueError("it has too few cells. Mend or delete the line")
                    values_mm[i] = _checked_mm(table.number(cell, column) * to_mm[i], column.text)
            name, unix_s = _name(cells[1]), _time(table, time, cells[0] or "", early_s)
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{path}, line {number}: {error}.") from None
        foreign |= not name.isascii()
        yield name, (unix_s, kind, values_mm[0], values_mm[1])

    # Day numbers, a spreadsheet's serial dates and 20260301 all span little when read as seconds.
    if early_s and np.ptp(early_s) < SECONDS_PER_DAY:
        raise InputError(
            f"{path}: {early_s[0]:.10g} in column {time.text!r} is neither a date nor Unix time. "
            "Give dates such as 2026-03-01; or for a spreadsheet's day numbers, head it 'date'."
        )
    if early_s:
        notes.append(f"Times in {path} were taken as seconds since 1970, and fall before 2000.")
    if foreign and table.file.guessed_encoding:
        notes.append(
            f"{path} is not UTF-8, and its names were read as {table.file.guessed_encoding}. If "
            "they look wrong, save it as UTF-8."
        )
    notes += table.notes()


def _source(cell: str | None) -> Source:
    if (source := SOURCES.get((cell or "").lower().replace("-", ""))) is None:
        raise ValueError(
            f"the source {(cell or '')[:40]!r} is none of onboard, trc and tamping."
            f"{did_you_mean(cell or '', SOURCES)} Mend or delete the line"
        )
    return source


def _name(cell: str | None) -> str:
    if not cell:
        raise ValueError("the segment has no name. Fill it in, or delete the line")
    if "\ufffd" in cell:
        raise ValueError("the segment's name is in an unknown encoding. Save the file as UTF-8")
    return unguarded(cell)


def _time(table: Table, column: Heading, cell: str, early_s: list[float]) -> float:
    """Adds to `early_s` a number too small to be Unix time beyond doubt."""
    in_figures = column.name in DATE_NAMES or is_compact(cell)
    if is_date(cell) or (in_figures and table.holds_dates(column)):
        return _checked_time(table.number(cell, column, is_date=True))
    value = table.number(cell, column)
    scale, is_utc = time_scale(table, column, value)
    if not is_utc:
        early_s.append(value * scale)
    return _checked_time(value * scale)


def _records(path: Path, left_out: Counter[str], notes: list[str]) -> Iterator[tuple[str, Row]]:
    any_geometry = False
    for number, record in numbered_records(path, notes):
        if (kind := record["kind"]) not in ("geometry", "inspection"):
            continue
        any_geometry = True
        try:
            if flag := next((each for each in UNFUSED if each in record.get("flags", ())), None):
                left_out[f"flagged {flag}"] += 1
            elif record["time"] is None:
                left_out["with no time"] += 1
            else:
                yield _row_of(record, Source.ONBOARD if kind == "geometry" else Source.TRC)
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path}, line {number}: {cause}. Mend or delete it.") from None
    if not any_geometry:
        notes.append(f"{path} holds no geometry records.")


def _row_of(record: dict[str, Any], source: Source) -> tuple[str, Row]:
    segment = record["segment"]
    if not isinstance(segment, str) or not segment.encode():
        raise ValueError("its segment has no name")
    top_mm, align_mm = (
        math.nan if record.get(name) is None else _checked_mm(float(record[name]), name)
        for name in ("top6_mm", "align10_mm")
    )
    return segment, (unix_time(record["time"]), source, top_mm, align_mm)
