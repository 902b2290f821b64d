"""The on-board service, put together: analysis, delivery, storage, metrics and watchdog."""

import asyncio
import logging
import math
import os
import secrets
import socket
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from drivers.acquisition.driver import HardwareDriver
from drivers.claim import claim
from drivers.files.clock import UNIX_S
from drivers.interface import Driver
from drivers.simulation.train import SimulatedTrain
from edge.broker import Broker
from edge.config import Config
from edge.delivery.heartbeat import Heartbeat, Source
from edge.delivery.publisher import UnitPublisher
from edge.delivery.spool import Spool
from edge.doubts import doubts_about
from edge.messages import STREAM_CHARACTERS, Origin
from edge.metrics import serve_metrics
from edge.record_log import RecordLog
from edge.references import read_references
from edge.service import Service, Sink
from edge.shutdown import Shutdown
from edge.storage import Storage
from edge.stream import Batch, Stream
from edge.vitals import Vitals
from edge.watchdog import Watchdog
from pipelines.analysis import warm_up
from pipelines.references import References

log = logging.getLogger(__name__)

CLOSING_S = 1.5


async def run_unit(
    config: Config,
    broker: Broker,
    version: str,
    state_dir: Path | None,
    out: RecordLog | None = None,
    duration_s: float | None = None,
    shutdown: Shutdown | None = None,
    references: References | None = None,
) -> None:
    """Until the time is up, or SIGINT or SIGTERM. With no `state_dir`, nothing is stored.

    Units in one process share a `shutdown`. `references` stand in for the configuration's files.
    """
    with ExitStack() as held:
        shutdown = shutdown or held.enter_context(Shutdown())
        for doubt in doubts_about(config):
            log.warning("%s", doubt)
        if config.simulation and config.sensors:
            log.warning("All results are simulated. Remove [simulation] to read the sensors.")
        driver = await asyncio.to_thread(_driver, config)
        if references is None:
            references, notes = await asyncio.to_thread(read_references, config)
            for note in notes:
                log.warning("%s", note)
        await asyncio.to_thread(warm_up, driver.layout, config.analysis, references)
        taken = state_dir and not held.enter_context(claim(os.path.realpath(state_dir)))  # noqa: ASYNC240
        origin = Origin(
            config.unit.name or socket.gethostname(), secrets.token_hex(STREAM_CHARACTERS // 2)
        )
        stream = await asyncio.to_thread(Stream, origin, driver.layout, config.analysis, references)
        folder = None if taken else state_dir
        unit = _Unit(config, broker, version, driver, stream, folder, out, duration_s)
        if taken:
            unit.standing_problem = (
                f"Another railmon is using {state_dir}; this one stores nothing."
            )
        if state_dir:
            sensors = tuple(driver.layout.sensor_channels)
            held.enter_context(
                serve_metrics(config.metrics, unit.origin, version, sensors, state_dir, unit.vitals)
            )
        shutdown.call(unit.stop)
        await unit.run()


def _driver(config: Config) -> Driver:
    if not config.simulation:
        return HardwareDriver(config.sensors, config.gps)
    now_s = time.time()
    dated = UNIX_S[0] <= now_s < UNIX_S[1]  # A machine with no clock of its own boots in 1970.
    return SimulatedTrain(config.simulation, config.vehicle, start_unix_s=now_s if dated else None)


async def _log_alarms(batch: Batch) -> None:
    for each in batch.records:
        if each["kind"] == "alarm" and each["type"] != "outlier":
            log.info(
                "Alarm %s: %s", "opened" if each["phase"] == "open" else "cleared", each["message"]
            )


class _Unit:
    def __init__(
        self,
        config: Config,
        broker: Broker,
        version: str,
        driver: Driver,
        stream: Stream,
        state_dir: Path | None,
        out: RecordLog | None,
        duration_s: float | None,
    ):
        self.origin, layout = stream.origin, driver.layout
        source: Source = "simulation" if config.simulation else "sensors"
        pace = config.simulation.pace if config.simulation else None

        self.standing_problem: str | None = None
        self._out = out
        self._storage = Storage(state_dir, config, stream, layout, source) if state_dir else None
        outbox = state_dir / "outbox.sqlite" if state_dir else None
        self._spool = Spool(self.origin.stream, outbox, config.outbox)
        heartbeat = Heartbeat(self.origin, version, source, len(layout.sensor_channels))
        self._publisher = UnitPublisher(
            broker, heartbeat, self._spool, self.vitals, config.mqtt.encoding
        )
        self._watchdog = Watchdog()
        self._progress = _Progress(pace or 1.0)
        self._logged: dict[str, str] = {}

        sinks: list[Sink] = [self._progress.take, self._publisher.take]
        sinks += [each.take for each in (self._storage, out) if each]
        sinks += [_log_alarms, self._log_problems, self._watchdog.take]
        tap = self._storage.recorder.record if self._storage else None
        self._service = Service(driver, stream, sinks, pace, duration_s, tap)

    async def run(self) -> None:
        closing: list[asyncio.Task[None]] = []

        async def produce() -> None:
            if self._storage:
                await self._storage.restore()
            await self._service.run()
            # While the last records go out, since neither should wait for the other.
            closing.extend(
                asyncio.create_task(each.close()) for each in (self._storage, self._out) if each
            )

        await self._publisher.serve(produce)
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*closing), CLOSING_S)

    def stop(self) -> None:
        self._watchdog.notify("STOPPING=1")
        self._service.stop()

    def vitals(self) -> Vitals:
        progress, storage = self._progress, self._storage
        recorder = storage.recorder if storage else None
        return Vitals(
            snapshot=progress.latest.snapshot,
            start_unix_s=progress.latest.start_unix_s,
            samples=progress.samples,
            records=dict(progress.records),
            idle_s=time.monotonic() - progress.moved_s,
            lag_s=progress.lag_s,
            delivery=self._publisher.delivery(),
            disk_problems=self._disk_problems(),
            damaged_files=self._spool.damaged_files + (storage.damaged_files if storage else 0),
            recording_bytes=recorder.bytes_on_disk if recorder else 0,
            unrecorded_s=recorder.unrecorded_s if recorder else 0.0,
        )

    def _disk_problems(self) -> dict[str, str]:
        problems = {"outbox": self.standing_problem or self._spool.problem}
        problems["out"] = self._out.problem if self._out else None
        problems |= self._storage.problems if self._storage else {}
        return {part: text for part, text in problems.items() if text}

    async def _log_problems(self, _: Batch) -> None:
        before, self._logged = self._logged, self._disk_problems()
        for part in self._logged.keys() - before.keys():
            log.warning("Disk problem: %s Sampling and publishing go on.", self._logged[part])
        for part in before.keys() - self._logged.keys():
            log.info("The disk works again for the %s.", part)


class _Progress:
    def __init__(self, pace: float):
        self.latest = Batch()
        self.samples = 0
        self.records: Counter[str] = Counter()
        self.moved_s = time.monotonic()
        self.lag_s = 0.0
        self._pace = pace
        self._least_delay_s = math.inf

    async def take(self, batch: Batch) -> None:
        self.latest, self.moved_s = batch, time.monotonic()
        self.samples += batch.samples
        self.records.update(record["kind"] for record in batch.records)
        delay_s = self.moved_s - batch.until_s / self._pace
        self._least_delay_s = min(self._least_delay_s, delay_s)
        self.lag_s = delay_s - self._least_delay_s
