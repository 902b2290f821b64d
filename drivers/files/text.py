"""Lines of text, in bounded chunks, from a plain or packed file in any usual encoding."""

import codecs
import gzip
import hashlib
import io
import re
import zlib
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path

from drivers.files import archives, code_pages
from drivers.files.archives import AnyFile, Member
from drivers.files.limits import MAX_LINE_CHARACTERS, check_unpacked, too_long
from drivers.files.workbook import BOOK, Workbook
from drivers.interface import InputError, unreadable

CHUNK_BYTES = 1 << 20
PROBE_BYTES = 1 << 16
MAX_FILES_LISTED = 6
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def contents(path: Path) -> list[Member]:
    """The sheets of a workbook, or the files in a zip."""
    names = archives.sizes(path)
    if BOOK in names:
        return [Member(path, name, is_sheet=True) for name in Workbook(path).sheets]
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise InputError(f"{path} is a document, but not xlsx. Save it as xlsx or CSV.")
    return [Member(path, name) for name in names]


def listed(files: list[AnyFile]) -> str:
    names = ", ".join(repr(each.name[:60]) for each in files[:MAX_FILES_LISTED])
    return names + ", …" * (len(files) > MAX_FILES_LISTED)


class TextFile:
    """A zip stands for its only file, and a workbook for its first sheet."""

    def __init__(self, path: AnyFile, code_page: str | None = None):
        self.path = path
        self.share_read = 0.0
        self.guessed_encoding = code_page
        """Set on reading a file that is not Unicode."""
        self._source = path
        if isinstance(path, Member):
            return
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the CSV file in it.")
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save it to a file first.")
        if archives.is_zip(path):
            members = contents(path)
            if not members or (len(members) > 1 and not members[0].is_sheet):
                raise InputError(
                    f"{path} is a zip of {len(members)} files ({listed([*members])}). Unpack it, "
                    "and name the one that is meant."
                )
            self._source = members[0]

    @property
    def is_sheet(self) -> bool:
        return isinstance(self._source, Member) and self._source.is_sheet

    def chunks(self) -> Generator[list[str], None, None]:
        """From the top each time."""
        for text in self.texts():
            yield text.removesuffix("\n").split("\n")

    def texts(self) -> Generator[str, None, None]:
        """Whole lines with their ends. A last line that has no end comes by itself."""
        decoder = None
        unfinished = ""
        for data in self.byte_chunks():
            if decoder is None:
                characters = codecs.getincrementaldecoder(self._encoding(data))("replace")
                decoder = io.IncrementalNewlineDecoder(characters, translate=True)
            try:
                text = decoder.decode(data)
            except UnicodeError as error:
                raise InputError(f"{self.path} is not text. Give a CSV file.") from error
            if "\0" in text:  # A power cut leaves zeros where the data never reached the disk.
                text = re.sub("\0+", "\n", text)
            end = text.rfind("\n") + 1
            if len(unfinished) + (text.find("\n") if end else len(text)) > MAX_LINE_CHARACTERS:
                raise too_long(self.path)
            if end:
                yield unfinished + text[:end]
            unfinished = text[end:] if end else unfinished + text
        if unfinished:
            yield unfinished + "\n" * bool(decoder and decoder.getstate()[1] & 1)  # A held-back CR.

    def digest(self) -> str:
        """The same for a file in a zip as for that file unpacked."""
        source = self._source
        if isinstance(source, Member) and not source.is_sheet:
            digest = hashlib.sha256()
            for piece, _ in archives.unpacked(source.archive, source.name):
                digest.update(piece)
            return digest.hexdigest()
        with archives.on_disk(source).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def byte_chunks(self) -> Generator[bytes, None, None]:
        gathered: list[bytes] = []
        size = 0
        try:
            for piece, self.share_read in self._pieces():  # noqa: B020
                gathered.append(piece)
                if (size := size + len(piece)) >= CHUNK_BYTES:
                    yield b"".join(gathered)
                    gathered, size = [], 0
        except _BrokenOffError:
            if size:
                yield b"".join(gathered)
            raise
        self.share_read = 1.0
        if size:
            yield b"".join(gathered)

    def _pieces(self) -> Iterator[tuple[bytes, float]]:
        source = self._source
        if isinstance(source, Path):
            return _file_pieces(source)
        if source.is_sheet:
            return Workbook(source.archive).csv(source.name)
        return archives.unpacked(source.archive, source.name)

    def _encoding(self, head: bytes) -> str:
        if head.startswith(_OLD_WORKBOOK):
            raise InputError(
                f"{self.path} is an old .xls workbook, or has a password. Save it as xlsx or CSV."
            )
        if head.startswith((b"PK\x03\x04", b"\x1f\x8b")):
            raise InputError(f"{self.path} is packed twice over. Unpack it first.")
        if encoding := code_pages.unicode_encoding(head):
            return encoding
        self.guessed_encoding = self.guessed_encoding or code_pages.likely_code_page(head)
        return self.guessed_encoding


class _BrokenOffError(InputError):
    """What came before it is sound."""


def _probe(path: Path, start: bytes) -> None:
    """Unpacking is far quicker than parsing, so most bombs are refused before a line is read."""
    unpacker, unpacked = zlib.decompressobj(wbits=31), 0
    with suppress(zlib.error):  # Reported when the rows reach that point.
        piece = unpacker.decompress(start, CHUNK_BYTES)
        while piece and not unpacker.eof:
            check_unpacked(path, len(start), unpacked := unpacked + len(piece))
            piece = unpacker.decompress(unpacker.unconsumed_tail, CHUNK_BYTES)


def _file_pieces(path: Path) -> Iterator[tuple[bytes, float]]:
    try:
        with path.open("rb") as raw:
            size, unpacked = max(path.stat().st_size, 1), 0
            packed = raw.peek(2)[:2] == b"\x1f\x8b"
            if packed:
                _probe(path, raw.read(PROBE_BYTES))
                raw.seek(0)
            read = gzip.GzipFile(fileobj=raw).read1 if packed else raw.read
            try:
                while piece := read(CHUNK_BYTES):
                    unpacked += len(piece)
                    check_unpacked(path, raw.tell(), unpacked)
                    yield piece, raw.tell() / size
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                state = "truncated" if isinstance(error, EOFError) else "damaged"
                raise _BrokenOffError(
                    f"{path} is {state}: its compressed data break off at about byte "
                    f"{raw.tell():,}. Copy the file again to get the rest."
                ) from error
    except OSError as error:
        raise unreadable(path, error) from error
