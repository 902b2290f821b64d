from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import ConfigFile, Port


def depot(
    config: ConfigFile = None,
    database: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|URL",
            help="SQLite's file, or postgresql://….  [default: railmon-depot.sqlite]",
        ),
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="The fleet's broker.  [default: one inside]")
    ] = None,
    broker_port: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of the broker inside.  [default: 1883, or any free]"),
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="[default: 127.0.0.1:8080]")
    ] = None,
    port: Port = None,
    share_group: Annotated[
        str | None, typer.Option(metavar="NAME", help="Share the load with this group's depots.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From railmon calibrate fusion.")
    ] = None,
    set_password: Annotated[
        str | None, typer.Option(metavar="USER", help="Add a user or change a password, and exit.")
    ] = None,
    remove_user: Annotated[
        str | None, typer.Option(metavar="USER", help="Remove a user, and exit.")
    ] = None,
) -> None:
    """Store, fuse and show a fleet's records, until SIGINT or SIGTERM."""
    from railmon.extras import require_depot

    require_depot()
    from railmon import shore

    settings = shore.configured(
        config,
        port,
        depot={
            "database": database,
            "listen": listen,
            "broker_port": broker_port,
            "share_group": share_group,
        },
        mqtt={"url": broker},
        fusion={"model": model and str(model)},
    )
    if set_password is not None or remove_user is not None:
        shore.change_users(settings, set_password, remove_user)
    else:
        shore.serve(settings)
