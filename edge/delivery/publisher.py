"""Keeps a connection to the broker for as long as a stream lasts."""

import asyncio
import logging
import math
import random
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from drivers.backoff import Backoff
from edge.broker import Broker
from edge.delivery.conversation import Conversation, Finished
from edge.delivery.heartbeat import Heartbeat
from edge.delivery.requests import Requests
from edge.delivery.spool import Spool
from edge.link import connect
from edge.link_errors import LinkError
from edge.messages import Encoding, topic_level
from edge.stream import Batch
from edge.tasks import together
from edge.vitals import Delivery, Vitals

log = logging.getLogger(__name__)

# How long a stopping unit goes on sending; and then has for its status, and again for its disk.
LAST_CALL_S = 1.5
LAST_WORD_S = 0.5
# How far a replay may run ahead of its broker, and how long it waits for a sign of life.
MAX_AHEAD = 2000
PATIENCE_S = 30.0


class _Publisher:
    def __init__(self, broker: Broker, conversation: Conversation, client_id: str):
        self.connected = False
        self._broker, self._conversation, self._client_id = broker, conversation, client_id
        self._spool = conversation.spool

    async def _stay_connected(self, on_failure: Callable[[LinkError], None]) -> None:
        clock, conversation = asyncio.get_running_loop().time, self._conversation
        will = conversation.message(conversation.heartbeat.last_will())
        backoff = Backoff()
        while True:
            up_s = None
            try:
                async with connect(self._broker, self._client_id, will) as link:
                    log.info("Connected to %s.", self._broker)
                    self.connected, up_s = True, clock()
                    await conversation.hold(link)
                raise Finished
            except LinkError as error:
                on_failure(error)
            finally:
                self.connected = False
            # Jitter, lest a whole fleet return to a restarted broker at once.
            wait_s = backoff.after(0 if up_s is None else clock() - up_s)
            await asyncio.sleep(wait_s * random.uniform(0.5, 1))

    def _end(self, within_s: float) -> None:
        self._conversation.leave_by_s = asyncio.get_running_loop().time() + within_s
        self._spool.sendable.set()


class UnitPublisher(_Publisher):
    """A train cannot wait for its uplink: records pile up in the spool, and it never gives up."""

    def __init__(
        self,
        broker: Broker,
        heartbeat: Heartbeat,
        spool: Spool,
        vitals: Callable[[], Vitals],
        encoding: Encoding = "json",
    ):
        self._requests = Requests()
        self._complaint = ""
        self._has_dropped = False
        conversation = Conversation(heartbeat, spool, vitals, encoding, self._requests)
        # With one id for a unit, the broker ends a dead connection, will and all, before the new
        # one begins.
        super().__init__(broker, conversation, f"railmon-{topic_level(heartbeat.origin.unit)}")

    def delivery(self) -> Delivery:
        spool, conversation = self._spool, self._conversation
        return Delivery(
            connected=self.connected,
            backlog=spool.backlog,
            last_seq=spool.last_seq,
            published=conversation.published,
            dropped=spool.dropped,
            resent=conversation.resent,
            refused_requests=self._requests.refused,
            outbox_bytes=spool.size_bytes,
        )

    async def take(self, batch: Batch) -> None:
        self._spool.put(batch.records)
        if self._spool.dropped and not self._has_dropped:
            self._has_dropped = True
            log.warning("The outbox has dropped unsent records; status counts them.")

    async def serve(self, produce: Callable[[], Awaitable[None]]) -> None:
        """Publish while `produce` runs; then store and send what is left, briefly."""
        spool = self._spool

        async def connect_once_the_backlog_is_known() -> None:
            await spool.sendable.wait()
            await self._stay_connected(self._complain)

        async def produce_and_end() -> None:
            await produce()
            self._end(LAST_CALL_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(LAST_CALL_S + LAST_WORD_S):
                    await spool.commit()
                    await asyncio.Event().wait()
            raise Finished

        with suppress(Finished):
            await together(spool.keep(), connect_once_the_backlog_is_known(), produce_and_end())
        with suppress(TimeoutError):
            async with asyncio.timeout(LAST_WORD_S):
                await spool.close()
        if lost := spool.backlog_in_memory:
            log.warning("%d records never reached %s or the disk.", lost, self._broker)
        if kept := spool.backlog - lost:
            log.info("%d records wait in the outbox for the next start.", kept)

    def _complain(self, error: LinkError) -> None:
        if self.connected or str(error) != self._complaint:
            log.warning("%s Records are kept meanwhile.", error)
        self._complaint = str(error)


class ReplayPublisher(_Publisher):
    """A replay can wait, and so drops nothing. It fails if the broker is absent or stays away."""

    def __init__(self, broker: Broker, heartbeat: Heartbeat, encoding: Encoding = "json"):
        self._latest = Vitals()
        self._last_error: LinkError | None = None
        conversation = Conversation(
            heartbeat, Spool(heartbeat.origin.stream), self._vitals, encoding, None
        )
        # Replays must not push each other, or the real unit, off the broker.
        super().__init__(broker, conversation, f"railmon-replay-{secrets.token_hex(4)}")

    async def take(self, batch: Batch) -> None:
        self._latest = Vitals(batch.snapshot, batch.start_unix_s)
        for start in range(0, len(batch.records), MAX_AHEAD):
            while self._spool.backlog >= MAX_AHEAD:
                await self._progress()
            self._spool.put(batch.records[start : start + MAX_AHEAD])

    async def serve(self, produce: Callable[[], Awaitable[None]]) -> None:
        begun = False

        def give_up_if_never_connected(error: LinkError) -> None:
            self._last_error = error
            if not begun:
                raise error

        async def produce_and_end() -> None:
            nonlocal begun
            await self._progress()
            begun = True
            await produce()
            self._end(math.inf)
            while True:
                await self._progress()

        with suppress(Finished):
            await together(self._stay_connected(give_up_if_never_connected), produce_and_end())

    async def _progress(self) -> None:
        self._conversation.progress.clear()
        try:
            async with asyncio.timeout(PATIENCE_S):
                await self._conversation.progress.wait()
        except TimeoutError:
            raise self._last_error or LinkError(f"{self._broker} has stopped answering.") from None

    def _vitals(self) -> Vitals:
        delivery = Delivery(backlog=self._spool.backlog, last_seq=self._spool.last_seq)
        return replace(self._latest, delivery=delivery)
