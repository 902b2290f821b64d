from typing import Annotated

import typer

from railmon.commands.fuse import ModelFile
from railmon.commands.options import Html, Out

INTERVALS_DAYS = (1.0, 7.0, 14.0, 28.0, 56.0)


def _within_a_year(intervals: list[float] | None) -> list[float] | None:
    if not all(0.01 <= each <= 364 for each in intervals or ()):
        raise typer.BadParameter("it must be from 0.01 to 364 days")
    return intervals


def plan(
    model: ModelFile,
    interval: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DAYS",
            callback=_within_a_year,
            help="Between passes; repeatable.  [default: 1, 7, 14, 28, 56]",
        ),
    ] = None,
    out: Out = None,
    html: Html = None,
) -> None:
    """Show how the band's width depends on how often a train passes."""
    from drivers.files.fusion_model import read_model
    from edge import outputs
    from railmon import fusing
    from railmon.reporting import write_page
    from railmon.terminal import say, say_notes

    fusing.check_outputs([out], html, [model])
    fitted = read_model(model)
    records = fusing.plan_records(fitted, interval or INTERVALS_DAYS)
    with outputs.writing(out) as file:
        if file:
            outputs.write_records(file, records)
    if html:
        from depot.report.plan import sections

        write_page(html, "How often to measure", sections(records))
    lines = [
        f"{model}: width of the 95 % band, ln(high/low), after a recording-car run",
        *fusing.plan_lines(records),
    ]
    say(lines, out == outputs.STANDARD_OUTPUT)
    say_notes(fusing.unused_by(fitted))
