"""What is said over one connection: status, then alarms, the backlog and what is asked for."""

import asyncio
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from edge.delivery.disk_outbox import DiskError
from edge.delivery.heartbeat import Heartbeat
from edge.delivery.outbox import Entry
from edge.delivery.requests import Request, Requests, holes
from edge.delivery.spool import Spool
from edge.link import IN_FLIGHT, Link
from edge.messages import Encoding, Message, Record, message_of, topic_of
from edge.tasks import together
from edge.vitals import Vitals

LOOKED_UP_AT_ONCE = 500
LIVE_INTERVAL_S = 1.0
STATUS_INTERVAL_S = 10.0


class Finished(Exception):  # noqa: N818
    """Leaves a group of tasks because all is done."""


@dataclass
class Conversation:
    heartbeat: Heartbeat
    spool: Spool
    vitals: Callable[[], Vitals]
    encoding: Encoding
    requests: Requests | None
    leave_by_s: float | None = None
    """Set once no more records will come: when to leave, even with some unsent."""
    published: int = 0
    resent: int = 0
    progress: asyncio.Event = field(default_factory=asyncio.Event)
    """Set at each acknowledgement."""

    def message(self, record: Record) -> Message:
        return message_of(record, self.encoding)

    async def hold(self, link: Link) -> None:
        """Returns once the stream has ended and all is sent."""
        with suppress(Finished):
            await together(self._listen(link), self._speak(link))
        await self._send_status(link, online=False)

    async def _listen(self, link: Link) -> None:
        async for message in link.messages():
            # Some brokers send what was never subscribed to.
            if self.requests and message.topic == self._request_topic():
                self.requests.receive(message)

    async def _speak(self, link: Link) -> None:
        # Before the status, since that is what prompts a depot to ask.
        if self.requests:
            await link.subscribe(self._request_topic())
        await self._send_status(link, online=True)
        answering = [self._answer(link, self.requests)] if self.requests else []
        await together(self._send_backlog(link), self._beat(link), *answering)

    async def _send_backlog(self, link: Link) -> None:
        spool, just_connected = self.spool, bool(self.spool.backlog)
        while True:
            spool.sendable.clear()
            if self.leave_by_s is not None and asyncio.get_running_loop().time() > self.leave_by_s:
                raise Finished
            if parcel := await spool.unsent(IN_FLIGHT, alarms_first=just_connected):
                just_connected = False
                self.published += await self._send(link, parcel.entries, may_retain=True)
                spool.acknowledge(parcel)
                self.progress.set()
            elif self.leave_by_s is not None and not spool.backlog:
                raise Finished
            else:  # With a timeout, as a disk that could not be read does not say when it can.
                with suppress(TimeoutError):
                    async with asyncio.timeout(STATUS_INTERVAL_S):
                        await spool.sendable.wait()

    async def _answer(self, link: Link, requests: Requests) -> None:
        while True:
            try:
                await self._send_again(link, await requests.waiting.get())
            except DiskError:
                requests.refuse("the outbox cannot be read at present")

    async def _send_again(self, link: Link, request: Request) -> None:
        last_seq = request.last_seq
        if request.stream == self.spool.stream:  # What is yet to come is not gone.
            last_seq = min(last_seq, self.spool.last_seq)
        sent: list[int] = []
        for first in range(request.first_seq, last_seq + 1, LOOKED_UP_AT_ONCE):
            last = min(first + LOOKED_UP_AT_ONCE - 1, last_seq)
            entries = await self.spool.find(request.stream, first, last)
            for start in range(0, len(entries), IN_FLIGHT):
                self.resent += await self._send(link, entries[start : start + IN_FLIGHT], False)
            sent += [each.seq for each in entries]
        for hole in holes(request.first_seq, last_seq, sent):
            await link.publish(
                [self.message(self.heartbeat.gone(self.vitals(), request.stream, *hole))]
            )

    async def _send(self, link: Link, entries: Sequence[Entry], may_retain: bool) -> int:
        messages = []
        for entry in entries:
            if entry.intact:
                message = self.message(json.loads(entry.json))
                fresh = may_retain and not entry.superseded
                messages.append(replace(message, retain=message.retain and fresh))
        await link.publish(messages)
        return len(messages)

    async def _beat(self, link: Link) -> None:
        clock = asyncio.get_running_loop().time
        status_s, troubles = clock(), _troubles(self.vitals())
        while True:
            await asyncio.sleep(LIVE_INTERVAL_S)
            vitals = self.vitals()
            await link.publish([self.message(self.heartbeat.live(vitals))])
            if clock() - status_s >= STATUS_INTERVAL_S or _troubles(vitals) != troubles:
                status_s, troubles = clock(), _troubles(vitals)
                await self._send_status(link, online=True)

    async def _send_status(self, link: Link, online: bool) -> None:
        await link.publish([self.message(self.heartbeat.status(self.vitals(), online))])
        self.progress.set()

    def _request_topic(self) -> str:
        return topic_of(self.heartbeat.origin.unit, "resend")


def _troubles(vitals: Vitals) -> object:
    return vitals.snapshot.failed_sensors, set(vitals.disk_problems)
