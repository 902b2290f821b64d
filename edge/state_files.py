"""What the analysis has learnt, kept across restarts in small checksummed files."""

import asyncio
import json
import logging
import time
import zlib
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge.background import Background, outcome_of
from edge.durable import disk_trouble, replace_file, set_aside, slow_disk

log = logging.getLogger(__name__)

VERSION = 1
SLOW_S = 5.0
RETRY_S = 5.0
_DAMAGE = (ValueError, LookupError, TypeError, RecursionError)


class StateFile:
    """`basis` describes the settings under which the contents mean anything."""

    def __init__(self, path: Path, basis: dict[str, Any], interval_s: float, thread: Background):
        self.damaged = 0
        self._path, self._basis, self._interval_s, self._thread = path, basis, interval_s, thread
        self._saved: object = None
        self._unsaved: object = None
        self._writing: Future[None] | None = None
        self._written_s = -interval_s + time.monotonic()
        self._failure: str | None = None

    @property
    def problem(self) -> str | None:
        writing = self._writing
        if writing and not writing.done() and time.monotonic() - self._written_s > SLOW_S:
            return slow_disk(self._path, SLOW_S)
        return self._failure

    async def load(self, restore: Callable[[Any], None]) -> None:
        """`restore` raises ValueError for contents that it cannot use."""
        try:
            contents = await asyncio.wait_for(outcome_of(self._thread.submit(self._read)), SLOW_S)
            if contents is not None:
                restore(contents)
                self._saved = contents
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:  # including a timeout
            log.warning("%s cannot be read (%r), so learning starts over.", self._path, error)
        except _DAMAGE as error:
            cause = str(error).partition("\n")[0]
            self._thread.submit(lambda: set_aside(self._path, cause))
            self.damaged += 1

    def offer(self, contents: object = None) -> None:
        """Write the newest contents, if they have changed and the last write is long enough ago."""
        self._unsaved = self._unsaved if contents is None else contents
        idle = self._writing is None or self._writing.done()
        interval_s = min(self._interval_s, RETRY_S) if self._failure else self._interval_s
        if idle and time.monotonic() - self._written_s >= interval_s:
            self.flush()

    def flush(self) -> Future[None] | None:
        contents = self._unsaved
        if contents is not None and contents != self._saved:
            self._written_s = time.monotonic()
            self._writing = self._thread.submit(lambda: self._write(contents))
        return self._writing

    def _read(self) -> Any:
        """What was learnt under other settings is put by, so that a slip can be undone."""
        data, spare = self._path.read_bytes(), self._path.with_suffix(".other")
        basis, contents = _unwrapped(data)
        if basis == self._basis:
            return contents
        contents = None
        with suppress(OSError, *_DAMAGE):
            basis, earlier = _unwrapped(put_by := spare.read_bytes())
            if basis == self._basis:
                contents = earlier
                replace_file(self._path, put_by)
        replace_file(spare, data)
        if contents is None:
            log.warning("%s was learnt under other settings, so learning starts over.", self._path)
        return contents

    def _write(self, contents: object) -> None:
        wrapper = {
            "version": VERSION,
            "basis": self._basis,
            "crc": _crc(contents),
            "contents": contents,
        }
        try:
            replace_file(self._path, json.dumps(wrapper, separators=(",", ":")).encode())
        except OSError as error:
            self._failure = disk_trouble(self._path, error)
        else:
            self._failure, self._saved = None, contents


def _unwrapped(data: bytes) -> tuple[Any, Any]:
    """The basis and the contents."""
    wrapper = json.loads(data)
    if wrapper["version"] != VERSION:
        raise ValueError(f"its format is {wrapper['version']}, and this railmon knows {VERSION}")
    if wrapper["crc"] != _crc(wrapper["contents"]):
        raise ValueError("its checksum is wrong")
    return wrapper["basis"], wrapper["contents"]


def _crc(contents: object) -> int:
    return zlib.crc32(json.dumps(contents, sort_keys=True).encode())
