"""The connection to an MQTT broker. Nothing else touches the client library.

The library speaks the protocol, but the socket is opened, watched and closed here. Left to itself,
the library connects in a thread that holds up the process's exit, hides why TLS failed, waits out
its timeout on a closed connection, and says goodbye even after a crash, which cancels the will.
"""

import asyncio
import logging
import socket
import ssl
import threading
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from concurrent.futures import Future
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt

from drivers.interface import InputError
from edge.broker import Broker
from edge.link_errors import NOT_TLS, LinkError, diagnosis, no_link, refusal
from edge.messages import Message

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
TIMEOUT_S = 10
GOODBYE_S = 2
IN_FLIGHT = 20
MAX_INCOMING = 100
READ_BYTES = 65_536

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
        self._wire = _Wire(sock, self._paho)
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
            if self._wire.closed.done():
                raise self._failure(self._wire.error)
            self._stirred.clear()
            await self._stirred.wait()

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
            self.discarded += 1
            return
        payload = message.payload[: self._listening.max_payload_bytes]
        self._incoming.append(Message(message.topic, payload, message.qos, message.retain))
        self._stirred.set()


@asynccontextmanager
async def connect(
    broker: Broker, client_id: str, will: Message | None = None, listening: Listening | None = None
) -> AsyncIterator[Link]:
    """MQTT 3.1.1. Leaving by an error or by cancellation has the broker publish the will."""
    broker, sock = await _dial_in_thread(broker)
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


class _Wire:
    """Stands in for paho's socket: drives it from the event loop, and keeps what ended it."""

    def __init__(self, sock: socket.socket, paho: Any):
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self.error: Exception | None = None
        self._sock, self._paho = sock, paho
        self._unread = memoryview(b"")
        self.fileno, self.setblocking = sock.fileno, sock.setblocking
        paho._create_socket = lambda: self
        paho.on_disconnect = paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = lambda *_: self._watch_writing(True)
        paho.on_socket_unregister_write = lambda *_: self._watch_writing(False)
        self._loop.add_reader(sock.fileno(), self._step, self._read)
        self._timer = self._loop.call_later(1, self._tick)

    def recv(self, size: int) -> bytes:
        """From a buffer, because paho reads each header a byte at a time."""
        try:
            self._unread = self._unread or memoryview(self._sock.recv(READ_BYTES))
            data, self._unread = self._unread[:size], self._unread[size:]
            return bytes(data)
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except OSError as error:
            self.error = error
            raise

    def send(self, data: bytes) -> int:
        try:
            return self._sock.send(data)
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except OSError:
            # Under TLS 1.3, the alert that refuses our certificate may still be unread.
            with suppress(OSError):
                self.recv(1)
            raise

    def close(self) -> None:
        if not self.closed.done():
            self._loop.remove_reader(self._sock.fileno())
            self._loop.remove_writer(self._sock.fileno())
            self._timer.cancel()
            self._sock.close()
            self.closed.set_result(None)

    def _watch_writing(self, wanted: bool) -> None:
        if self.closed.done():
            return
        if wanted:
            self._loop.add_writer(self._sock.fileno(), self._step, self._paho.loop_write)
        else:
            self._loop.remove_writer(self._sock.fileno())

    def _read(self) -> None:
        self._paho.loop_read()
        while self._unread and not self.closed.done():
            self._paho.loop_read()
        # What TLS has already decrypted does not make the socket readable again.
        if isinstance(self._sock, ssl.SSLSocket) and self._sock.pending():
            self._loop.call_soon(self._step, self._read)

    def _tick(self) -> None:
        self._timer = self._loop.call_later(1, self._tick)
        self._step(self._paho.loop_misc)
        if self.closed.done():
            self.error = TimeoutError()

    def _step(self, step: Callable[[], object]) -> None:
        try:
            if not self.closed.done():
                step()
        except Exception as error:  # paho raises what it likes on bytes that are not MQTT.
            self.error = error
            self.close()


async def _dial_in_thread(broker: Broker) -> tuple[Broker, socket.socket]:
    """A name lookup cannot be interrupted, so a daemon does it, and may be abandoned."""
    dialled: Future[tuple[Broker, socket.socket]] = Future()
    dialled.set_running_or_notify_cancel()

    def work() -> None:
        try:
            dialled.set_result(_dial(broker))
        except Exception as error:
            dialled.set_exception(error)

    def hang_up(_: object) -> None:
        if not dialled.exception():
            dialled.result()[1].close()

    threading.Thread(target=work, name="dial", daemon=True).start()
    try:
        return await asyncio.wrap_future(dialled)
    except asyncio.CancelledError:
        dialled.add_done_callback(hang_up)
        raise


def _dial(broker: Broker) -> tuple[Broker, socket.socket]:
    try:
        broker = broker.reread() if broker.reread else broker
        context = (broker.context or ssl.create_default_context()) if broker.tls else None
        with socket.create_connection((broker.host, broker.port), TIMEOUT_S) as plain:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if context is None:
                return broker, plain.dup()
            return broker, context.wrap_socket(plain, server_hostname=broker.host)
    except InputError as error:
        raise no_link(broker, str(error)) from None
    except (ssl.SSLEOFError, ssl.SSLZeroReturnError, ConnectionResetError) as error:
        raise no_link(broker, NOT_TLS if broker.tls else diagnosis(broker, error)) from error
    except OSError as error:
        raise no_link(broker, diagnosis(broker, error)) from error
