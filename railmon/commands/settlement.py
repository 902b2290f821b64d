from pathlib import Path
from typing import Annotated, Any

import typer

from railmon.commands.options import Dates, Html, Out, positive


def _amount(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, callback=positive, help=words)


def settlement(
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA.csv",
            help="Columns cycles or date, strain or settlement_mm, and optionally tamping.",
        ),
    ],
    limit: Annotated[float | None, _amount("STRAIN", "Where life ends, such as 0.0125.")] = None,
    limit_mm: Annotated[float | None, _amount("MM", "The same, as a settlement.")] = None,
    depth_mm: Annotated[float | None, _amount("MM", "Of the ballast; 300 unless given.")] = None,
    cycles_per_day: Annotated[float | None, _amount("N", "The traffic, in axles.")] = None,
    mgt_per_year: Annotated[
        float | None, _amount("MGT", "The traffic, in million gross tonnes.")
    ] = None,
    delay: Annotated[float | None, _amount("CYCLES", "Give the risk of waiting so long.")] = None,
    delay_days: Annotated[float | None, _amount("DAYS", "The same, in days.")] = None,
    horizon: Annotated[
        float | None, _amount("CYCLES", "How far to look; 1e8 unless given.")
    ] = None,
    cov: Annotated[
        float | None, _amount("SHARE", "A measurement's relative error; 0.05 unless given.")
    ] = None,
    reference_eol: Annotated[
        float | None, _amount("CYCLES", "Give the prognostic error against this end of life.")
    ] = None,
    hindsight: Annotated[
        bool, typer.Option("--hindsight", help="Take rpe over all later measurements.")
    ] = False,
    preset: Annotated[
        str | None,
        typer.Option(metavar="default|paper", help="paper: the published filter and noise."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the random numbers.")] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file with a settlement table.")
    ] = None,
    out: Out = None,
    html: Html = None,
    dates: Dates = None,
) -> None:
    """Forecast when settling ballast will reach a limit."""
    from edge import outputs
    from railmon.reporting import Outcome
    from railmon.settling import forecast_file, settings_from, summary
    from railmon.terminal import progress_bar

    outcome = Outcome(out, html)
    options = {
        "limit": limit,
        "limit_mm": limit_mm,
        "ballast_depth_mm": depth_mm,
        "cycles_per_day": cycles_per_day,
        "mgt_per_year": mgt_per_year,
        "delay_cycles": delay,
        "delay_days": delay_days,
        "horizon_cycles": horizon,
        "measurement_cov": cov,
        "reference_eol": reference_eol,
        "hindsight": hindsight or None,
        "preset": preset,
        "seed": seed,
    }
    settings = settings_from(config, options)
    outputs.refuse_overwriting([out, html], [data, config])
    with progress_bar("Forecasting") as show:
        found = forecast_file(data, settings, show)
    lines = summary(data, found.records)
    outcome.give(f"Settlement of {data.name}", found.records, lines, found.notes)
