from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from railmon.commands.options import ConfigFile, positive

DEFAULT_DURATION_S = 300.0


def _date(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    if not 2002 <= moment.year <= 2090:
        raise typer.BadParameter("it must be from 2002 to 2090")
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def _wheel_faults(
    option: str, texts: list[str] | None, keys: tuple[str, ...], start_s: float | None
) -> list[dict[str, Any]] | None:
    faults = []
    for text in texts or []:
        wheel, *numbers = text.split(":")
        try:
            sizes = dict(zip(keys[: len(numbers)], map(float, numbers), strict=True))
        except ValueError:
            form = ":".join(["wheel", *keys])
            raise typer.BadParameter(f"{text!r} is not {form}", param_hint=option) from None
        faults.append({"wheel": wheel, "start_s": start_s or 0, **sizes})
    return faults or None


def simulate(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The log; its companions are written beside it.")
    ] = Path("simulated.csv"),
    config: ConfigFile = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", callback=positive, help="Length of the run.")
    ] = DEFAULT_DURATION_S,
    speed: Annotated[
        float | None, typer.Option(metavar="M/S", help="A steady speed; negative in reverse.")
    ] = None,
    start: Annotated[
        datetime | None,
        typer.Option(
            metavar="DATE", parser=_date, help="When the run starts, as in 2026-03-01T12:00Z."
        ),
    ] = None,
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="The sample rate.")] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Draws another track and other noise.")
    ] = None,
    spectrum: Annotated[
        str | None, typer.Option(metavar="NAME", help="german_low, german_high, or fra1 to fra6.")
    ] = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run on this measured profile.")
    ] = None,
    dip: Annotated[
        list[float] | None, typer.Option(metavar="METRES", help="A 10 mm dip here; repeatable.")
    ] = None,
    tunnel: Annotated[
        list[float] | None, typer.Option(metavar="METRES", help="A 1 km tunnel from here.")
    ] = None,
    ride_fault: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The air springs go flat at this time.")
    ] = None,
    dead_sensor: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL", help="It sticks halfway through the run.")
    ] = None,
    flat: Annotated[
        list[str] | None,
        typer.Option(metavar="WHEEL[:MM]", help="A flat 40 mm long, or as in axle1_left:60."),
    ] = None,
    out_of_round: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHEEL[:ORDER[:MM]]",
            help="0.3 mm off centre, or lobes and their amplitude, as in axle1_left:18:0.05.",
        ),
    ] = None,
    wheel_fault_from: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="When those two begin; by default, 0.")
    ] = None,
    sleepers: Annotated[bool, typer.Option("--sleepers", help="Sleepers 0.6 m apart.")] = False,
    joints: Annotated[
        float | None, typer.Option(metavar="METRES", help="Rail joints this far apart.")
    ] = None,
    corrugation: Annotated[
        list[float] | None, typer.Option(metavar="METRES", help="300 m of corrugation from here.")
    ] = None,
) -> None:
    """Write a simulated log, its GPS fixes and the true track.

    The options override the configuration's [simulation] table, which offers much more.
    """
    from dataclasses import astuple

    from drivers.files.toml import validated
    from drivers.interface import InputError
    from drivers.simulation.export import RunFiles, write_run
    from drivers.simulation.scenario import Scenario
    from drivers.simulation.train import SimulatedTrain
    from edge import outputs
    from edge.config import load_config
    from railmon.terminal import progress_bar, say

    settings = load_config(config)
    overrides: dict[str, Any] = {
        "legs": None if speed is None else [{"speed_mps": speed, "duration_s": duration}],
        "rate_hz": rate,
        "seed": seed,
        "track_seed": seed,
        "spectrum": spectrum,
        "profile": profile,
        "dips": [{"at_m": at_m} for at_m in dip or []] or None,
        "tunnels": [{"start_m": start_m, "length_m": 1000} for start_m in tunnel or []] or None,
        "ride_faults": None if ride_fault is None else [{"start_s": ride_fault}],
        "dead_sensors": [{"channel": name, "start_s": duration / 2} for name in dead_sensor or []]
        or None,
        "flats": _wheel_faults("--flat", flat, ("length_mm",), wheel_fault_from),
        "out_of_round": _wheel_faults(
            "--out-of-round", out_of_round, ("order", "amplitude_mm"), wheel_fault_from
        ),
        "sleepers": {} if sleepers else None,
        "joints": None if joints is None else {"spacing_m": joints},
        "corrugation": [{"start_m": at_m, "length_m": 300} for at_m in corrugation or []] or None,
    }
    if wheel_fault_from is not None and not (flat or out_of_round):
        raise InputError("--wheel-fault-from needs --flat or --out-of-round.")
    given = {key: value for key, value in overrides.items() if value is not None}
    configured = (settings.simulation or Scenario()).model_dump()
    scenario = validated(Scenario, configured | given, "simulate")
    if out == outputs.STANDARD_OUTPUT or not out.name:
        raise InputError("--out must name a file, since several are written.")
    files = RunFiles.beside(out)
    outputs.refuse_overwriting(astuple(files), [config, scenario.profile])

    train = SimulatedTrain(
        scenario, settings.vehicle, duration, start.timestamp() if start else None
    )
    with progress_bar("Simulating") as show:
        distance_m = write_run(train, settings.vehicle, files, lambda at_s: show(at_s / duration))
    lines = [
        f"Simulated {duration:g} s and {distance_m / 1000:.2f} km at {scenario.rate_hz} Hz.",
        f"  log      {files.log}",
        f"  GPS      {files.gps}",
        f"  truth    {files.truth}",
        f"  vehicle  {files.vehicle}",
        f"  route    {files.route}",
        f"Try: railmon replay {files.log} --gps {files.gps} --config {files.vehicle} "
        f"--route {files.route}",
    ]
    for place_m in [each.at_m for each in scenario.dips] + [t.start_m for t in scenario.tunnels]:
        if place_m > distance_m:
            lines.append(f"Note: the train never reached the dip or tunnel at {place_m:g} m.")
    for fault in (*scenario.flats, *scenario.out_of_round):
        if fault.start_s >= duration:
            lines.append(f"Note: the run ends before the fault on {fault.wheel} begins.")
        elif f"{fault.wheel}_z" not in scenario.channels:
            lines.append(
                f"Note: the faulty wheel has no sensor. Add {fault.wheel}_z to simulation.channels."
            )
    say(lines, to_stderr=False)
