"""How fast the depot takes records in, beside mosquitto_sub, and how fast its views answer."""

import socket
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np

from depot.chores import fusing
from depot.chores.holes import Holes
from depot.ingest.storing import store_messages
from depot.store.database import Database
from drivers.files.fusion_model import read_model
from edge.messages import message_of, record_of
from pipelines.fusion.settings import FusionSettings
from tests.support.broker import LOOPBACK, Mosquitto
from tests.support.depot import DAY_S, MODEL, START_S, depot_process, record, status
from tests.support.postgres import Postgres
from tests.support.programs import program, wait_until
from tests.support.signals import simulated, steady

UNITS, SEGMENTS, RECORDS, BURST = 200, 50_000, 1_000_000, 40_000
VIEWS = [
    *("", "track", "map", "map?box=800000,830000,6500000,6520000", "track?text=line7&skip=50"),
    *(
        "segment?name=line3:004200",
        "train?name=emu-7&windows=2000",
        "alarms",
        "alarms?status=all&text=dip",
    ),
    *("alarms/500", "data", "api/v1/units"),
]


def fleet_records(stream):
    """For ever, in the mix and the size of a real unit's, with an alarm in every 200."""
    outputs = simulated(20, legs=steady(30), settings={"ride": {"window_s": 5}})[1]
    real = {
        o.kind: record_of(o, START_S) for o in outputs[: len(outputs) // 2] if hasattr(o, "kind")
    }
    random, seqs = np.random.default_rng(0), [0] * UNITS
    first_day = (time.time() - START_S) / DAY_S - 200
    for number in range(sys.maxsize):
        unit, step = number % UNITS, number // UNITS
        line, index = divmod((unit * SEGMENTS // UNITS + step) % SEGMENTS, 1000)
        place = {"segment": f"line{line}:{100 * index:06d}", "line": f"line{line}", "flags": []}
        place |= {"start_m": 100.0 * index, "end_m": 100.0 * index + 100}
        place |= {"lat": 49 + line / 20 + np.sin(index / 90) / 20, "lon": 7 + index / 750}
        top_mm = (2 + index % 97 / 16) * random.lognormal(step / 5000, 0.1)
        found = [("geometry", place | {"top6_mm": top_mm}), ("roughness", place), ("state", place)]
        found += [("ride", {})] * (step % 4 == 0)
        dip = {"type": "limit", "phase": "open", "band": "level", "at_m": 1.0, "message": "A dip."}
        found += [("alarm", place | dip)] * (random.random() < 0.016)
        for kind, own in found:
            seqs[unit] += 1
            head = record(kind, seqs[unit], f"emu-{unit}", stream, first_day + step / 8)
            yield message_of(real.get(kind, {}) | head | own)


def packet(kind, body):
    length, size = b"", len(body)
    while not length or size:
        size, low = divmod(size, 128)
        length += bytes([low | 128 * (size > 0)])
    return bytes([kind]) + length + body


def text(value):
    return len(value.encode()).to_bytes(2) + value.encode()


def burst(port, messages, taken):
    """Records a second. The packets are made beforehand, so that sending costs next to nothing."""
    packets = [
        packet(0x32, text(m.topic) + (1 + n // UNITS).to_bytes(2) + m.payload)
        for n, m in enumerate(messages)
    ]
    links = [socket.create_connection((LOOPBACK, port)) for _ in range(UNITS)]
    for number, link in enumerate(links):
        link.sendall(packet(0x10, text("MQTT") + bytes([4, 2, 0, 0]) + text(f"emu-{number}")))
    began_s = time.monotonic()
    for number, each in enumerate(packets):
        links[number % UNITS].sendall(each)
    count, last_s = 0, time.monotonic()
    # A broker drops what overflows its queue, and these units answer no requests.
    while count < len(messages) and time.monotonic() - last_s < 10:
        time.sleep(0.2)
        if (now := taken()) > count:
            count, last_s = now, time.monotonic()
    if count < len(messages):
        print(f"  {len(messages) - count:,} of {len(messages):,} never came")
    rate = count / (last_s - began_s)
    for link in links:
        link.close()
    return rate


def answering_s(depot, view):
    began_s = time.monotonic()
    assert depot.ask(view)[0] == 200
    return time.monotonic() - began_s


def measure(title, url, folder):
    began_s = time.monotonic()
    with Database(url) as database:
        past = fleet_records("past")
        for _ in range(RECORDS // 20_000):
            store_messages(database, list(islice(past, 20_000)), time.time())
        store_messages(
            database, [message_of(status(f"emu-{n}", "past")) for n in range(UNITS)], time.time()
        )
        fusion = fusing.Fusion(read_model(MODEL), FusionSettings())
        fusing.adopt(database, fusion)
        while fusing.fuse_some(database, fusion):
            fusing.published(database, fusing.unpublished(database)[1])
        Holes(database).requests(0)
    print(f"{title}: filled in {time.monotonic() - began_s:.0f} s", flush=True)

    messages = list(islice(fleet_records("now"), BURST))
    with Mosquitto(folder) as broker:
        options = "--database", url, "--broker", broker.url, "--model", MODEL
        with depot_process(*options) as depot:
            wait_until(lambda: depot("health")["ok"])
            for view in VIEWS:
                spans_s = [answering_s(depot, view) for _ in range(4)]
                usual_s = statistics.median(spans_s[1:])
                print(f"  /{view}: {usual_s:.2f} s; at first {spans_s[0]:.2f} s")
            ours = burst(broker.port, messages, lambda: depot("health")["stored"] - RECORDS)
            stored_s = time.monotonic()
            busy_s, view = max((answering_s(depot, view), view) for view in VIEWS)
            print(f"  While it fuses the burst, the slowest is /{view}: {busy_s:.2f} s")
            while depot("health")["unfused"]:
                time.sleep(0.5)
            print(f"  All fused {time.monotonic() - stored_s:.0f} s after the last was stored")
    with Mosquitto(folder) as broker:
        address = ["-h", LOOPBACK, "-p", str(broker.port), "-q", "1", "-t", "#", "-C", str(BURST)]
        with subprocess.Popen(
            [program("mosquitto_sub"), *address], stdout=subprocess.DEVNULL
        ) as peer:
            time.sleep(0.5)
            theirs = burst(broker.port, messages, lambda: BURST * (peer.poll() is not None))
    print(f"  {ours:,.0f} records a second; mosquitto_sub, which stores nothing, {theirs:,.0f}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        measure("SQLite", f"{folder}/depot.sqlite", Path(folder))
        with Postgres(durable=True) as server:
            measure("PostgreSQL", server.new_database(), Path(folder))
