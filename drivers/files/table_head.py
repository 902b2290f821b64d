"""Where a table's headings are, what separates its cells, and the units in a row below."""

import csv
import re
from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from drivers.files import archives, dates
from drivers.files.archives import AnyFile, Member
from drivers.files.code_pages import CODE_PAGES
from drivers.files.headings import KNOWN_UNITS, Heading, heading, unit_key
from drivers.files.limits import MAX_COLUMNS, LimitError, too_wide
from drivers.files.text import TextFile, contents, listed
from drivers.files.workbook import is_workbook
from drivers.interface import InputError

# In order of preference. None is any run of spaces.
SEPARATORS = (";", "\t", ",", "|", None)
MAX_LINES_ABOVE_HEADINGS = 200
SAMPLE_LINES = 200
MAX_SHEETS = 30
_NUMERAL = re.compile(r"[-+−]?[.,]?\d")


@dataclass(frozen=True)
class Head:
    file: TextFile
    headings: list[Heading]
    separator: str | None
    heading_line: int
    last_line: int
    """That of the units, if they have one. The data follow it."""
    above: list[str]
    below: list[str]
    matches: int
    notes: tuple[str, ...] = ()


def read_head(path: AnyFile, known_names: Collection[str]) -> Head:
    """Of a workbook's sheets, the first whose headings match best."""
    if isinstance(path, Member) or not is_workbook(path) or len(sheets := contents(path)) == 1:
        return _file_head(path, known_names)
    heads, errors = [], []
    for sheet in sheets[:MAX_SHEETS]:
        try:
            heads.append(_file_head(sheet, known_names))
        except LimitError:
            raise
        except InputError as error:
            errors.append(error)
    if not heads:
        raise errors[0]
    best = max(heads, key=lambda head: head.matches)
    rivals = [each.file.path for each in heads if each.matches == best.matches and each is not best]
    note = f"Of {archives.on_disk(path)}, only sheet {best.file.path.name!r} was read"
    return replace(best, notes=(f"{note}, not {listed(rivals)}.",) if rivals else ())


def split(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        with suppress(csv.Error):
            quoted = csv.reader(
                [line.strip(" ")], delimiter=separator or " ", skipinitialspace=True
            )
            return [cell.strip() for cell in next(quoted)]
    return [cell.strip() for cell in line.split(separator)]


def _file_head(path: AnyFile, known_names: Collection[str]) -> Head:
    head = _decoded_head(TextFile(path), known_names)
    if head.file.guessed_encoding and not all(each.text.isascii() for each in head.headings):
        others = [_decoded_head(TextFile(path, each), known_names) for each in CODE_PAGES]
        head = max([head, *others], key=_sense)
    if not head.matches and any(
        not each.text.isprintable() or "\ufffd" in each.text for each in head.headings
    ):
        raise InputError(f"{path} is not a text table. Give a CSV file.")
    return head


def _sense(head: Head) -> tuple[int, int]:
    return head.matches, sum(each.unit in KNOWN_UNITS for each in head.headings)


def _decoded_head(file: TextFile, known_names: Collection[str]) -> Head:
    wanted = MAX_LINES_ABOVE_HEADINGS + SAMPLE_LINES
    with closing(file.chunks()) as chunks:
        lines = next(chunks, [])[:wanted]
        if len(lines) < wanted:
            with suppress(InputError):  # Reported when the rows reach that point.
                lines += next(chunks, [])[:wanted]
    if not any(line.strip() for line in lines):
        raise InputError(f"{file.path} is empty. It needs a row of headings and rows of data.")
    number, separator, texts, matches = _find_headings(file, lines, known_names)
    headings = [heading(text, column) for column, text in enumerate(texts)]
    last = next((n for n, line in enumerate(lines, 1) if n > number and line.strip()), number)
    if last > number and (units := _units(lines[last - 1], separator, len(headings))):
        headings = [_with_unit(file, last, *pair) for pair in zip(headings, units, strict=True)]
    else:
        last = number
    above, below = lines[: number - 1], lines[last : last + SAMPLE_LINES]
    return Head(file, headings, separator, number, last, above, below, matches)


def _find_headings(
    file: TextFile, lines: list[str], known_names: Collection[str]
) -> tuple[int, str | None, list[str], int]:
    """The line's number, its separator, its cells and how many of those are known."""
    best: tuple[int, str | None, list[str], int] | None = None
    met_data = False
    for number, line in enumerate(lines[:MAX_LINES_ABOVE_HEADINGS], 1):
        if best and re.match(r'[\s"]*[-+.]?\d', line):
            if best[3] > 1:
                break
            met_data |= best[3] > 0 or number == best[0] + 1
            if not re.search(r"[^\W\d]{3}", line):
                continue
        if best and best[3] > 1 and not met_data:  # A row of data may also begin with a word.
            cells = split(line, best[1])
            met_data = len(cells) == len(best[2]) and any(map(_NUMERAL.match, cells))
        if best and best[3] and _units(line, best[1], len(best[2])):
            continue
        if (
            len(line) > MAX_COLUMNS
            and max(
                len(line.rstrip(f"{each or ''} ").split(each, MAX_COLUMNS))
                for each in SEPARATORS[:4]
            )
            > MAX_COLUMNS
        ):
            raise too_wide(file.path, number)
        splits = [(each, _heading_cells(line, each)) for each in SEPARATORS]
        scores = [
            (sum(heading(text).name in known_names for text in cells[:MAX_COLUMNS]), len(cells) > 1)
            for _, cells in splits
        ]
        (separator, cells), matches = splits[scores.index(max(scores))], max(scores)[0]
        if any(cells) and (not best or matches >= best[3] + met_data):
            best, met_data = (number, separator, cells, matches), False
    if best and any(best[2][MAX_COLUMNS:]):
        raise too_wide(file.path, best[0])
    return (best[0], best[1], best[2][:MAX_COLUMNS], best[3]) if best else (1, None, ["#"], 0)


def _heading_cells(line: str, separator: str | None) -> list[str]:
    cells = split(line.lstrip("# \ufeff"), separator)  # numpy.savetxt writes them as a comment.
    if separator is not None or len(cells) > 2 * MAX_COLUMNS:
        return cells
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _units(line: str, separator: str | None, columns: int) -> list[str | None] | None:
    """One for each column, if this is a row of units."""
    cells = split(line.lstrip("# "), separator)
    if any(cells[columns:]) or any(map(_NUMERAL.match, cells)):
        return None
    # Between spaces an empty cell cannot be seen, and a comment may be about anything.
    if (separator is None or line.lstrip().startswith("#")) and len(cells) < columns:
        return None
    units = [unit_key(cell.strip("()[]")) for cell in cells[:columns]]
    given = [cell for cell in cells if cell]
    known = any(unit in KNOWN_UNITS or dates.order_in(unit) for unit in units)
    known |= len(cells) > 1 and not "".join(given).strip("-")
    if not given or not (known or all(cell[0] in "([" for cell in given)):
        return None
    return [unit if unit.strip("-") else None for unit in units + [""] * (columns - len(units))]


def _with_unit(file: TextFile, line: int, column: Heading, unit: str | None) -> Heading:
    if column.unit is None:
        return replace(column, unit=unit)
    if unit in KNOWN_UNITS and KNOWN_UNITS[unit] != KNOWN_UNITS.get(column.unit, KNOWN_UNITS[unit]):
        raise InputError(
            f"{file.path}, line {line}: the unit {unit!r} contradicts the heading "
            f"{column.text!r}. Correct one of them."
        )
    return column
