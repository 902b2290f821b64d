"""The outbox on disk, behind a thread, because a disk can fill, fail or hang."""

import asyncio
import logging
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge.background import Background, Outcome, outcome_of
from edge.delivery.outbox import Outbox, UnknownFormatError
from edge.durable import disk_trouble, set_aside, slow_disk

log = logging.getLogger(__name__)

# Given up when the disk fills, so that the log has room while sent records make way for new ones.
RESERVE_BYTES = 4_000_000
COPIED_AT_ONCE = 2000
# An SD card stalls for some hundreds of milliseconds as a matter of course.
SLOW_S = 2.0
NOT_THE_FILES_FAULT = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
}


class DiskError(Exception):
    """Its text is for the unit's status."""


class DiskOutbox:
    def __init__(self, path: Path, max_bytes: int):
        self.outbox: Outbox | None = None
        """Outside its thread, only for its counters."""
        self.damaged = 0
        self.lost = 0
        """What damaged outboxes had dropped or still held unsent, as far as is known."""
        self._path, self._max_bytes = path, max_bytes
        self._reserve = path.with_suffix(".reserve")
        self._thread = Background("outbox")
        self._latest: asyncio.Future[Any] | None = None
        self._deadline_s = 0.0

    def start(self, job: Callable[[Outbox], Outcome]) -> asyncio.Future[Outcome]:
        loop = asyncio.get_running_loop()
        if self._latest is None or self._latest.done():
            self._deadline_s = loop.time() + SLOW_S
        future = self._latest = asyncio.wrap_future(self._thread.submit(lambda: self._guarded(job)))
        future.add_done_callback(lambda done: done.cancelled() or done.exception())
        return future

    async def promptly(self, future: asyncio.Future[Outcome]) -> Outcome:
        """Its outcome, unless the disk is too slow; the job goes on regardless."""
        await asyncio.wait([future], timeout=self._deadline_s - asyncio.get_running_loop().time())
        if not future.done():
            raise DiskError(slow_disk(self._path, SLOW_S))
        return future.result()

    async def ask(self, job: Callable[[Outbox], Outcome]) -> Outcome:
        """Never queued behind a job that is overdue, so that jobs cannot pile up."""
        if self._latest and not self._latest.done():
            await asyncio.wait(
                [self._latest], timeout=self._deadline_s - asyncio.get_running_loop().time()
            )
            if not self._latest.done():
                raise DiskError(f"{self._path} is busy.")
        return await self.promptly(self.start(job))

    async def close(self) -> None:
        def close() -> None:
            if self.outbox:
                self.outbox.close()

        await outcome_of(self._thread.submit(close))

    def _guarded(self, job: Callable[[Outbox], Outcome]) -> Outcome:
        try:
            try:
                return job(self._opened())
            except (sqlite3.Error, UnknownFormatError, ValueError, TypeError) as error:
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                if code == sqlite3.SQLITE_FULL:
                    self._reserve.unlink(missing_ok=True)
                    self._opened().make_room()
                elif code in NOT_THE_FILES_FAULT:
                    raise
                else:
                    self._discard(error)
                return job(self._opened())
        except (sqlite3.Error, OSError) as error:
            raise DiskError(disk_trouble(self._path, error)) from error

    def _opened(self) -> Outbox:
        if self.outbox is None:
            if self._path.is_file() and not self._path.stat().st_size:
                self._discard("it is empty")
            self.outbox = self._open()
        elif not self._path.exists():
            self.outbox = self._rescued(self.outbox)
        return self.outbox

    def _open(self) -> Outbox:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        outbox = Outbox(self._path, self._max_bytes)
        with suppress(OSError):
            if (
                not self._reserve.exists()
                and shutil.disk_usage(self._path).free > 2 * RESERVE_BYTES
            ):
                self._reserve.write_bytes(bytes(RESERVE_BYTES))
        return outbox

    def _rescued(self, deleted: Outbox) -> Outbox:
        """SQLite would go on writing to a deleted file, and can still read it."""
        Path(f"{self._path}-wal").unlink(missing_ok=True)
        outbox = self.outbox = self._open()
        after_id = 0
        while entries := deleted.oldest(COPIED_AT_ONCE, after_id):
            outbox.add(entries)
            after_id = entries[-1].id
        self.lost += deleted.dropped
        deleted.close()
        log.warning("%s was deleted, and has been written again.", self._path)
        return outbox

    def _discard(self, cause: object) -> None:
        if outbox := self.outbox:
            self.outbox = None
            self.lost += outbox.dropped + outbox.backlog
            outbox.close()
        set_aside(self._path, cause, companions=("-wal",))
        self.damaged += 1
