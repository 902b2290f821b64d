"""The files in a zip, read as streams. Nothing is written to disk."""

import struct
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from drivers.files.limits import MAX_FILES_IN_ARCHIVE, check_unpacked
from drivers.interface import InputError, unreadable

PIECE_BYTES = 1 << 16
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, NotImplementedError, ValueError)


@dataclass(frozen=True)
class Member:
    """A file in a zip, or a sheet of a workbook."""

    archive: Path
    name: str
    is_sheet: bool = False

    def __str__(self) -> str:
        if self.is_sheet:
            return f"{self.archive}, sheet {self.name!r}"
        return f"{self.archive}/{self.name if self.name.isprintable() else repr(self.name)}"


AnyFile = Path | Member


def on_disk(file: AnyFile) -> Path:
    return file.archive if isinstance(file, Member) else file


def is_zip(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    except OSError:
        return False


def sizes(path: Path) -> dict[str, int]:
    """Each file's name and unpacked size, without the litter that macOS adds."""
    with _opened(path) as archive:
        entries = archive.infolist()
    if len(entries) > MAX_FILES_IN_ARCHIVE:
        raise InputError(
            f"{path} holds over {MAX_FILES_IN_ARCHIVE:,} files, which is the limit. Unpack the "
            "ones that are needed."
        )
    return {
        each.filename: each.file_size
        for each in entries
        if not each.filename.endswith("/")
        and not PurePosixPath(each.filename).name.startswith(".")
        and not each.filename.startswith("__MACOSX")
    }


def unpacked(path: Path, name: str) -> Generator[tuple[bytes, float], None, None]:
    """Pieces of one file, each with the share of it that has been read."""
    with _opened(path) as archive:
        entry = archive.getinfo(name)
        # zipfile gives no more than the stated size, and bounds its memory only for these methods.
        if entry.flag_bits & 1 or entry.compress_type not in (0, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} has a password or an unusual compression. Unpack it first.")
        packed_bytes = min(entry.compress_size, path.stat().st_size)
        check_unpacked(Member(path, name), packed_bytes, entry.file_size)
        with archive.open(entry) as file:
            while piece := file.read(PIECE_BYTES):
                yield piece, file.tell() / entry.file_size


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is a zip file or a workbook, but truncated or damaged. Copy it again."
        ) from error
    except OSError as error:
        raise unreadable(path, error) from error
