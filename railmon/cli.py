"""The `railmon` command."""

import logging
import os
import sys
from typing import Annotated

import typer

from railmon import __version__
from railmon.commands import (
    align,
    calibrate_fusion,
    calibrate_noise,
    calibrate_stiffness,
    circuits,
    demo,
    depot,
    detect,
    doctor,
    export,
    fuse,
    gps,
    inspection,
    plan,
    replay,
    report,
    route,
    run,
    settlement,
    simulate,
)

app = typer.Typer(
    help="Track and ride monitoring from a service train.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    replay.replay,
    report.report,
    export.export,
    run.run,
    depot.depot,
    doctor.doctor,
    simulate.simulate,
    gps.gps,
    route.route,
    detect.detect,
    align.align,
    inspection.inspection,
    fuse.fuse,
    plan.plan,
    settlement.settlement,
    circuits.circuits,
):
    app.command()(command)

calibrate = typer.Typer(help="Fit a model to what you have measured.", no_args_is_help=True)
for fit in (calibrate_stiffness.stiffness, calibrate_noise.noise, calibrate_fusion.fusion):
    calibrate.command()(fit)
app.add_typer(calibrate, name="calibrate")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"railmon {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(message)s")


def main() -> None:
    # The matrices are tiny: further BLAS threads only spin, and take the cores from acquisition.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="railmon")
    except Exception as error:
        from drivers.interface import InputError
        from edge.link_errors import LinkError
        from edge.logs import flush_logs

        if not isinstance(error, InputError | LinkError | OSError):
            raise
        flush_logs()
        print(f"railmon: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
