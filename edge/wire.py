"""The socket under the MQTT link: dialled in a thread, then driven by the event loop."""

import asyncio
import socket
import ssl
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from drivers.interface import InputError
from edge.broker import Broker
from edge.link_errors import NOT_TLS, diagnosis, no_link

READ_BYTES = 65_536


class Wire:
    """Stands in for paho's socket: drives it from the event loop, and keeps what ended it."""

    def __init__(self, sock: socket.socket, paho: Any):
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self.error: Exception | None = None
        self._sock, self._paho = sock, paho
        self._unread = memoryview(b"")
        self._reading = self._refilled = False
        self.fileno, self.setblocking = sock.fileno, sock.setblocking
        paho._create_socket = lambda: self
        paho.on_disconnect = paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = lambda *_: self._watch_writing(True)
        paho.on_socket_unregister_write = lambda *_: self._watch_writing(False)
        self.watch_reading(True)
        self._timer = self._loop.call_later(1, self._tick)

    def recv(self, size: int) -> bytes:
        """From a buffer, because paho reads each header a byte at a time."""
        if not self._unread:
            if self._refilled:  # Once a turn, or a flood would starve the event loop.
                raise BlockingIOError
            self._refill()
        data, self._unread = self._unread[:size], self._unread[size:]
        return bytes(data)

    def _refill(self) -> None:
        self._refilled = True
        try:
            self._unread = memoryview(self._sock.recv(READ_BYTES))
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
                self._refill()
            raise

    def close(self) -> None:
        if not self.closed.done():
            self._loop.remove_reader(self._sock.fileno())
            self._loop.remove_writer(self._sock.fileno())
            self._timer.cancel()
            self._sock.close()
            self.closed.set_result(None)

    def watch_reading(self, wanted: bool) -> None:
        if self.closed.done() or wanted == self._reading:
            return
        self._reading = wanted
        if wanted:
            self._loop.add_reader(self._sock.fileno(), self._step, self._read)
            self._read_decrypted()
        else:
            self._loop.remove_reader(self._sock.fileno())

    def _watch_writing(self, wanted: bool) -> None:
        if self.closed.done():
            return
        if wanted:
            self._loop.add_writer(self._sock.fileno(), self._step, self._paho.loop_write)
        else:
            self._loop.remove_writer(self._sock.fileno())

    def _read(self) -> None:
        self._refilled = False
        self._paho.loop_read()
        while self._unread and not self.closed.done():
            self._paho.loop_read()
        if self._reading and not self.closed.done():
            self._read_decrypted()

    def _read_decrypted(self) -> None:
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


async def dial(broker: Broker, timeout_s: float) -> tuple[Broker, socket.socket]:
    """A name lookup cannot be interrupted, so a daemon does it, and may be abandoned."""
    dialled: Future[tuple[Broker, socket.socket]] = Future()
    dialled.set_running_or_notify_cancel()

    def work() -> None:
        try:
            dialled.set_result(_dial(broker, timeout_s))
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


def _dial(broker: Broker, timeout_s: float) -> tuple[Broker, socket.socket]:
    try:
        broker = broker.reread() if broker.reread else broker
        context = (broker.context or ssl.create_default_context()) if broker.tls else None
        with socket.create_connection((broker.host, broker.port), timeout_s) as plain:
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
