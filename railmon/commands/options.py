"""Options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the records as JSON Lines; - is standard output."),
]
Html = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the plots as one page.")]
RouteFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The lines of the network, as GeoJSON.")
]
ConfigFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML configuration.")]
Duration = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", callback=positive, help="Stop after this much of the ride."),
]
