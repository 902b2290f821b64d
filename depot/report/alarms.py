"""A watched signal beside its forecast, its evidence and its alarms.

It draws `ride` records that have forecasts, and the `series` rows that `railmon detect` makes.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import plotly.graph_objects as go

from depot.report.page import BLUE, GREEN, ORANGE, RED, Section, add_band, figure
from edge.messages import Record

TITLES = {"sperling_vertical": "Vertical ride index", "sperling_lateral": "Lateral ride index"}
MAX_ROWS_SHOWN = 100
MAX_SPANS_SHOWN = 100
WORDS = (
    "The band is where 95 % of healthy windows should lie. A shaded span runs from the onset of a "
    "change until it cleared. An evidence of 4 is odds of 10,000 to 1."
)


class _Axis(NamedTuple):
    field: str
    title: str


ROWS, SECONDS = _Axis("index", "row"), _Axis("elapsed_s", "elapsed time, s")


def sections(records: Sequence[Record]) -> list[Section]:
    streams: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in records:
        if record["kind"] in ("ride", "series", "alarm"):
            streams[record.get("unit", ""), record.get("stream", "")].append(record)
    found = []
    for (unit, stream), own in streams.items():
        name = f" of {unit}, stream {stream}" if len(streams) > 1 else ""
        found += _section("Changes", own, "value", "", ROWS)
        for signal, title in TITLES.items():
            found += _section(f"{title}{name}: changes", own, signal, f"{signal}_", SECONDS)
    return found


def _section(
    title: str, records: list[Record], signal: str, prefix: str, axis: _Axis
) -> list[Section]:
    kind = "ride" if prefix else "series"
    rows = [each for each in records if each["kind"] == kind]
    alarms = [each for each in records if each["kind"] == "alarm" and each["signal"] == signal]
    judged = any(each.get(f"{prefix}expected") is not None for each in rows)
    if not (judged or (rows and kind == "series")):
        return [Section(title, table=_table(alarms, axis))] if alarms else []

    def column(name: str) -> list[float | None]:
        return [each.get(name) for each in rows]

    x, expected = column(axis.field), column(f"{prefix}expected")
    line, marker = {"color": BLUE, "width": 1}, {"color": "black", "size": 4 if len(x) < 500 else 3}

    def against(zero: Sequence[float | None], y_title: str) -> go.Figure:
        def less(name: str) -> list[float | None]:
            pairs = zip(column(name), zero, strict=True)
            return [None if one is None or other is None else one - other for one, other in pairs]

        plot = figure(axis.title, y_title)
        add_band(plot, x, less(f"{prefix}low"), less(f"{prefix}high"), "95 % band")
        plot.add_scatter(x=x, y=less(f"{prefix}expected"), name="expected", mode="lines", line=line)
        plot.add_scatter(x=x, y=less(signal), name="measured", mode="markers", marker=marker)
        _add_alarms(plot, alarms, axis, dict(zip(x, less(signal), strict=True)))
        return plot

    evidence = figure(axis.title, "evidence, log₁₀", 220)
    evidence.add_scatter(x=x, y=column(f"{prefix}log10_bayes_factor"), mode="lines", line=line)
    name = TITLES.get(signal, "value").lower()
    # Speed moves the value far more than a fault does, so the second plot takes that off.
    plots = [against([0.0] * len(x), name), against(expected, "less expected"), evidence]
    for each in plots:
        each.update_xaxes(range=[x[0], x[-1]])
    return [Section(title, WORDS, plots, _table(alarms, axis))]


def _add_alarms(
    plot: go.Figure, alarms: list[Record], axis: _Axis, values: dict[float | None, float | None]
) -> None:
    marks = (
        ("outlier", "open", "outlier", ORANGE, "circle-open"),
        ("change", "open", "change", RED, "diamond"),
        ("change", "clear", "cleared", GREEN, "square"),
    )
    for kind, phase, name, colour, symbol in marks:
        if x := [a[axis.field] for a in alarms if (a["type"], a["phase"]) == (kind, phase)]:
            marker = {"color": colour, "symbol": symbol, "size": 11}
            y = [values.get(each) for each in x]
            plot.add_scatter(x=x, y=y, name=name, mode="markers", marker=marker)
    # The values set the range, since the band is wide at a speed that is new.
    if shown := [each for each in values.values() if each is not None]:
        margin = (max(shown) - min(shown)) / 8 or 1
        plot.update_yaxes(range=[min(shown) - margin, max(shown) + margin])

    changes = [each for each in alarms if each["type"] == "change"]
    for n, alarm in enumerate(changes[:MAX_SPANS_SHOWN]):
        if alarm["phase"] == "open" and alarm.get("pattern") != "further_step":
            ends = (each[axis.field] for each in changes[n:] if each["phase"] == "clear")
            # The published rules never clear.
            end = next(ends, list(values)[-1]) if "pattern" in alarm else alarm[axis.field]
            colour = RED if alarm["direction"] == "up" else GREEN
            start = alarm[f"onset_{axis.field}"] or 0
            plot.add_shape(
                type="rect", x0=start, x1=end, y0=0, y1=1, yref="paper", layer="below",
                fillcolor=colour, opacity=0.12, line_width=0,
            )  # fmt: skip


def _table(alarms: list[Record], axis: _Axis) -> list[list[str]]:
    rows = [[axis.title.capitalize(), "Onset", "Type", "Phase", "Message"]]
    for each in sorted(alarms, key=lambda each: each["type"] != "change")[:MAX_ROWS_SHOWN]:
        at, onset = each.get(axis.field), each.get(f"onset_{axis.field}")
        cells = ["–" if place is None else f"{place:.0f}" for place in (at, onset)]
        rows.append([*cells, each["type"], each["phase"], each["message"]])
    return rows if alarms else []
