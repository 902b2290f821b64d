"""Band width against the interval between passes, from `plan` records."""

from collections.abc import Sequence

from depot.report.page import GREY, Section, figure
from edge.messages import Record
from pipelines.history import INDICATORS

DAYS_SHOWN = (91, 182)


def sections(records: Sequence[Record]) -> list[Section]:
    curves: dict[float | None, list[Record]] = {}
    for record in records:
        if record["kind"] == "plan":
            curves.setdefault(record["interval_days"], []).append(record)
    return [
        _section(name, curves)
        for name in INDICATORS
        if any(curve[0][f"{name}_log_width"] is not None for curve in curves.values())
    ]


def _section(name: str, curves: dict[float | None, list[Record]]) -> Section:
    plot = figure("weeks since the recording car", "width of the 95 % band, ln(high/low)")
    plot.update_yaxes(rangemode="tozero")
    table = [
        [
            "Passes",
            *(f"{what} at {d // 7} weeks" for d in DAYS_SHOWN for what in ("Width", "Saved")),
        ]
    ]
    for interval, curve in curves.items():
        title = "none" if interval is None else f"every {interval:g} d"
        plot.add_scatter(
            x=[each["day"] / 7 for each in curve],
            y=[each[f"{name}_log_width"] for each in curve],
            name=title,
            mode="lines",
            line={"color": GREY, "dash": "dash"} if interval is None else {},
        )
        row = [title]
        for each in curve:
            if each["day"] in DAYS_SHOWN:
                row += [f"{each[f'{name}_log_width']:.3f}", f"{100 * each[f'{name}_saved']:.0f} %"]
        table.append(row)
    words = (
        "How uncertain a typical segment becomes after a recording-car run, for each interval "
        "between passes. A width of 0.2 is about ±10 %."
    )
    return Section(f"{name.title()}: band width", words, [plot], table)
