"""The plots of `circuits`: for each section its current, diagnosis and remaining life."""

from typing import Any

import plotly.graph_objects as go

from depot.report.page import BAND, BLUE, COLOURS, GREY, ORANGE, RED, Section, figure
from edge.messages import Record
from pipelines.prognosis.circuits.results import SOURCES, Fault

FAULT_COLOURS = dict(zip(Fault, ("#d1d5db", *COLOURS), strict=False))
SOURCE_COLOURS = dict(zip(SOURCES, COLOURS, strict=False))


def sections(records: list[Record]) -> list[Section]:
    by_name: dict[str, list[Record]] = {}
    for record in records:
        if record["kind"] == "circuit":
            by_name.setdefault(record["section"], []).append(record)
    alarms = [each for each in records if each["kind"] == "alarm"]
    return [
        _section(name, found, [each for each in alarms if each.get("signal") == name])
        for name, found in by_name.items()
    ]


def _section(name: str, found: list[Record], alarms: list[Record]) -> Section:
    last = found[-1]
    fault = Fault(last["fault"])
    words = f"At the end: {fault.words} ({min(last[f'p_{fault}'], 0.99):.0%} likely)."
    if "learning" in last["flags"]:
        words = "At the end the section is still being learnt, and is not judged."
    if last["flags"]:
        words += f" Flags: {', '.join(last['flags'])}."
    plots = [_current(found), _stacked(found, "Probability", "p", FAULT_COLOURS)]
    forecasts = [n for n, each in enumerate(found) if each["remaining_life_days"] is not None]
    if forecasts:
        during = found[forecasts[0] : forecasts[-1] + 1]
        plots += [_life(during), _stacked(during, "Share of uncertainty", "share", SOURCE_COLOURS)]
        words += (
            " Remaining life ends when the fault has taken the whole margin. Rain and noise bring"
            " the first failure sooner; the last plot shows what makes its date uncertain."
        )
    rows = [
        [
            each["time"][:10] if each["time"] else f"day {_when(each):.0f}",
            each["phase"],
            each["message"],
        ]
        for each in alarms
    ]
    table = [["When", "Alarm", "Message"], *rows] if rows else []
    return Section(f"Track circuit {name}", words, plots, table)


def _when(record: Record) -> Any:
    return record["time"] or record["elapsed_s"] / 86_400


def _plot(found: list[Record], title: str, height: int) -> go.Figure:
    plot = figure("" if found[0]["time"] else "Day", title, height)
    plot.update_xaxes(range=[_when(found[0]), _when(found[-1])])
    return plot


def _line(plot: go.Figure, found: list[Record], key: str, name: str, **line: str) -> None:
    values = [each[key] for each in found]
    plot.add_scatter(x=list(map(_when, found)), y=values, mode="lines", name=name, line=line)


def _current(found: list[Record]) -> go.Figure:
    plot = _plot(found, "Current, A", 300)
    _line(plot, found, "current_a", "When clear", color=BLUE)
    _line(plot, found, "healthy_current_a", "Healthy", color=GREY, dash="dot")
    _line(plot, found, "failure_current_a", "Failure", color=RED, dash="dash")
    return plot


def _stacked(found: list[Record], title: str, prefix: str, colours: dict[Any, str]) -> go.Figure:
    plot = _plot(found, title, 260)
    for name, colour in colours.items():
        plot.add_scatter(
            x=list(map(_when, found)),
            y=[0 if "learning" in each["flags"] else each[f"{prefix}_{name}"] for each in found],
            name=name.replace("_", " ").capitalize(),
            stackgroup="all",
            mode="lines",
            line={"width": 0, "color": colour},
            fillcolor=colour,
        )
    plot.update_layout(yaxis_range=[0, 1], legend_traceorder="normal")
    return plot


def _life(found: list[Record]) -> go.Figure:
    plot = _plot(found, "Days left", 320)
    known = [each for each in found if each["remaining_life_days"] is not None]
    top = 1.5 * max(each["remaining_life_days"] for each in known) + 1
    times = list(map(_when, found))
    lows = [each["remaining_life_low_days"] or 0 for each in found]
    # An interval with no upper end runs off the plot.
    highs = [
        each["remaining_life_high_days"] or 2 * top * ("beyond_horizon" in each["flags"])
        for each in found
    ]
    edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    plot.add_scatter(x=times, y=lows, showlegend=False, **edge)
    plot.add_scatter(x=times, y=highs, fill="tonexty", fillcolor=BAND, name="95 %", **edge)
    _line(plot, found, "remaining_life_days", "Remaining life", color=BLUE)
    _line(plot, found, "first_failure_days", "To the first failure", color=ORANGE)
    plot.update_layout(yaxis_range=[0, top], legend_traceorder="normal")
    return plot
