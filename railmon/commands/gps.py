from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Dates, Out, RouteFile

RECORDS_PER_WRITE = 1000


def gps(
    log: Annotated[
        Path, typer.Argument(metavar="FILE", help="NMEA, GPX, or CSV with time, lat and lon.")
    ],
    route: RouteFile = None,
    out: Out = None,
    dates: Dates = None,
) -> None:
    """Decode a position log into fix records, and place them on a route."""
    from edge import outputs
    from railmon.positions import PositionLog
    from railmon.terminal import progress_bar, say

    positions = PositionLog(log)
    outputs.refuse_overwriting([out], [*positions.paths, route])
    records, matching, route_notes = positions.records(), None, []
    if route:
        from drivers.files.route import read_route
        from pipelines.route.network import Network
        from railmon.matching import RouteMatching

        positions.require_times()
        given = read_route(route)
        matching, route_notes = RouteMatching(Network(given.lines)), given.notes
        records = matching.records(positions.timed())
    # Read before the output is opened, so that a file of the wrong kind leaves it as it was.
    batch = list(islice(records, RECORDS_PER_WRITE))
    count, first, last = 0, None, None
    with outputs.writing(out) as file, progress_bar("Decoding") as show:
        while batch:
            if file:
                outputs.write_records(file, batch)
            count += len(batch)
            if times := [record["time"] for record in batch if record["time"]]:
                first, last = first or times[0], times[-1]
            show(positions.share_read)
            batch = list(islice(records, RECORDS_PER_WRITE))

    found = {0: "no fix", 1: "1 fix"}.get(count, f"{count:,} fixes")
    span = f", from {first} to {last}" if first else ""
    notes = (f"Note: {note}" for note in positions.notes() + route_notes)
    placed = matching.summary() if matching else []
    say([f"{log}: {found}{span}", *placed, *notes], out == outputs.STANDARD_OUTPUT)
