"""The files that a command writes: records as JSON Lines, and the profile as CSV."""

import gzip
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

import numpy as np

from drivers.files.spreadsheet import guarded
from drivers.interface import InputError
from edge.messages import Record, encode
from pipelines.results import ProfilePiece

STANDARD_OUTPUT = Path("-")
PROFILE_HEADINGS = "distance_m,left_mm,right_mm,trusted_to_m"


def refuse_overwriting(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Checked before any is opened, so that a refusal leaves every file as it was."""
    taken = [path for path in inputs if path]
    for path in filter(None, outputs):
        for other in taken:
            linked = path.is_file() and other.is_file() and path.samefile(other)
            if linked or (path.resolve() == other.resolve() and not path.is_char_device()):
                raise InputError(f"{path} is already in use by this command. Choose another name.")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}.")
        taken.append(path)


@contextmanager
def writing(path: Path | None, mode: Literal["wt", "at"] = "wt") -> Iterator[TextIO | None]:
    if path is None or path == STANDARD_OUTPUT:
        yield None if path is None else sys.stdout
        return
    try:
        opener = gzip.open if path.suffix == ".gz" else open
        file = opener(path, mode, encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
    with file:
        yield file


def write_records(file: TextIO, records: Iterable[Record]) -> None:
    file.write("".join(f"{encode(record)}\n" for record in records))
    file.flush()


def profile_headings(on_route: bool) -> str:
    return PROFILE_HEADINGS + ",chainage_m,line" * on_route + "\n"


def write_profile(file: TextIO, pieces: Iterable[ProfilePiece], on_route: bool) -> None:
    for piece in pieces:
        columns = [piece.distance_m, 1000 * piece.height_m, piece.trusted_to_m]
        form, line = "%.3f,%.4f,%.4f,%g" + ",," * on_route, ""
        if piece.line is not None and piece.chainage_m is not None:
            columns.append(piece.chainage_m)
            form, line = form[:-1] + "%.3f,", '"{}"'.format(guarded(piece.line).replace('"', '""'))
        rows = np.column_stack(columns)
        text = (form + "\n") * len(rows) % tuple(rows.ravel().tolist())
        file.write(text.replace("nan", "").replace("\n", line + "\n"))
