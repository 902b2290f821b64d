"""The JSON Lines that a command's `--out` wrote."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from drivers.files.text import TextFile
from drivers.interface import InputError

_MEND = "Give a file that a railmon command wrote with --out; a log must be replayed first."


def read_records(path: Path, most: int) -> tuple[list[dict[str, Any]], list[str]]:
    """With a note if the last line was cut."""
    records: list[dict[str, Any]] = []
    notes: list[str] = []
    for _, record in numbered_records(path, notes):
        records.append(record)
        if len(records) > most:
            raise InputError(f"{path} has over {most:,} records. Split it.")
    if not records:
        raise InputError(f"{path} has no records. {_MEND}")
    return records, notes


def numbered_records(path: Path, notes: list[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each with its line. Adds to `notes` if the last line was cut."""
    bad = None  # Only the next line shows whether this was the last.
    for number, line in enumerate(chain.from_iterable(TextFile(path).chunks()), 1):
        if not (line := line.lstrip("\ufeff").strip()):
            continue
        if bad:
            raise InputError(f"{path}, line {bad}: this is not a record. {_MEND}")
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if isinstance(record, dict) and isinstance(record.get("kind"), str):
            yield number, record
        else:
            bad = number
    if bad:
        notes.append(f"{path} is truncated: its last line, {bad}, is cut and was left out.")
