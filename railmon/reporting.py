"""Gives a command's outcome in each form that was asked for."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.files.records import numbered_records
from drivers.interface import InputError
from edge import outputs
from edge.messages import Record
from railmon.extras import require
from railmon.terminal import say, say_notes

if TYPE_CHECKING:
    from depot.report.page import Section


MOST_RECORDS = 1_000_000


class Outcome:
    def __init__(self, out: Path | None, html: Path | None):
        if html:
            require("--html", "plotly")
        if out == html == outputs.STANDARD_OUTPUT:
            raise InputError("--out and --html cannot both go to standard output.")
        self._out, self._html = out, html

    def give(
        self, title: str, records: list[Record], summary: Sequence[str], notes: Sequence[str] = ()
    ) -> None:
        with outputs.writing(self._out) as file:
            if file:
                outputs.write_records(file, records)
        if self._html:
            from depot.report.contents import sections_of

            write_page(self._html, title, sections_of(records))
        say(summary, to_stderr=outputs.STANDARD_OUTPUT in (self._out, self._html))
        say_notes(notes)


def write_report(
    path: Path, title: str, records: list[Record], profile: Sequence["Section"] = ()
) -> list["Section"]:
    from depot.report import contents, exceptions

    sections = contents.sections_of(records, profile) + exceptions.inventory(records)
    write_page(path, title, sections)
    return sections


def write_page(path: Path, title: str, sections: Sequence["Section"]) -> None:
    from depot.report.page import page

    text = page(title, sections)
    with outputs.writing(path) as file:
        if file:
            file.write(text)


def first_mistyped(paths: Sequence[Path]) -> str | None:
    """Where a record has a field of another type than its kind's."""
    from pydantic import ValidationError

    from depot.ingest.shapes import KINDS, shape_of

    for path in paths:
        for number, record in numbered_records(path, []):
            try:
                shape_of(record["kind"] if record["kind"] in KINDS else None).model_validate(record)
            except ValidationError as error:
                # Only a unit's records have all that the depot asks for.
                if wrong := [each for each in error.errors() if each["type"] != "missing"]:
                    words = wrong[0]["msg"].removeprefix("Input ")
                    return f"{path}, line {number}: {wrong[0]['loc'][0]} {words}"
    return None
