"""Records as a fleet would send them, a unit that answers requests, and a running depot."""

import asyncio
import json
import re
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from edge.broker import Broker
from edge.link import connect
from edge.link_errors import LinkError
from edge.messages import message_of, rfc3339, topic_of
from tests.support.programs import started

MODEL = Path(__file__).parents[1] / "fixtures" / "fusion-model-v1" / "model.json"
START_S = 1_767_225_600.0  # 2026-01-01
DAY_S = 86_400
HOSTILE = "=1+1 <img src=x onerror=alert(1)>\"'; DROP TABLE records;-- %_/#"


def record(kind, seq=None, unit="emu", stream="s1", day=0.0, **fields):
    header = {"kind": kind, "unit": unit, "stream": stream} | ({"seq": seq} if seq else {})
    when = {"time": None if day is None else rfc3339(START_S, day * DAY_S), "elapsed_s": 0.0}
    return header | when | {"flags": []} | fields


def place(index, line="main"):
    return {
        "segment": f"{line}:{100 * index:06d}",
        "line": line,
        "start_m": 100.0 * index,
        "end_m": 100.0 * index + 100,
        "lat": round(50 + 0.0004 * index + 0.02 * np.sin(index / 40), 6),
        "lon": round(8 + 0.001 * index, 6),
    }


def passes(unit, count, segments=10, line="main", seed=0, stream="s1", first_day=0):
    """Daily, over track whose later segments worsen faster."""
    random, found = np.random.default_rng(seed), []
    for seq in range(1, count + 1):
        day, index = divmod(seq - 1, segments)
        top_mm = 3 * np.exp(0.01 * day * index / segments + random.normal(0, 0.05))
        values = {"top6_mm": round(top_mm, 3), "align10_mm": round(random.normal(2, 0.1), 3)}
        when = first_day + day + seed / 100 + index / 1e4
        found.append(record("geometry", seq, unit, stream, when, **place(index, line), **values))
    return found


def status(unit="emu", stream="s1", **fields):
    usual = {"online": True, "source": "sensors", "sensors": 3, "sensors_ok": 3, "backlog": 0}
    return record("status", None, unit, stream, **usual | {"sensors_failed": []} | fields)


async def impersonate(url, records, stop, per_s=None, kept=lambda seq: True):
    """Sends each record once, whatever becomes of it, and answers requests until `stop` is set."""
    unit, stream, sent = records[0]["unit"], records[0]["stream"], 0

    async def answer(link):
        async for message in link.messages():
            asked = json.loads(message.payload)
            wanted = records[asked["first_seq"] - 1 : asked["last_seq"]]
            await link.publish([message_of(each) for each in wanted])

    while not stop.is_set():
        with suppress(LinkError):
            async with connect(Broker.from_url(url), unit) as link, asyncio.TaskGroup() as tasks:
                await link.subscribe(topic_of(unit, "resend"))
                answering = tasks.create_task(answer(link))
                while not stop.is_set():
                    some = records[sent : sent + 20]
                    sent += len(some)
                    await link.publish([message_of(r) for r in some if kept(r["seq"])])
                    if sent % 200 == 0 or not some:
                        await link.publish([message_of(status(unit, stream, last_seq=sent))])
                    await asyncio.sleep(20 / per_s if some and per_s else 0 if some else 0.5)
                answering.cancel()
        await asyncio.sleep(0.2)


@contextmanager
def impersonating(url, fleet, **options):
    stop = threading.Event()

    async def run():
        await asyncio.gather(*(impersonate(url, each, stop, **options) for each in fleet))

    thread = threading.Thread(target=asyncio.run, args=[run()])
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def publish(url, messages):
    async def send():
        async with connect(Broker.from_url(url), "test-publisher") as link:
            await link.publish(messages)

    thread = threading.Thread(target=asyncio.run, args=[send()])
    thread.start()
    thread.join()


class Client:
    def __init__(self, url):
        self.url = url

    def ask(self, path, data=None, **headers):
        """The status and the text."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        try:
            with urllib.request.urlopen(
                urllib.request.Request(self.url + path, data, headers)
            ) as got:
                return got.status, got.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def __call__(self, path):
        code, text = self.ask(f"api/v1/{path}")
        assert code == 200, text
        return json.loads(text)


@contextmanager
def depot_process(*arguments, command="depot", **options):
    with started(command, "--port", 0, *arguments, **options) as process:
        while not (found := re.match(r"Dashboard: (\S+)", line := process.stdout.readline())):
            assert line, process.stderr.read()
        client = Client(found[1])
        client.process = process
        yield client


@contextmanager
def depot_thread(config):
    """In this process, which is quicker to start."""
    from depot.service import opened

    ready, held = threading.Event(), {}

    async def run():
        held["task"] = asyncio.current_task()
        try:
            async with opened(config) as held["depot"]:
                running = asyncio.create_task(held["depot"].run())
                await held["depot"].site.subscriber.connected.wait()
                ready.set()
                await running
        except asyncio.CancelledError:
            pass
        finally:
            ready.set()

    thread = threading.Thread(target=asyncio.run, args=[run()])
    thread.start()
    ready.wait()
    client = Client(held["depot"].url)
    client.site, client.broker = held["depot"].site, str(held["depot"].site.subscriber.broker)

    def stop():
        if thread.is_alive():
            held["task"].get_loop().call_soon_threadsafe(held["task"].cancel)
        thread.join()

    client.stop = stop
    try:
        yield client
    finally:
        stop()
