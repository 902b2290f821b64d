import asyncio
from contextlib import suppress

import amqtt.broker
import pytest

from depot.broker import embedded_broker
from edge.link import connect
from edge.messages import Message


@pytest.mark.parametrize("crashes", [False, True])
def test_what_was_acknowledged_outlives_its_sender_and_precedes_its_will(monkeypatch, crashes):
    broadcast = amqtt.broker.Broker._broadcast_message

    async def behind(*arguments):
        await asyncio.sleep(0.005)
        await broadcast(*arguments)

    monkeypatch.setattr(amqtt.broker.Broker, "_broadcast_message", behind)
    sent = [Message("t", b"%d" % n, 1, False) for n in range(30)]
    will = Message("t", b"gone", 1, False)
    expected, heard = sent + [will] * crashes, []

    async def run():
        async with embedded_broker() as broker, connect(broker, "listener") as listener:
            await listener.subscribe("t")
            with suppress(ZeroDivisionError):
                async with connect(broker, "sender", will) as sender:
                    await sender.publish(sent)
                    if crashes:
                        raise ZeroDivisionError
            with suppress(TimeoutError):
                async with asyncio.timeout(10):
                    async for message in listener.messages():
                        heard.append(message)
                        if len(heard) == len(expected):
                            break

    asyncio.run(run())
    assert heard == expected
