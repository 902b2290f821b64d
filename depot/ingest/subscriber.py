"""Keeps a connection to the broker, and stores what comes over it."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Sequence

from sqlalchemy.exc import DataError, SQLAlchemyError

from depot.ingest.checking import MAX_PAYLOAD_BYTES, concerns_us
from depot.ingest.storing import store_messages
from depot.store.database import Database, trouble
from drivers.backoff import Backoff
from edge.broker import Broker
from edge.link import Link, Listening, connect
from edge.link_errors import LinkError
from edge.messages import TOPIC_ROOT, Message
from edge.tasks import together

log = logging.getLogger(__name__)

BATCH = 2000
MAX_UNREAD = 200
GATHERING_S = 0.1
RETRY_S = 2.0
LONGEST_WAIT_S = 5.0
# Some minutes of a large fleet. The rest waits at the broker.
MAX_WAITING_BYTES = 100_000_000


class Subscriber:
    def __init__(self, database: Database, broker: Broker, client_id: str, group: str | None):
        self.broker = broker
        self.connected = asyncio.Event()
        self.link_problem: str | None = "Not connected yet."
        self.database_problem: str | None = None
        self.discarded = 0
        self._database, self._client_id, self._group = database, client_id, group
        self._link: Link | None = None
        self._waiting: deque[Message] = deque()
        self._waiting_bytes = 0
        self._stirred, self._room = asyncio.Event(), asyncio.Event()
        self._room.set()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def behind(self) -> bool:
        return len(self._waiting) >= BATCH

    async def publish(self, messages: Sequence[Message]) -> None:
        """Raises LinkError."""
        if self._link is None:
            raise LinkError(self.link_problem)
        await self._link.publish(messages)

    async def listen(self) -> None:
        backoff = Backoff()
        # A broker would keep a dead member's share of a group's messages for it.
        listening = Listening(
            MAX_UNREAD, MAX_PAYLOAD_BYTES + 1, keep_session=not self._group, hold_back=True
        )
        while True:
            await self._room.wait()
            began_s = time.monotonic()
            try:
                async with connect(self.broker, self._client_id, listening=listening) as link:
                    await self._receive(link)
            except LinkError as error:
                if self.link_problem != str(error):
                    log.warning("%s", error)
                self._link, self.link_problem = None, str(error)
                self.connected.clear()
            await asyncio.sleep(min(backoff.after(time.monotonic() - began_s), LONGEST_WAIT_S))

    async def store(self) -> None:
        while True:
            await self._stirred.wait()
            if not self.behind:
                await asyncio.sleep(GATHERING_S)
            if not await self.store_some():
                await asyncio.sleep(RETRY_S)

    async def store_some(self) -> bool:
        """False if the database failed; the messages then wait."""
        batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), BATCH))]
        try:
            await asyncio.to_thread(self._store, batch)
        except (SQLAlchemyError, asyncio.CancelledError) as error:
            self._waiting.extendleft(reversed(batch))
            if isinstance(error, asyncio.CancelledError):
                raise
            if not self.database_problem:
                log.warning("The database takes nothing, so records wait: %s", trouble(error))
            self.database_problem = trouble(error)
            return False
        self.database_problem = None
        self._waiting_bytes -= sum(map(_size, batch))
        if self._waiting_bytes < MAX_WAITING_BYTES:
            self._room.set()
        if not self._waiting:
            self._stirred.clear()
        return True

    def _store(self, batch: list[Message]) -> None:
        try:
            store_messages(self._database, batch, time.time())
        except (DataError, ArithmeticError, ValueError, TypeError, LookupError):
            # One message that the checks let through must not hold up all the others for ever.
            if len(batch) == 1:
                log.exception("A message on %r could not be stored.", batch[0].topic)
                self.discarded += 1
            else:
                self._store(batch[: len(batch) // 2])
                self._store(batch[len(batch) // 2 :])

    async def _receive(self, link: Link) -> None:
        try:
            # Together, as what the broker has kept for us comes before it confirms a subscription.
            await together(self._subscribe(link), self._take(link))
        finally:
            for message in link.unread():
                self._queue(message)

    async def _subscribe(self, link: Link) -> None:
        if self._group:
            await link.subscribe(f"$share/{self._group}/{TOPIC_ROOT}/#")
            await link.subscribe(f"{TOPIC_ROOT}/+/status")  # A group gets no retained messages.
        else:
            await link.subscribe(f"{TOPIC_ROOT}/#")
        log.info("Listening to %s.", self.broker)
        self._link, self.link_problem = link, None
        self.connected.set()

    async def _take(self, link: Link) -> None:
        async for message in link.messages():
            self._queue(message)
            await self._room.wait()

    def _queue(self, message: Message) -> None:
        if concerns_us(message):
            self._waiting.append(message)
            self._waiting_bytes += _size(message)
            self._stirred.set()
            if self._waiting_bytes >= MAX_WAITING_BYTES:
                self._room.clear()


def _size(message: Message) -> int:
    return len(message.payload) + len(message.topic) + 200
