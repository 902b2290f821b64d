"""All the checks that a configuration calls for, in order."""

import time
from collections.abc import Iterator
from pathlib import Path

from drivers.interface import InputError
from edge.config import Config
from edge.doubts import doubts_about
from edge.references import files_of, read_references
from railmon.doctor.finding import Finding
from railmon.doctor.gps import check_console, check_fix
from railmon.doctor.sensors import check_buses, check_sensors
from railmon.doctor.system import check_broker, check_disk

ROOT = Path("/")


def findings(config: Config) -> Iterator[Finding]:
    if config.simulation:
        yield Finding("warn", "sensors", "[simulation] is in use. Remove it to read real sensors.")
    elif not config.sensors:
        yield Finding("FAIL", "sensors", "None is configured. Add a [[sensors]] table.")
    else:
        yield from check_buses(config.sensors, ROOT)
        yield from check_sensors(config.sensors, time, ROOT)
        if config.gps is None:
            yield Finding(
                "warn", "gps", "None is configured. Add [gps] for time and track results."
            )
        else:
            if config.gps.port:
                yield from check_console(config.gps.port, ROOT)
            yield from check_fix(config.gps)
    yield from (Finding("warn", "settings", each) for each in doubts_about(config))
    yield from _check_references(config)
    yield from check_broker(config.mqtt)
    yield from check_disk(config.unit.state_dir, config.recorder)


def _check_references(config: Config) -> Iterator[Finding]:
    if files := files_of(config):
        try:
            _, notes = read_references(config)
        except InputError as error:
            yield Finding("FAIL", "files", str(error))
        else:
            yield Finding("ok", "files", f"Read {', '.join(files)}.")
            yield from (Finding("warn", "files", note) for note in notes)
