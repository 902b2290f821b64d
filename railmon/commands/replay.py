from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import (
    ConfigFile,
    Dates,
    Gps,
    Html,
    Log,
    Mappings,
    Out,
    Rate,
    RouteFile,
    Units,
    mapping,
    positive,
)


def replay(
    log: Log,
    config: ConfigFile = None,
    gps: Gps = None,
    route: RouteFile = None,
    align_to: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Line up with this --profile of an earlier pass."),
    ] = None,
    mappings: Mappings = None,
    rate: Rate = None,
    units: Units = None,
    dates: Dates = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Publish to mqtt://HOST[:PORT].")
    ] = None,
    pace: Annotated[
        float | None,
        typer.Option(metavar="X", callback=positive, help="Run at X times real time."),
    ] = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the rails' profile as CSV.")
    ] = None,
    out: Out = None,
    html: Html = None,
    name: Annotated[
        str | None, typer.Option(metavar="UNIT", help="The unit's name in the records.")
    ] = None,
    block: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", callback=positive, help="Block length; it changes no result."
        ),
    ] = None,
) -> None:
    """Run the on-board analysis on a recorded log."""
    from drivers.replay import ReplayOptions
    from railmon.replaying import Destinations, replay_log

    options = ReplayOptions(gps, mapping(mappings), rate, units)
    files = {"route.file": route, "route.reference": align_to}
    replay_log(
        log, options, config, Destinations(out, profile, broker, html, name), pace, block, files
    )
