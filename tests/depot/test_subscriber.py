import asyncio
import time

import sqlalchemy as sa

from depot.ingest import subscriber as module
from depot.ingest.subscriber import Subscriber
from depot.store import schema
from depot.store.database import Database
from edge.broker import Broker
from edge.messages import message_of
from tests.support.broker import Mosquitto
from tests.support.depot import passes, publish
from tests.support.programs import wait_until


def test_what_does_not_fit_waits_at_the_broker_even_over_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_WAITING_BYTES", 50_000)
    monkeypatch.setattr(module, "GATHERING_S", 0.001)
    messages = [message_of(each) for each in passes("emu", 2500)]

    def stored(database):
        with database.reading() as connection:
            return connection.scalar(sa.select(sa.func.count()).select_from(schema.records))

    async def scene(database, url):
        subscriber = Subscriber(database, Broker.from_url(url), "depot", None)
        listening = asyncio.create_task(subscriber.listen())
        await subscriber.connected.wait()
        await asyncio.to_thread(publish, url, messages)
        await asyncio.to_thread(time.sleep, 0.2)
        assert 50 < subscriber.waiting < 150
        listening.cancel()
        await asyncio.wait([listening])
        assert subscriber.waiting < 1000

        tasks = [asyncio.create_task(each) for each in (subscriber.listen(), subscriber.store())]
        await asyncio.to_thread(wait_until, lambda: stored(database) == len(messages))
        assert subscriber.discarded == 0
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    with Mosquitto(tmp_path) as broker, Database(str(tmp_path / "depot.sqlite")) as database:
        asyncio.run(scene(database, broker.url))
