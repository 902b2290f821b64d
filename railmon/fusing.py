"""The records and summaries of `fuse` and `plan`, and what the fusion commands share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from depot.states import band_text, state_record, urgency
from drivers.files.observations import Observations, read_observations
from drivers.interface import InputError
from edge import outputs
from edge.durable import disk_trouble, replace_file
from edge.messages import Record, tidied
from pipelines.fusion.filter import every_state, forecast
from pipelines.fusion.planning import widths
from pipelines.fusion.settings import FusionSettings
from pipelines.fusion_model import FusionModel
from pipelines.history import INDICATORS, History, Source
from railmon.extras import require
from railmon.terminal import number

MAX_SEGMENTS_SHOWN = 10
PLAN_WEEKS = 52
PLAN_DAYS_SHOWN = (91, 182)


def observations_in(paths: Sequence[Path]) -> Observations:
    observations = read_observations(paths)
    if not observations.histories:
        notes = " ".join(observations.notes) or "Add rows of data."
        mend = " Replay with --route to place the passes." if "no_route" in notes else ""
        raise InputError(f"{listed(paths)}: there is no usable observation. {notes}{mend}")
    return observations


def check_outputs(files: Sequence[Path | None], html: Path | None, inputs: Sequence[Path]) -> None:
    if html == outputs.STANDARD_OUTPUT:
        raise InputError("--html needs the name of a file.")
    if html:
        require("--html", "plotly")
    outputs.refuse_overwriting([*files, html], inputs)


def write_whole(path: Path, content: bytes) -> None:
    """All or nothing, so that a failure leaves the old file."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)
        else:
            replace_file(path.resolve(), content)
    except OSError as error:
        raise InputError(disk_trouble(path, error)) from error


def unused_by(model: FusionModel) -> list[str]:
    return [
        f"The model was not calibrated for {'on-board ' * tracked}{name.title()}, so "
        + ("only the recording car's values count." if tracked else "that has no state.")
        for name, tracked, read in zip(INDICATORS, model.tracked, model.read, strict=True)
        if not read
    ]


def listed(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
    return ", ".join(map(str, paths[:3])) + more


def state_records(
    model: FusionModel, segment: str, history: History, settings: FusionSettings
) -> list[Record]:
    history = history.ordered()
    return [
        state_record("state", segment, estimate)
        | {"source": Source(source).name.lower()}
        | tidied({"measured_top6_mm": top_mm, "measured_align10_mm": align_mm})
        for estimate, source, (top_mm, align_mm) in zip(
            every_state(model, history, settings),
            history.source.tolist(),
            history.values_mm.tolist(),
            strict=True,
        )
    ]


def forecast_records(
    model: FusionModel, segment: str, history: History, settings: FusionSettings, days: float
) -> list[Record]:
    ahead = [*np.arange(7.0, days, 7.0).tolist(), days]
    return [state_record("forecast", segment, e) for e in forecast(model, history, ahead, settings)]


def most_urgent(latest: Sequence[Record]) -> list[Record]:
    return sorted(latest, key=urgency)[:MAX_SEGMENTS_SHOWN]


def urgent_lines(latest: Sequence[Record]) -> list[str]:
    table = [["segment", "last seen", "Top6 mm", "Align10 mm", "over limit", "days to limit"]]
    for state in most_urgent(latest):
        chance, name = state["limit_probability"], state["segment"]
        table.append(
            [
                name if name.isprintable() else repr(name),
                state["time"][:10],
                *(band_text(state, each, "_mm", 1) for each in INDICATORS),
                "–" if chance is None else f"{100 * chance:.0f} %",
                band_text(state, "days_to_limit", "", 0),
            ]
        )
    return aligned(table)


def plan_records(model: FusionModel, intervals_days: Sequence[float]) -> list[Record]:
    days = 7.0 * np.arange(1, PLAN_WEEKS + 1)
    alone = widths(model, None, days)
    records = []
    for interval_days in [None, *sorted(set(intervals_days))]:
        found = widths(model, interval_days, days)
        saved = 1 - found.log_widths / np.maximum(alone.log_widths, 1e-12)
        for n, day in enumerate(days.tolist()):
            values = {"kind": "plan", "interval_days": interval_days, "day": day}
            for i, name in enumerate(INDICATORS):
                values[f"{name}_log_width"] = float(found.log_widths[n, i])
                values[f"{name}_saved"] = float(saved[n, i])
            variance = float(f"{found.generalised_variance[n]:.4g}")
            records.append(tidied(values) | {"generalised_variance": variance})
    return records


def plan_lines(records: Sequence[Record]) -> list[str]:
    columns = [(name, day) for name in INDICATORS for day in PLAN_DAYS_SHOWN]
    table = [["passes", *(f"{name.title()}, {round(day / 30)} months" for name, day in columns)]]
    by_case = {(each["interval_days"], each["day"]): each for each in records}
    for interval in dict.fromkeys(each["interval_days"] for each in records):
        row = ["none" if interval is None else f"every {interval:g} d"]
        for name, day in columns:
            width, saved = (by_case[interval, day][f"{name}_{e}"] for e in ("log_width", "saved"))
            saving = "" if interval is None or saved is None else f" ({100 * saved:.0f} % less)"
            row.append(number(width, 3) + saving)
        table.append(row)
    return aligned(table)


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    sizes = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, sizes)).rstrip() for row in table]
