"""A replay from its log to its files, its broker and its summary."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from drivers.files.toml import validated
from drivers.interface import Driver, InputError
from drivers.recording.driver import RecordingDriver
from drivers.recording.pacing import JoiningDriver, PacedDriver
from drivers.replay import BLOCK_S, ReplayOptions
from edge import outputs
from edge.broker import Broker
from edge.config import UnitSettings, load_config
from edge.messages import Encoding, Record
from edge.service import Service, Sink, in_thread
from edge.stream import Batch
from railmon import __version__
from railmon.extras import require
from railmon.reporting import MOST_RECORDS, write_report
from railmon.runs import Run, is_recorded, open_log
from railmon.summary import Summary
from railmon.terminal import progress_bar, say, say_notes

PACED_BLOCKS_PER_S = 10


@dataclass(frozen=True)
class Destinations:
    records: Path | None
    profile: Path | None
    broker_url: str | None
    page: Path | None
    unit: str | None
    """The name to give the records, in place of their own."""


def replay_log(
    log: Path,
    options: ReplayOptions,
    config: Path | None,
    to: Destinations,
    pace: float | None,
    block_s: float | None,
    files: dict[str, Path | None],
) -> None:
    if to.page:
        require("--html", "plotly")
    if to.page == outputs.STANDARD_OUTPUT:
        raise InputError("--html needs the name of a file.")
    if to.unit is not None:
        validated(UnitSettings, {"name": to.unit}, "--name")
    uplink = None if to.broker_url is None else _uplink(to.broker_url, config)
    if block_s and is_recorded(log):
        raise InputError(f"{log} is replayed in the blocks that were recorded. Leave out --block.")
    block_s = block_s or (min(BLOCK_S, pace / PACED_BLOCKS_PER_S) if pace else BLOCK_S)
    opened = open_log(log, options, config, block_s, files)
    if to.profile and len(opened.runs) > 1:
        raise InputError(
            f"{log} has {len(opened.runs)} streams, and a profile is of one. Copy that stream's "
            "files to a folder of their own, or leave out --profile."
        )
    outputs.refuse_overwriting(
        [to.records, to.profile, to.page], [*opened.paths, options.gps, config]
    )

    say_notes(opened.notes)
    with _Files(to, bool(opened.runs[0].references.lines)) as written:
        for run in opened.runs:
            _replay_run(replace(run, unit=to.unit or run.unit), written, uplink, pace)
    if to.page:
        write_report(to.page, log.name, written.kept)
        if written.unkept:
            say_notes([f"{to.page} leaves out the last {written.unkept:,} records."])


@dataclass(frozen=True)
class _Uplink:
    broker: Broker
    encoding: Encoding


def _uplink(url: str, config: Path | None) -> _Uplink:
    """The configuration's certificates and password go only to the broker that they are for."""
    try:
        broker = Broker.from_url(url)
    except ValueError as error:
        raise InputError(f"--broker: {error}.") from None
    settings = load_config(config).mqtt
    if str(broker) == str(Broker.from_url(settings.url)) and not broker.username:
        return _Uplink(settings.broker(), settings.encoding)
    return _Uplink(broker, "json")


class _Files(ExitStack):
    """Opened at the last moment, so that a broker that cannot be reached costs no older file."""

    def __init__(self, to: Destinations, on_route: bool):
        super().__init__()
        self.to, self._on_route = to, on_route
        self.kept: list[Record] = []
        self.unkept = 0
        self._records: TextIO | None = None
        self._profile: TextIO | None = None

    def open(self) -> None:
        if not (self._records or self._profile):
            self._records = self.enter_context(outputs.writing(self.to.records))
            self._profile = self.enter_context(outputs.writing(self.to.profile))
            if self._profile:
                self._profile.write(outputs.profile_headings(self._on_route))

    def write(self, batch: Batch) -> None:
        if self.to.page and len(self.kept) < MOST_RECORDS:
            self.kept += batch.records
        elif self.to.page:
            self.unkept += len(batch.records)
        if self._records:
            outputs.write_records(self._records, batch.records)
        if self._profile:
            outputs.write_profile(self._profile, batch.profile, self._on_route)


def _replay_run(run: Run, files: _Files, uplink: _Uplink | None, pace: float | None) -> None:
    driver, stream, to = run.driver, run.new_stream(bool(files.to.profile)), files.to
    lacking = stream.analysis.lacking
    if to.profile and "roughness" in lacking:
        raise InputError(f"{run.title} gives no profile: that needs {lacking['roughness']}.")

    publisher = None
    if uplink:  # Only now, because most replays can do without the MQTT library.
        from edge.delivery.heartbeat import Heartbeat
        from edge.delivery.publisher import ReplayPublisher

        sensors = len(driver.layout.sensor_channels)
        heartbeat = Heartbeat(stream.origin, __version__, "replay", sensors)
        publisher = ReplayPublisher(uplink.broker, heartbeat, uplink.encoding)
    summary = Summary()
    failures: list[InputError] = []

    async def analyse() -> None:
        with _keeping(files, run, summary) as keep, _paced(run, pace) as (source, service_pace):
            sinks = [keep, publisher.take] if publisher else [keep]
            service = Service(source, stream, sinks, service_pace)
            await service.run()
        failures.extend(filter(None, [service.input_error]))

    asyncio.run(publisher.serve(analyse) if publisher else analyse())

    layout = driver.layout
    extent = summary.extent()
    if run.first_elapsed_s:
        extent = f"from {run.first_elapsed_s:.1f} s to {extent}"
    lines = [f"{run.title}: {extent}, {layout.rate_hz:.5g} Hz, {', '.join(layout.channels)}"]
    lines += [*run.assumptions, *summary.lines(lacking)]
    if uplink:
        lines.append(f"Published to {uplink.broker} as unit {stream.origin.unit}.")
    say(lines, to_stderr=outputs.STANDARD_OUTPUT in (to.records, to.profile))
    say_notes(driver.notes() + summary.notes())
    if uplink and run.references.lines and stream.analysis.start_unix_s is None:
        say_notes(["The log has no date, so a depot stores these passes but cannot fuse them."])
    if failures:
        raise InputError(f"{failures[0]} The results up to that point stand.")


@contextmanager
def _paced(run: Run, pace: float | None) -> Iterator[tuple[Driver, float | None]]:
    """The service paces by elapsed time, and would sit out the days that a recording lacks."""
    if not isinstance(run.driver, RecordingDriver):
        yield run.driver, pace
    elif pace:
        with closing(PacedDriver(run.driver, pace)) as driver:
            yield driver, None
    else:
        yield JoiningDriver(run.driver), None


@contextmanager
def _keeping(files: _Files, run: Run, summary: Summary) -> Iterator[Sink]:
    files.open()
    with progress_bar("Replaying") as show_progress:

        def keep(batch: Batch) -> None:
            summary.add(batch)
            show_progress(run.share_read)
            files.write(batch)

        yield in_thread(keep)
