"""The JSON Lines that a command's `--out` wrote."""

import json
from itertools import chain
from pathlib import Path
from typing import Any

from drivers.files.text import TextFile
from drivers.interface import InputError


def read_records(path: Path, most: int) -> tuple[list[dict[str, Any]], list[str]]:
    """With a note if the last line was cut."""
    records: list[dict[str, Any]] = []
    bad = None
    for number, line in enumerate(chain.from_iterable(TextFile(path).chunks()), 1):
        if not line.strip():
            continue
        if bad:
            break
        try:
            record = json.loads(line.lstrip("\ufeff"))
        except (ValueError, RecursionError):
            record = None
        if isinstance(record, dict) and isinstance(record.get("kind"), str):
            records.append(record)
        else:
            bad = number
        if len(records) > most:
            raise InputError(f"{path} has over {most:,} records. Split it.")
    else:
        if records:
            return records, [f"{path}: its last line, {bad}, is cut and was left out."] * bool(bad)
    cause = f"{path}, line {bad}: this is not a record" if bad else f"{path} has no records"
    raise InputError(f"{cause}. Give a file that a railmon command wrote with --out.")
