from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Dates, Html, Out, positive


def circuits(
    log: Annotated[
        Path, typer.Argument(metavar="LOG.csv", help="Columns time, rain and one per section.")
    ],
    section: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The section to diagnose.")
    ] = None,
    same_track: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A neighbour on the same track; repeatable."),
    ] = None,
    other_track: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A neighbour on another track; repeatable."),
    ] = None,
    failure_current: Annotated[
        float | None,
        typer.Option(
            metavar="AMPERES", callback=positive, help="Below this a clear section shows occupied."
        ),
    ] = None,
    layout: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Many sections and the settings, as TOML, instead."),
    ] = None,
    repairs: Annotated[
        list[str] | None,
        typer.Option("--repair", metavar="[SECTION=]TIME", help="Declare a repair; repeatable."),
    ] = None,
    out: Out = None,
    html: Html = None,
    dates: Dates = None,
) -> None:
    """Diagnose track circuits and forecast their failure."""
    from drivers.files.circuits import layout_around, read_circuit_log, read_layout
    from drivers.interface import InputError
    from edge import outputs
    from railmon.circuit_diagnosis import diagnose
    from railmon.circuit_summary import summary, unused_repairs, with_repairs
    from railmon.reporting import Outcome
    from railmon.terminal import progress_bar

    outcome = Outcome(out, html)
    if layout and (section or same_track or other_track or failure_current):
        raise InputError("--layout names the sections and their failure current. Give it alone.")
    if layout:
        place = read_layout(layout)
    elif section and failure_current:
        place = layout_around(section, same_track or [], other_track or [], failure_current)
    else:
        raise InputError("Give --section and --failure-current, or --layout.")
    place = with_repairs(place, repairs or [])
    data = read_circuit_log(log, place)
    outputs.refuse_overwriting([out, html], [log, layout])
    with progress_bar("Diagnosing") as show:
        records = diagnose(place, data.times_s, data.rain, data.currents_a, data.is_utc, show)
    notes = data.notes + unused_repairs(place, data.times_s)
    outcome.give(f"Track circuits of {log.name}", records, summary(log, place, records), notes)
