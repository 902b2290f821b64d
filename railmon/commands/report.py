from pathlib import Path
from typing import Annotated

import typer

MOST_RECORDS = 1_000_000


def report(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULTS.jsonl...", help="The --out of any command.")
    ],
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The page.  [default: the first input, as .html]"),
    ] = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The replay's --profile, to draw as well.")
    ] = None,
) -> None:
    """Draw records as one page that needs no network."""
    from drivers.files.profile import read_survey
    from drivers.files.records import read_records
    from drivers.interface import InputError
    from edge import outputs
    from railmon.extras import require
    from railmon.reporting import write_page
    from railmon.terminal import say

    require("A report", "plotly")
    from depot.report import contents, exceptions
    from depot.report import profile as profile_plots

    read = [read_records(path, MOST_RECORDS) for path in results]
    html = html or results[0].with_suffix(".html")
    outputs.refuse_overwriting([html], [*results, profile])
    records = [record for own, _ in read for record in own]
    survey = read_survey(profile, with_alignment=False) if profile else None
    rails = profile_plots.sections(survey.distance_m, survey.height_m) if survey else []
    names = ", ".join(path.name for path in results)
    try:
        sections = contents.sections_of(records, rails) + exceptions.inventory(records)
        write_page(html, names, sections)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{names}: a record lacks a field, or has one of another type ({error!r:.100}). Give "
            "the records as railmon wrote them."
        ) from None
    titles = ", ".join(dict.fromkeys(each.title.split(",")[0].lower() for each in sections))
    say([f"{html}: {len(records):,} records; {titles}"], html == outputs.STANDARD_OUTPUT)
    if notes := [f"Note: {note}" for _, own in read for note in own]:
        say(notes, to_stderr=True)
