"""The connection to an MQTT broker. Nothing else touches the client library.

The library speaks the protocol, but the socket is ours: see `wire`. Left to itself,
the library connects in a thread that holds up the process's exit, hides why TLS failed, waits out
its timeout on a closed connection, and says goodbye even after a crash, which cancels the will.
"""

import asyncio
import logging
import socket
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from typing import Any

import aiomqtt

from edge.broker import Broker
from edge.link_errors import LinkError, diagnosis, no_link, refusal
from edge.messages import Message
from edge.wire import Wire, dial

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
TIMEOUT_S = 10
GOODBYE_S = 2
IN_FLIGHT = 20
MAX_INCOMING = 100

# The library logs what it also raises; the caller words it once.
_library_log = logging.getLogger(f"{__name__}.aiomqtt")
_library_log.disabled = True


@dataclass(frozen=True)
class Listening:
    max_unread: int = MAX_INCOMING
    max_payload_bytes: int | None = None
    """A longer payload is cut to this."""
    keep_session: bool = False
    """The broker keeps messages for us while we are away."""
    hold_back: bool = False
    """At `max_unread`, nothing more is read, so the rest waits at the broker."""


class Link:
    """Made by `connect`. Each method raises LinkError as soon as the connection is lost."""

    def __init__(
        self,
        broker: Broker,
        sock: socket.socket,
        client_id: str,
        will: Message | None,
        listening: Listening,
    ):
        self.discarded = 0
        """Messages that came while too many others were unread."""
        self._broker, self._listening = broker, listening
        self._incoming: deque[Message] = deque()
        self._stirred = asyncio.Event()
        self._answer: str | None = None
        self._client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=client_id,
            will=aiomqtt.Will(will.topic, will.payload, will.qos, will.retain) if will else None,
            clean_session=not listening.keep_session,
            timeout=TIMEOUT_S,
            max_inflight_messages=IN_FLIGHT,
            # A message's timeout then starts when it is sent, not while it waits for its turn.
            max_concurrent_outgoing_calls=IN_FLIGHT,
            logger=_library_log,
        )
        self._paho: Any = self._client._client
        self._paho.on_connect, self._paho.on_message = self._on_connect, self._on_message
        self._wire = Wire(sock, self._paho)
        self._wire.closed.add_done_callback(lambda _: self._stirred.set())

    async def publish(self, messages: Sequence[Message]) -> None:
        """Sends them in order, and returns when the broker has acknowledged all."""

        async def send() -> None:
            async with asyncio.TaskGroup() as sending:
                for each in messages:
                    sending.create_task(
                        self._client.publish(each.topic, each.payload, each.qos, each.retain)
                    )

        await self._while_connected(send)

    async def subscribe(self, topic: str) -> None:
        async def ask() -> None:
            answers: Any = await self._client.subscribe(topic, qos=1)
            if answers[0].is_failure:
                log.warning("%s does not let us read %s. Check its ACL.", self._broker, topic)

        await self._while_connected(ask)

    async def messages(self) -> AsyncIterator[Message]:
        """Also the way to notice a broken connection while there is nothing to publish."""
        while True:
            while self._incoming:
                yield self._incoming.popleft()
            self._wire.watch_reading(True)
            if self._wire.closed.done():
                raise self._failure(self._wire.error)
            self._stirred.clear()
            await self._stirred.wait()

    def unread(self) -> list[Message]:
        """Takes what has been acknowledged to the broker, and not yet given by `messages`."""
        return [self._incoming.popleft() for _ in range(len(self._incoming))]

    async def _greet(self) -> None:
        self._paho.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await self._stirred.wait()
        except TimeoutError as error:
            raise self._failure(error) from None
        if self._answer is None:
            raise self._failure(self._wire.error)
        if self._answer != "Success":
            raise no_link(self._broker, refusal(self._broker, self._answer))

    async def _say_goodbye(self) -> None:
        self._paho.disconnect()
        await asyncio.wait([self._wire.closed], timeout=GOODBYE_S)

    async def _while_connected(self, job: Callable[[], Awaitable[None]]) -> None:
        work = asyncio.ensure_future(job())
        try:
            await asyncio.wait([work, self._wire.closed], return_when=asyncio.FIRST_COMPLETED)
        finally:
            work.cancel()
            work.add_done_callback(lambda _: work.cancelled() or work.exception())
            await asyncio.wait([work])
        if work.cancelled():
            raise self._failure(self._wire.error)
        try:
            work.result()
        except* aiomqtt.MqttError:
            lost = self._wire.closed.done()
            raise self._failure(self._wire.error if lost else TimeoutError()) from None

    def _failure(self, error: Exception | None) -> LinkError:
        if self._answer is None:
            return no_link(self._broker, diagnosis(self._broker, error))
        if isinstance(error, TimeoutError):
            return no_link(self._broker, "the broker stopped answering. Check the network.")
        return no_link(
            self._broker,
            "the connection broke. Check the network, that the broker is running, and that no "
            "other client has the same name or account.",
        )

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self._answer = str(reason)
        self._stirred.set()

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if len(self._incoming) >= self._listening.max_unread:
            if not self._listening.hold_back:
                self.discarded += 1
                return
            self._wire.watch_reading(False)
        payload = message.payload[: self._listening.max_payload_bytes]
        self._incoming.append(Message(message.topic, payload, message.qos, message.retain))
        self._stirred.set()


@asynccontextmanager
async def connect(
    broker: Broker, client_id: str, will: Message | None = None, listening: Listening | None = None
) -> AsyncIterator[Link]:
    """MQTT 3.1.1. Leaving by an error or by cancellation has the broker publish the will."""
    broker, sock = await dial(broker, TIMEOUT_S)
    with sock:
        link = Link(broker, sock, client_id, will, listening or Listening())
        with closing(link._wire):
            try:
                await link._greet()
                yield link
            except* LinkError as errors:
                first: BaseException = errors
                while isinstance(first, BaseExceptionGroup):
                    first = first.exceptions[0]
                raise first from None
            await link._say_goodbye()
