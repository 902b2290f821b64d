from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.fuse import ObservationFiles
from railmon.commands.options import Dates, Html, Out, positive


def fusion(
    observations: ObservationFiles,
    model: Annotated[Path, typer.Option(metavar="FILE", help="Write the model here.")],
    pair_days: Annotated[
        float,
        typer.Option(
            metavar="DAYS", callback=positive, help="A pass this near a car run makes a pair."
        ),
    ] = 14,
    out: Out = None,
    html: Html = None,
    dates: Dates = None,
) -> None:
    """Fit how the track degrades and how a pass reads it, from a history."""
    from drivers.files.fusion_model import model_text
    from drivers.interface import InputError
    from edge import outputs
    from pipelines.fusion.calibration import TooLittleError, calibrate
    from railmon import fusing
    from railmon.fusion_calibration import calibration_lines, calibration_records
    from railmon.reporting import write_page
    from railmon.terminal import progress_bar, say, say_notes

    if model == outputs.STANDARD_OUTPUT:
        raise InputError("--model needs the name of a file.")
    fusing.check_outputs([model, out], html, observations)
    found, named = fusing.observations_in(observations), fusing.listed(observations)
    try:
        with progress_bar("Calibrating") as progress:
            calibration = calibrate(found.histories, pair_days, progress)
    except TooLittleError as error:
        message = " ".join([f"{named}: too few data to calibrate: {error}.", *found.notes])
        raise InputError(message) from None
    records = calibration_records(calibration)
    fusing.write_whole(model, model_text(calibration.model).encode())
    with outputs.writing(out) as file:
        if file:
            outputs.write_records(file, records)
    if html:
        from depot.report.fusion import sections

        write_page(html, "Fusion calibration", sections(records))

    summary = records[-1]
    lines = [
        f"{named}: {summary['observations']:,} observations of {summary['segments']:,} segments",
        *calibration_lines(summary),
        f"wrote {model}",
    ]
    say(lines, out == outputs.STANDARD_OUTPUT)
    say_notes(found.notes + summary["notes"])
