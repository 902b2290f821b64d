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


def noise(
    log: Log,
    config: ConfigFile = None,
    gps: Gps = None,
    mappings: Mappings = None,
    rate: Rate = None,
    units: Units = None,
    out: Out = None,
    html: Html = None,
    dates: Dates = None,
) -> None:
    """Choose the roughness filter's input noise by the L-curve."""
    from drivers.replay import ReplayOptions
    from edge import outputs
    from railmon.calibrating import AxleLog, fit_input_noise
    from railmon.reporting import Outcome
    from railmon.terminal import progress_bar

    outcome = Outcome(out, html)
    with progress_bar("Calibrating") as show:
        opened = AxleLog(log, ReplayOptions(gps, mapping(mappings), rate, units), config, show)
        outputs.refuse_overwriting([out, html], [*opened.paths, config, gps])
        fitted = fit_input_noise(opened)
    found = fitted.records[-1]
    choice, in_use = found["input_noise_m_per_sqrt_s"], found["in_use_m_per_sqrt_s"]
    lines = [
        f"{log}: on {found['length_m']:.0f} m, the L-curve's corner is at "
        f"{found['corner_m_per_sqrt_s']:.2g} m/√s, and the profile has settled by {choice:.2g}.",
        f"The value in use, {in_use:.2g}, is {'high enough' if in_use >= choice else 'too low'}. "
        "To use the curve's, put this under [roughness]:",
        f"  input_noise_m_per_sqrt_s = {choice:.2g}",
    ]
    outcome.give(f"L-curve of {log.name}", fitted.records, lines, fitted.notes)
