"""Lines of text, in bounded chunks, from a plain or gzipped file in any usual encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator
from pathlib import Path

from drivers.interface import InputError

CHUNK_BYTES = 1 << 20
MAX_LINE_CHARACTERS = 1 << 20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextFile:
    def __init__(self, path: Path):
        self.path = path
        self.share_read = 0.0
        self.guessed_encoding: str | None = None
        """Set on reading a file that is not Unicode."""
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the CSV file in it.")
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save it to a file first.")

    def chunks(self) -> Generator[list[str], None, None]:
        """From the top each time."""
        decoder = None
        unfinished = ""
        for data in self._byte_chunks():
            if decoder is None:
                characters = codecs.getincrementaldecoder(self._encoding(data))("replace")
                decoder = io.IncrementalNewlineDecoder(characters, translate=True)
            text = unfinished + decoder.decode(data)
            if "\0" in text:  # A power cut leaves zeros where the data never reached the disk.
                text = re.sub("\0+", "\n", text)
            *lines, unfinished = text.split("\n")
            if len(unfinished) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{self.path} has a line of over {MAX_LINE_CHARACTERS:,} characters, so it is "
                    "not a table. Give a CSV file."
                )
            if lines:
                yield lines
        if unfinished:
            yield [unfinished]

    def _byte_chunks(self) -> Generator[bytes, None, None]:
        try:
            with self.path.open("rb") as raw:
                size = max(self.path.stat().st_size, 1)
                source = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                gathered = bytearray()
                try:
                    while piece := source.read1(CHUNK_BYTES):
                        gathered += piece
                        if len(gathered) >= CHUNK_BYTES:
                            self.share_read = raw.tell() / size
                            yield bytes(gathered)
                            gathered.clear()
                except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                    if gathered:
                        yield bytes(gathered)
                    state = "truncated" if isinstance(error, EOFError) else "damaged"
                    raise InputError(
                        f"{self.path} is {state}: its compressed data break off at about byte "
                        f"{raw.tell():,}. Copy the file again to get the rest."
                    ) from error
                self.share_read = 1.0
                if gathered:
                    yield bytes(gathered)
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror}.") from error

    def _encoding(self, head: bytes) -> str:
        for mark, encoding in _BYTE_ORDER_MARKS:
            if head.startswith(mark):
                return encoding
        if head.startswith(b"PK\x03\x04"):
            raise InputError(f"{self.path} is a zip file or a workbook. Give a CSV file.")
        start = head[:8]
        if not any(start[1::2]) and all(start[::2]) and len(start) > 1:
            return "utf-16-le"
        if not any(start[::2]) and all(start[1::2]) and len(start) > 1:
            return "utf-16-be"
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head[:4096])
        except UnicodeDecodeError:
            self.guessed_encoding = "gb18030" if _is_chinese(head[:4096]) else "cp1252"
            return self.guessed_encoding
        return "utf-8-sig"


def _is_chinese(head: bytes) -> bool:
    """GBK's common characters are pairs of high bytes; Western text has few such bytes in a row."""
    runs = re.findall(rb"[\x80-\xff]+", head.rstrip(bytes(range(0x80, 0x100))))
    return any(len(run) >= 4 for run in runs) and all(len(run) % 2 == 0 for run in runs)
