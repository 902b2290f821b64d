from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Html, Out

MAX_ALARMS_SHOWN = 20


class Preset(StrEnum):
    DEFAULT = "default"
    PAPER = "paper"


def detect(
    series: Annotated[
        Path,
        typer.Argument(metavar="SERIES.csv", help="Column value; optional time and speed_mps."),
    ],
    preset: Annotated[
        Preset, typer.Option(help="paper: the published rules, which cry wolf every few hours.")
    ] = Preset.DEFAULT,
    false_alarms_per_1000_h: Annotated[
        float | None,
        typer.Option(metavar="RATE", help="False changes allowed in 1,000 running hours; else 1."),
    ] = None,
    out: Out = None,
    html: Html = None,
) -> None:
    """Find outliers and changes in a series, by Bayes factors."""
    from drivers.files.series import read_series
    from drivers.interface import InputError
    from edge import outputs
    from pipelines.alarms import paper
    from pipelines.alarms.changes.watch import WARM_UP
    from railmon.detection import alarms_in, series_records
    from railmon.reporting import Outcome, write_page
    from railmon.terminal import alarm_line, say

    published = preset == Preset.PAPER
    if published and false_alarms_per_1000_h is not None:
        raise InputError("--preset paper has fixed rules. Leave out --false-alarms-per-1000-h.")
    rate = 1.0 if false_alarms_per_1000_h is None else false_alarms_per_1000_h
    Outcome(out, html)  # Refuses what cannot be given. The page needs more than the records.
    data = read_series(series)
    outputs.refuse_overwriting([out, html], [series])
    found = alarms_in(data.elapsed_s, data.values, data.speeds_mps, data.start_unix_s, preset, rate)
    with outputs.writing(out) as file:
        if file:
            outputs.write_records(file, found.records)
    if html:
        from depot.report.alarms import sections

        write_page(html, series.name, sections(series_records(data.values, found) + found.records))

    changes = [each for each in found.records if each["type"] == "change"]
    outliers = [each for each in found.records if each["type"] == "outlier"]
    cleared = sum(each["phase"] == "clear" for each in changes)
    by_speed = not published and data.speeds_mps is not None
    lines = [
        f"{series}: {len(data.values)} rows, {len(found.forecasts)} judged (the first "
        f"{paper.WARM_UP if published else WARM_UP} usable ones are only learnt; empty ones are "
        "left out" + (", as are those at an unknown speed or under 5 m/s)" if by_speed else ")"),
        f"changes: {len(changes) - cleared}, outliers: {len(outliers)}",
        *map(alarm_line, (changes + outliers)[:MAX_ALARMS_SHOWN]),
    ]
    if not published:
        lines[1] += (
            f", cleared: {cleared} (allowing {rate:g} false in 1,000 h, at "
            f"{found.window_s:g} s a row)"
        )
    if len(found.records) > MAX_ALARMS_SHOWN:
        lines.append(f"  and {len(found.records) - MAX_ALARMS_SHOWN} more; --out writes all")
    say(lines, outputs.STANDARD_OUTPUT in (out, html))
    if data.notes:
        say([f"Note: {note}" for note in data.notes], to_stderr=True)
