"""Options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


def _date_order(context: typer.Context, order: str | None) -> str | None:
    """Holds for every table that the command reads, so the command need not pass it on."""
    from drivers.files.dates import ORDERS, date_order

    if order is not None and order.lower() not in ORDERS:
        raise typer.BadParameter(f"it must be one of {', '.join(ORDERS)}")
    context.with_resource(date_order(order and order.lower()))
    return order


def mapping(pairs: list[str] | None) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs or []:
        channel, _, column = (part.strip() for part in pair.partition("="))
        if not column:
            raise typer.BadParameter(f"{pair!r} is not CHANNEL=COLUMN", param_hint="--map")
        if columns.setdefault(channel.lower(), column) != column:
            raise typer.BadParameter(f"{channel} is mapped twice", param_hint="--map")
    return columns


Log = Annotated[
    Path,
    typer.Argument(
        metavar="LOG",
        help="A CSV file, a phone app's export (folder or zip), or a unit's MCAP file or folder.",
    ),
]
Gps = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Take speed and position from a CSV, NMEA or GPX file."),
]
Mappings = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="CHANNEL=COLUMN", help="Say what a column is; repeatable."),
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The sample rate of a log without times.")
]
Units = Annotated[
    str | None,
    typer.Option(metavar="UNIT", help="Of the accelerations: m/s2, g, mg, or counts as 16384/g."),
]
Dates = Annotated[
    str | None,
    typer.Option(
        metavar="ORDER", callback=_date_order, help="Of dates such as 01/03/2026: dmy, mdy or ymd."
    ),
]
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
Port = Annotated[int | None, typer.Option(metavar="N", min=0, max=65_535, help="The dashboard's.")]
