from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Out


def inspection(
    profile: Annotated[
        Path,
        typer.Argument(
            metavar="PROFILE", help="Chainage and the left and right level; optional alignment."
        ),
    ],
    line: Annotated[str, typer.Option(metavar="NAME", help="The line's name in the route.")],
    time: Annotated[str, typer.Option(metavar="DATE", help="Of the run, as 2026-03-01.")],
    csv: Annotated[
        Path | None, typer.Option(metavar="OBS.csv", help="Add the rows to this file, or make it.")
    ] = None,
    map_: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="NAME=COLUMN",
            help="Repeatable: distance, km, metres, left, right, alignment, "
            "left_alignment, right_alignment.",
        ),
    ] = None,
    shift: Annotated[
        float, typer.Option(metavar="METRES", help="Added to the chainage, to give the route's.")
    ] = 0,
    reverse: Annotated[
        bool, typer.Option("--reverse", help="The route's chainage is --shift less the file's.")
    ] = False,
    out: Out = None,
) -> None:
    """Turn a recording car's profile into an observation of each segment."""
    from edge import outputs
    from railmon import inspecting
    from railmon.terminal import say, say_notes

    outputs.refuse_overwriting([csv, out], [profile])
    found = inspecting.inspect(profile, line, time, map_ or [], shift, reverse)
    added = inspecting.add_to(csv, found.records) if csv else 0
    with outputs.writing(out) as file:
        if file:
            outputs.write_records(file, found.records)

    first, last = found.records[0]["segment"], found.records[-1]["segment"]
    lines = [
        f"{profile}: {len(found.records)} segments, {first} to {last}; left out as partly "
        f"covered: {found.partly_covered}",
        *inspecting.worst_lines(found.records),
    ]
    if csv:
        lines.append(f"rows added to {csv}: {added}; already there: {len(found.records) - added}")
    say(lines, out == outputs.STANDARD_OUTPUT)
    say_notes(found.notes)
