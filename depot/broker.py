"""A small MQTT broker inside this process, for when there is no real one."""

import logging
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from drivers.interface import InputError
from edge.broker import Broker

LOOPBACK = "127.0.0.1"


@asynccontextmanager
async def embedded_broker(ports: Sequence[int] = (0,)) -> AsyncIterator[Broker]:
    """On the first of `ports` that is free, and on loopback only, as it lets anyone in."""
    try:
        import amqtt.broker
    except ImportError:
        raise InputError(
            "The embedded broker is not installed. In railmon's checkout, run: pip install '.[all]'"
        ) from None
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    port = _free(ports)
    broker = amqtt.broker.Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield Broker(LOOPBACK, port)
    finally:
        await broker.shutdown()


def _free(ports: Sequence[int]) -> int:
    for port in ports:
        with suppress(OSError), socket.create_server((LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(
        f"Port {ports[-1]} is in use. If a broker is there, pass --broker mqtt://{LOOPBACK}:"
        f"{ports[-1]}; otherwise choose another port."
    )
