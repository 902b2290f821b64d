"""A small MQTT broker inside this process, for when there is no real one."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

import amqtt.broker
from amqtt.mqtt.disconnect import DisconnectPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from drivers.interface import InputError
from edge.broker import Broker

LOOPBACK = "127.0.0.1"


class _DrainingBroker(amqtt.broker.Broker):
    """When a client leaves, amqtt drops what it has acknowledged and not yet passed on."""

    async def _client_message_loop(
        self, client_session: Session, handler: BrokerProtocolHandler
    ) -> None:
        wait_disconnect, queue = handler.wait_disconnect, client_session.delivered_message_queue

        async def wait_until_drained() -> DisconnectPacket | None:
            goodbye = await wait_disconnect()
            # amqtt skips a None, and takes it only after it has passed on the message before.
            await queue.put(None)  # type: ignore[arg-type]
            while not queue.empty():  # noqa: ASYNC110  amqtt signals nothing.
                await asyncio.sleep(0.001)
            return goodbye

        handler.wait_disconnect = wait_until_drained  # type: ignore[method-assign]
        await super()._client_message_loop(client_session, handler)


@asynccontextmanager
async def embedded_broker(ports: Sequence[int] = (0,)) -> AsyncIterator[Broker]:
    """On the first of `ports` that is free, and on loopback only, as it lets anyone in."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    port = _free(ports)
    broker = _DrainingBroker(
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
