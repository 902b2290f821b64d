"""The sheets of an xlsx workbook, as CSV.

The XML is streamed, where the usual libraries hold whole rows, styles or sheets of any size.
"""

import posixpath
import re
from collections.abc import Generator, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from xml.parsers import expat

from drivers.files import archives, limits
from drivers.interface import InputError

BOOK = "xl/workbook.xml"
MAX_ROWS = 1 << 20
MAX_DEPTH = 50
# The formats that Excel knows by number alone, those of its East Asian editions included.
_BUILT_IN = {
    **dict.fromkeys(map(str, [*range(14, 18), 22, *range(27, 32), 36, *range(50, 59)]), "d"),
    **dict.fromkeys(map(str, [*range(18, 22), *range(32, 36), 45, 46, 47]), "h"),
    **dict.fromkeys(("9", "10"), "%"),
}

# An element that has ended: its parent's name, its own, its attributes and its text.
Element = tuple[str, str, dict[str, str], str]


def is_workbook(path: Path) -> bool:
    return archives.is_zip(path) and BOOK in archives.sizes(path)


class Workbook:
    def __init__(self, path: Path):
        self.path = path
        self._sizes = archives.sizes(path)
        self._share_read = 0.0
        self._day_zero = datetime(1899, 12, 30)  # noqa: DTZ001  Cells state no zone.
        parts = {
            each.get("Id"): posixpath.join("/xl", each.get("Target", "")).lstrip("/")
            for _, _, each, _ in self._elements("xl/_rels/workbook.xml.rels")
        }
        self.sheets: dict[str, str] = {}
        """The name and the part of each that is not hidden."""
        for _, name, each, _ in self._elements(BOOK):
            if name == "workbookPr" and each.get("date1904") in ("1", "true"):
                self._day_zero = self._day_zero.replace(1904, 1, 1)
            if name == "sheet" and each.get("state", "visible") == "visible":
                key = next((value for key, value in each.items() if key.endswith(":id")), "")
                if parts.get(key) in self._sizes:
                    self.sheets[each.get("name", "")] = parts[key]
        if not self.sheets:
            raise self._damaged()

    def csv(self, sheet: str) -> Generator[tuple[bytes, float], None, None]:
        """A line for each row, with the share of the sheet that has been read."""
        size = 0
        try:
            for line in self._lines(sheet):
                size += len(line)
                limits.check_unpacked(self.path, self._sizes[self.sheets[sheet]] // 50, size)
                yield line.encode(), self._share_read
        except InputError:
            raise
        except (ValueError, LookupError, OverflowError) as error:
            raise self._damaged() from error

    def _lines(self, sheet: str) -> Iterator[str]:
        strings, formats = self._strings(), self._formats()
        where = archives.Member(self.path, sheet, is_sheet=True)
        cells: dict[int, str] = {}
        row, column, width, length, value = 0, 0, 0, 0, ""
        for parent, name, each, text in self._elements(self.sheets[sheet], limits.MAX_SHEET_BYTES):
            if name == "v" or (name == "t" and parent != "rPh"):
                value += text
            elif name == "c":
                column = _column_number(each["r"]) if "r" in each else column + 1
                if value:
                    if column > limits.MAX_COLUMNS:
                        raise limits.too_wide(where, row + 1)
                    style = formats.get(each.get("s", "0"), "")
                    cells[column] = self._cell(value, each.get("t", "n"), style, strings)
                    length += len(cells[column])
                value = ""
            elif name == "row":
                number = int(each.get("r", row + 1))
                if not row < number <= MAX_ROWS:
                    raise self._damaged()
                width = max([width, *cells])
                line = ",".join(cells.get(n + 1, "") for n in range(width)) if cells else ""
                yield "\n" * (number - row - 1) + line + "\n"
                cells, row, column, length = {}, number, 0, 0
            if length + len(value) > limits.MAX_LINE_CHARACTERS:
                raise limits.too_long(where)

    def _cell(self, value: str, kind: str, style: str, strings: list[str]) -> str:
        if kind != "n":
            text = strings[int(value)] if kind == "s" else value
            return '"' + re.sub(r"[\r\n]+", " ", text).replace('"', '""') + '"'
        number = float(value)
        if style == "%":
            return f"{100 * number:.15g}%"
        if style and 366 < number < 1e6:
            moment = self._day_zero + timedelta(milliseconds=round(number * 86_400_000))
            return moment.isoformat(timespec="milliseconds").removesuffix("T00:00:00.000")
        if style == "h" and 0 <= number <= 366:
            minutes, milliseconds = divmod(round(number * 86_400_000), 60_000)
            return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
        return value if value.isdigit() else repr(number).removesuffix(".0")

    def _strings(self) -> list[str]:
        strings, runs = [], []
        for parent, name, _, text in self._elements("xl/sharedStrings.xml"):
            if name == "t" and parent != "rPh":  # The latter only spells out the pronunciation.
                runs.append(text)
            elif name == "si":
                strings.append("".join(runs))
                runs = []
        return strings

    def _formats(self) -> dict[str, str]:
        """For the styles that show a date (d), a time (h) or per cent (%)."""
        kinds, styles = dict(_BUILT_IN), []
        for parent, name, each, _ in self._elements("xl/styles.xml"):
            if (parent, name) == ("numFmts", "numFmt"):
                code = each["formatCode"][:255].lower()
                code = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general', "", code)
                signs = {"d": "[dy]", "h": "[hs]", "%": "%"}
                kinds[each["numFmtId"]] = next((k for k in signs if re.search(signs[k], code)), "")
            elif (parent, name) == ("cellXfs", "xf"):
                styles.append(kinds.get(each.get("numFmtId", "0"), ""))
        return {str(number): kind for number, kind in enumerate(styles) if kind}

    def _elements(self, part: str, limit: int = limits.MAX_OTHER_PART_BYTES) -> Iterator[Element]:
        if part not in self._sizes:
            return
        if self._sizes[part] > limit:
            raise limits.LimitError(
                f"{self.path}: its part {part!r} unpacks to over {limit // 10**6} MB, which is "
                "the limit. Save the sheet as CSV."
            )
        ended: list[Element] = []
        inside: list[tuple[str, dict[str, str]]] = [("", {})]
        text = ""

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal text
            text = ""
            inside.append((name.rpartition(":")[2], attributes))
            if len(inside) > MAX_DEPTH:
                raise self._damaged()

        def characters(more: str) -> None:
            nonlocal text
            text += more

        def end(_: str) -> None:
            nonlocal text
            name, attributes = inside.pop()
            ended.append((inside[-1][0], name, attributes, text))
            text = ""

        def refuse(*_: object) -> None:
            raise self._damaged()

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, refuse
        fed = 0
        try:
            for piece, self._share_read in archives.unpacked(self.path, part):  # noqa: B020
                parser.Parse(piece, False)
                fed += len(piece)
                if max(len(text), fed - parser.CurrentByteIndex) > limits.MAX_LINE_CHARACTERS:
                    raise limits.too_long(self.path)
                yield from ended
                ended.clear()
            parser.Parse(b"", True)
        except (expat.ExpatError, LookupError) as error:
            raise self._damaged() from error
        yield from ended

    def _damaged(self) -> InputError:
        return InputError(f"{self.path} is a damaged workbook. Save it again, as xlsx or CSV.")


def _column_number(reference: str) -> int:
    """1 for A7, and 27 for AA7."""
    number = 0
    for letter in reference.rstrip("0123456789")[:4]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
