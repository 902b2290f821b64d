from typing import Annotated

import typer

from railmon.commands.options import Duration, Port


def demo(
    port: Port = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the dashboard's address.")
    ] = False,
    duration: Duration = None,
) -> None:
    """Open the dashboard on three simulated trains, with a broker, on this machine."""
    from railmon.extras import require_depot

    require_depot()
    print("Simulating a year of history…", flush=True)
    import asyncio

    from railmon.demo.running import demonstrate

    asyncio.run(demonstrate(duration, port, not no_browser))
