"""Settlement, its end of life and the evidence for each law, from `settlement` records."""

from collections.abc import Sequence

import plotly.graph_objects as go

from depot.report.page import BLUE, GREEN, GREY, ORANGE, RED, Section, add_band, figure
from edge.messages import Record
from pipelines.prognosis.settlement.verdict import verdict

MAX_ROWS_SHOWN = 30
BAND_NAMES = ("p05", "median", "p95")


def sections(records: Sequence[Record]) -> list[Section]:
    series: list[list[Record]] = []
    for record in records:
        if record["kind"] == "settlement":
            # The records of several runs may have been put in one file.
            if not series or record["cycles"] < series[-1][-1]["cycles"]:
                series.append([])
            series[-1].append(record)
    return [section for each in series for section in _sections(each)]


def _sections(records: list[Record]) -> list[Section]:
    found = [Section("Settlement", verdict(records[-1]), [strain_figure(records)])]
    if any(each["reach_probability"] is not None for each in records):
        words = (
            "Each forecast uses only the measurements up to it. Where a band reaches the horizon, "
            "the limit may never be reached."
        )
        found.append(Section("End of life", words, [life_figure(records)], _table(records)))
        words = (
            "Above zero, the physics foresaw the measurements better than the logarithmic law; "
            "1 is ten times better."
        )
        found.append(Section("Evidence", words, [_evidence_figure(records)]))
    return found


def strain_figure(records: Sequence[Record]) -> go.Figure:
    plot, shown = _against_cycles(records, "strain, %")
    cycles, last = [each["cycles"] for each in shown], shown[-1]

    def per_cent(name: str) -> list[float | None]:
        return [None if each[name] is None else 100 * each[name] for each in shown]

    low, median, high = (per_cent(f"strain_{name}") for name in BAND_NAMES)
    _add_band(plot, cycles, low, median, high, "filtered")
    plot.add_scatter(
        x=cycles,
        y=per_cent("strain"),
        name="measured",
        mode="markers",
        marker={
            "color": [RED if "outlier" in each["flags"] else "black" for each in shown],
            "size": 7 if len(shown) < 60 else 4,
        },
    )
    limit = 100 * last["limit"]
    plot.add_hline(limit, line={"color": RED, "dash": "dash", "width": 1.5}, opacity=1)
    plot.add_annotation(text="limit", x=0.02, xref="paper", y=limit, yshift=10, showarrow=False)
    if last["eol_p05"] is not None and "limit_passed" not in last["flags"]:
        plot.add_scatter(
            x=[last[f"eol_{name}"] or last["horizon_cycles"] for name in BAND_NAMES],
            y=[limit] * 3,
            name="end of life, 90 %",
            mode="lines+markers",
            line={"color": ORANGE, "width": 5},
            marker={"size": [0, 13 if last["eol_median"] else 0, 0], "opacity": 1},
        )
    for each in shown:
        if "tamped" in each["flags"]:
            plot.add_vline(each["cycles"], line={"color": GREY, "width": 1}, opacity=1)
    plot.update_yaxes(rangemode="tozero")
    return plot


def life_figure(records: Sequence[Record]) -> go.Figure:
    plot, shown = _against_cycles(records, "end of life, cycles")
    cycles = [each["cycles"] for each in shown]
    low, median = ([each[f"eol_{name}"] for each in shown] for name in BAND_NAMES[:2])
    high = [each["eol_p95"] or each["horizon_cycles"] for each in shown]
    _add_band(plot, cycles, low, median, high, "forecast")
    for law, colour in (("physics", ORANGE), ("log", GREEN)):
        lives = [each[f"{law}_eol_median"] for each in shown]
        line = {"color": colour, "dash": "dot"}
        plot.add_scatter(x=cycles, y=lives, name=f"{law} alone", mode="lines", line=line)
    marks = {"readings crossed": "crossed_cycles", "reference": "reference_eol"}
    for (name, field), colour in zip(marks.items(), (RED, GREY), strict=True):
        if life := shown[-1].get(field):
            line = {"color": colour, "dash": "dash"}
            ends = [cycles[0], cycles[-1]]
            plot.add_scatter(x=ends, y=[life] * 2, name=name, mode="lines", line=line)
    plot.update_yaxes(type="log", dtick=1, exponentformat="SI")
    return plot


def _evidence_figure(records: list[Record]) -> go.Figure:
    plot, shown = _against_cycles(records, "log₁₀ of physics over log")
    cycles = [each["cycles"] for each in shown]
    so_far = [each["log10_bayes_factor"] for each in shown]
    later, final = [], so_far[-1]
    for row in reversed(range(len(shown))):
        later.append(final - so_far[row])
        if "tamped" in shown[row]["flags"]:
            final = so_far[row - 1]
    plot.add_scatter(x=cycles, y=so_far, name="measurements so far")
    plot.add_scatter(x=cycles[:-1], y=later[:0:-1], name="later measurements (RPE)")
    plot.update_yaxes(zeroline=True)
    return plot


def _against_cycles(records: Sequence[Record], title: str) -> tuple[go.Figure, Sequence[Record]]:
    """A test rig's series is spread by doublings, and a track's evenly."""
    plot = figure("load cycles", title)
    loaded = [each for each in records if each["cycles"]]
    even = "time" in records[0] or any("tamped" in each["flags"] for each in loaded)
    if even or not loaded:
        return plot, records
    plot.update_xaxes(type="log", dtick=1, exponentformat="SI")
    return plot, loaded


def _add_band(
    plot: go.Figure,
    cycles: list[float],
    low: list[float | None],
    median: list[float | None],
    high: list[float | None],
    name: str,
) -> None:
    add_band(plot, cycles, low, high, "90 % band")
    plot.add_scatter(x=cycles, y=median, name=name, line={"color": BLUE})


def _table(records: list[Record]) -> list[list[str]]:
    rows = [["Cycles", "Strain", "5 %", "Median", "95 %", "Remaining", "Flags"]]
    for each in records[-MAX_ROWS_SHOWN:]:
        unknown = "–" if each["reach_probability"] is None else "beyond"
        lives = [*(each[f"eol_{name}"] for name in BAND_NAMES), each["rul_median"]]
        cells = [unknown if life is None else f"{life:,.0f}" for life in lives]
        flags = ", ".join(each["flags"]).replace("_", " ")
        rows.append([f"{each['cycles']:,.0f}", f"{each['strain']:.5f}", *cells, flags])
    return rows
