from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import (
    ConfigFile,
    Dates,
    Gps,
    Html,
    Log,
    Mappings,
    Out,
    Rate,
    Units,
    mapping,
)


def stiffness(
    log: Log,
    reference: Annotated[
        Path, typer.Option(metavar="PROFILE.csv", help="The known profile of part of the run.")
    ],
    config: ConfigFile = None,
    shortest_wave: Annotated[
        float | None,
        typer.Option(
            metavar="METRES",
            min=0,
            max=5,
            help="Where the reference was filtered; 0 if raw. Found if left out.",
        ),
    ] = None,
    gps: Gps = None,
    mappings: Mappings = None,
    rate: Rate = None,
    units: Units = None,
    out: Out = None,
    html: Html = None,
    dates: Dates = None,
) -> None:
    """Find the contact stiffness from a stretch whose profile is known."""
    from drivers.replay import ReplayOptions
    from edge import outputs
    from railmon.calibrating import AxleLog, fit_stiffness
    from railmon.reporting import Outcome
    from railmon.terminal import number, progress_bar

    outcome = Outcome(out, html)
    with progress_bar("Calibrating") as show:
        opened = AxleLog(log, ReplayOptions(gps, mapping(mappings), rate, units), config, show)
        outputs.refuse_overwriting([out, html], [*opened.paths, reference, config, gps])
        fitted = fit_stiffness(opened, reference, shortest_wave)
    found = fitted.records[-1]
    edge_m = found["reference_shortest_wave_m"]
    lines = [
        f"{log}: {found['length_m']:.0f} m match {reference}, which "
        f"{f'has no waves under {edge_m:.1f} m' if edge_m else 'is taken as raw'}"
        f"{' and counts the other way' if found['opposed'] else ''}. "
        f"The log starts at its {found['offset_m']:.2f} m.",
        f"Stiffness: {found['contact_stiffness_n_per_m']:.3g} N/m "
        f"(95 %: {found['contact_stiffness_low_n_per_m']:.3g} to "
        f"{found['contact_stiffness_high_n_per_m']:.3g}), if the wheelset's mass is "
        f"{opened.settings.vehicle.wheelset_mass_kg:g} kg",
        f"Fit of the waves under 3 m: {number(found['fit_before_percent'], 0)} % before, "
        f"{number(found['fit_after_percent'], 0)} % after",
        "Put this under [vehicle]:",
        f"  contact_stiffness_n_per_m = {found['contact_stiffness_n_per_m']:.3g}",
    ]
    if damping := found["contact_damping_ns_per_m"]:
        lines.append(f"  contact_damping_ns_per_m = {damping:.3g}")
    outcome.give(f"Contact stiffness from {log.name}", fitted.records, lines, fitted.notes)
