"""The driver that replays a recorded stream, and the search for streams in a file or folder."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.interface import InputError, unreadable
from drivers.recording.reader import RecordingFile, UnusableFileError, is_mcap
from pipelines.inputs import Block


class RecordingDriver:
    """Times stay those of the live stream, even if its first files are gone."""

    def __init__(self, files: Sequence[RecordingFile]):
        self.files = sorted(files, key=lambda file: file.description.first_elapsed_s)
        self.description = self.files[0].description
        self.layout = self.description.layout
        if self.description.start_unix_s is not None:
            self.layout = replace(self.layout, start_unix_s=self.description.start_unix_s)
        self._size_bytes = sum(file.size_bytes for file in files)
        self._done_bytes = 0
        self._file = self.files[0]
        self._repeated_rows = 0

    @property
    def share_read(self) -> float:
        return (self._done_bytes + self._file.bytes_read) / self._size_bytes

    def fingerprint(self) -> str:
        """The same for the same contents, wherever the files lie."""
        return repr([file.digest() for file in self.files])

    def blocks(self) -> Generator[Block, None, None]:
        self._done_bytes = self._repeated_rows = 0
        latest_s = -math.inf
        for file in self.files:
            self._file = file
            for block in file.blocks():
                if block.elapsed_s[0] > latest_s:
                    latest_s = block.elapsed_s[-1]
                    yield block
                else:
                    self._repeated_rows += len(block.elapsed_s)
            if file is not self.files[-1]:
                self._done_bytes += file.size_bytes

    def notes(self) -> list[str]:
        notes = [note for file in self.files for note in file.notes]
        if self._repeated_rows:
            repeated_s = self._repeated_rows / self.layout.rate_hz
            notes.append(f"Samples left out for coming twice or out of order: {repeated_s:.1f} s.")
        return notes


@dataclass(frozen=True)
class Recording:
    streams: list[RecordingDriver]
    """In the order of their files' names, which is the order of recording."""
    paths: list[Path]
    notes: list[str]
    """On the files that gave nothing."""


def is_recording(path: Path) -> bool:
    return path.is_dir() or is_mcap(path)


def open_recording(path: Path) -> Recording:
    if not path.is_dir():
        return Recording([RecordingDriver([RecordingFile(path)])], [path], [])
    try:
        paths = sorted(filter(is_mcap, path.iterdir()))
    except OSError as error:
        raise unreadable(path, error) from error
    streams: dict[tuple[str, str], list[RecordingFile]] = {}
    notes = []
    for each in paths:
        try:
            file = RecordingFile(each)
        except UnusableFileError as error:
            notes.append(str(error))
        else:
            streams.setdefault((file.description.unit, file.description.stream), []).append(file)
    if not streams:
        mend = notes[0] if notes else "Name a file in it, or the unit's folder of recordings."
        raise InputError(f"{path} is a folder with no usable recording. {mend}")
    return Recording([RecordingDriver(files) for files in streams.values()], paths, notes)
