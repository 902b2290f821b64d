from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Dates


def route(
    log: Annotated[
        Path, typer.Argument(metavar="FILE", help="NMEA, GPX, or CSV with time, lat and lon.")
    ],
    name: Annotated[
        str | None, typer.Option(help="Of the line, and so of its segments. Default: the log's.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the GeoJSON here; - is standard output. Default: the log's name with "
            ".geojson, in this folder.",
        ),
    ] = None,
    dates: Dates = None,
) -> None:
    """Make a route from a position log."""
    from drivers.files.route import name_problem
    from drivers.interface import InputError
    from edge import outputs
    from railmon.positions import PositionLog
    from railmon.routing import MadeRoute
    from railmon.terminal import progress_bar, say

    positions = PositionLog(log)
    stem = Path(log.name.removesuffix(".gz")).stem or "route"
    name = (stem if name is None else name).strip()
    if problem := name_problem(name):
        raise InputError(f"The line's name {name!r} {problem}. Give another with --name.")
    target = out or Path(f"{stem}.geojson")
    if out is None and target.exists():
        raise InputError(f"{target} exists. Name a file with --out, or this one to replace it.")
    outputs.refuse_overwriting([target], positions.paths)
    with progress_bar("Reading") as show:
        made = MadeRoute(positions, name, show)
    with outputs.writing(target) as file:
        assert file is not None
        file.write(made.geojson())

    to_stdout = target == outputs.STANDARD_OUTPUT
    title = f"Route from {log}" + ("" if to_stdout else f", written to {target}")
    say([title, *made.summary(), *(f"Note: {note}" for note in positions.notes())], to_stdout)
