"""The service's `--out`: appended, since a service restarts, and never in the pipeline's way."""

import os
import time
from collections import deque
from concurrent.futures import Future
from pathlib import Path

from drivers.interface import InputError
from edge import outputs
from edge.background import Background, outcome_of
from edge.durable import disk_trouble, slow_disk
from edge.messages import Record
from edge.stream import Batch

MAX_WAITING = 10_000
SLOW_S = 5.0


class RecordLog:
    """If the disk cannot keep up, the oldest waiting records are left out; `problem` says so."""

    def __init__(self, path: Path):
        self._path = path
        self._thread = Background("out")
        self._waiting: deque[Record] = deque(maxlen=MAX_WAITING)
        self._writing: Future[None] | None = None
        self._began_s = 0.0
        self._failure: str | None = None

    @property
    def problem(self) -> str | None:
        if self._busy() and time.monotonic() - self._began_s > SLOW_S:
            return slow_disk(self._path, SLOW_S)
        return self._failure

    async def take(self, batch: Batch) -> None:
        self._waiting.extend(batch.records)
        if batch.records and not self._busy():
            self._began_s = time.monotonic()
            self._writing = self._thread.submit(self._write)

    async def close(self) -> None:
        await outcome_of(self._thread.submit(self._write))

    def _busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def _write(self) -> None:
        records = [self._waiting.popleft() for _ in range(len(self._waiting))]
        try:
            torn = self._ends_mid_line()
            with outputs.writing(self._path, "at") as file:
                assert file is not None
                file.write("\n" * torn)
                outputs.write_records(file, records)
        except (InputError, OSError) as error:
            self._failure = disk_trouble(self._path, error.__cause__ or error)
            room = MAX_WAITING - len(self._waiting)
            self._waiting.extendleft(records[::-1][:room])
        else:
            self._failure = None

    def _ends_mid_line(self) -> bool:
        """As a power cut or a full disk leaves it."""
        if self._path.suffix == ".gz" or not self._path.is_file() or not self._path.stat().st_size:
            return False
        with self._path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read(1) != b"\n"
