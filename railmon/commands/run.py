from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Duration, Out


def run(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The unit's TOML configuration.")],
    out: Out = None,
    duration: Duration = None,
) -> None:
    """Run the on-board service, until SIGINT or SIGTERM."""
    import asyncio
    import logging
    import signal
    import sys

    # Until the service takes over, there is nothing to flush.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from drivers.interface import InputError
    from edge import outputs
    from edge.config import load_config
    from edge.logs import configure_logging
    from edge.record_log import RecordLog
    from edge.references import files_of
    from edge.unit import run_unit
    from railmon import __version__

    settings = load_config(config)
    if not (settings.sensors or settings.simulation):
        raise InputError(f"{config} names no source of samples. Add [[sensors]] or [simulation].")
    profile = settings.simulation.profile if settings.simulation else None
    outputs.refuse_overwriting([out], [config, profile, *files_of(settings).values()])
    configure_logging(logging.INFO)
    broker, record_log = settings.mqtt.broker(), RecordLog(out) if out else None
    state_dir = settings.unit.state_dir
    asyncio.run(run_unit(settings, broker, __version__, state_dir, record_log, duration))
