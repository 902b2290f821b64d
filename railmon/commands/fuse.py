from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Dates, Html, Out, positive

ObservationFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="OBS.csv",
        help="Columns time, segment, source, top6_mm, align10_mm; or the --out of replay or run.",
    ),
]
ModelFile = Annotated[Path, typer.Option(metavar="FILE", help="From railmon calibrate fusion.")]


def _within_a_century(days: float | None) -> float | None:
    if (positive(days) or 0) > 36_500:
        raise typer.BadParameter("it must be at most 36500")
    return days


def fuse(
    observations: ObservationFiles,
    model: ModelFile,
    top6_limit: Annotated[
        float | None, typer.Option(metavar="MM", callback=positive, help="[default: 12]")
    ] = None,
    align10_limit: Annotated[
        float | None, typer.Option(metavar="MM", callback=positive, help="[default: 10]")
    ] = None,
    horizon: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS",
            callback=_within_a_century,
            help="Days to the limit are null past this.  [default: 1095]",
        ),
    ] = None,
    forecast: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS", callback=_within_a_century, help="Add weekly forecasts this far ahead."
        ),
    ] = None,
    out: Out = None,
    html: Html = None,
    dates: Dates = None,
) -> None:
    """Give each segment's fused state after every observation."""
    from drivers.files.fusion_model import read_model
    from edge import outputs
    from edge.messages import Record
    from pipelines.fusion.settings import FusionSettings
    from pipelines.results import Flag
    from railmon import fusing
    from railmon.reporting import write_page
    from railmon.terminal import progress_bar, say, say_notes

    fusing.check_outputs([out], html, [*observations, model])
    given = {
        "top6_limit_mm": top6_limit,
        "align10_limit_mm": align10_limit,
        "horizon_days": horizon,
    }
    settings = FusionSettings.model_validate({key: v for key, v in given.items() if v is not None})
    fitted, found = read_model(model), fusing.observations_in(observations)

    def records_of(segment: str) -> tuple[list[Record], list[Record]]:
        case = fitted, segment, found.histories[segment], settings
        ahead = fusing.forecast_records(*case, forecast) if forecast else []
        return fusing.state_records(*case), ahead

    latest, count, maintained = [], 0, 0
    with outputs.writing(out) as file, progress_bar("Fusing") as progress:
        for done, segment in enumerate(found.histories, 1):
            records, ahead = records_of(segment)
            latest.append(records[-1])
            count += len(records)
            maintained += any(Flag.LIKELY_MAINTENANCE in each["flags"] for each in records)
            if file:
                outputs.write_records(file, records + ahead)
            progress(done / len(found.histories))
    if html:
        from depot.report.fusion import sections

        drawn = list(latest)  # Only the most urgent are plotted, so only they need a history.
        for state in fusing.most_urgent(latest):
            records, ahead = records_of(state["segment"])
            drawn = records[:-1] + drawn + ahead
        write_page(html, "Fused state", sections(drawn))

    over = sum((each["limit_probability"] or 0) > 0.5 for each in latest)
    lines = [
        f"{fusing.listed(observations)}: {count:,} observations of {len(latest):,} segments",
        f"likely over a limit (Top6 {settings.top6_limit_mm:g} mm, Align10 "
        f"{settings.align10_limit_mm:g} mm): {over}; with likely maintenance not on record: "
        f"{maintained}",
        f"nearest a limit, with 95 % bands (– is unknown, or past {settings.horizon_days:g} days):",
        *fusing.urgent_lines(latest),
    ]
    say(lines, out == outputs.STANDARD_OUTPUT)
    say_notes(found.notes + fusing.unused_by(fitted))
