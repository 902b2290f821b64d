from pathlib import Path
from typing import Annotated

import typer


def report(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULTS.jsonl", help="The --out of any command.")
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
    from railmon.reporting import MOST_RECORDS, first_mistyped, write_report
    from railmon.terminal import say, say_notes

    require("A report", "plotly")
    from depot.report import profile as profile_plots

    for path in results:
        if path.is_dir() or path.suffix.lower() in (".zip", ".mcap"):
            raise InputError(
                f"{path} is a log, not records. Run: railmon replay {path} --html FILE"
            )
    read = [read_records(path, MOST_RECORDS) for path in results]
    html = html or results[0].with_suffix(".html")
    outputs.refuse_overwriting([html], [*results, profile])
    records = [record for own, _ in read for record in own]
    survey = read_survey(profile, with_alignment=False) if profile else None
    rails = profile_plots.sections(survey.distance_m, survey.height_m) if survey else []
    names = ", ".join(path.name for path in results)
    try:
        sections = write_report(html, names, records, rails)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        lacking = f"lacks the field {error}" if isinstance(error, KeyError) else "cannot be drawn"
        cause = first_mistyped(results) or f"{names}: a record {lacking}"
        raise InputError(f"{cause}. Give the records as railmon wrote them.") from None
    titles = ", ".join(dict.fromkeys(each.title.split(",")[0].lower() for each in sections))
    say([f"{html}: {len(records):,} records; {titles}"], html == outputs.STANDARD_OUTPUT)
    say_notes(note for _, own in read for note in own)
