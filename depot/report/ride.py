"""The ride indices with their forecasts, the evidence for a change, and the speed."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from depot.report.page import BLUE, GREY, ORANGE, RED, Section, add_band, figure, label
from edge.messages import Record

SIGNALS = {"sperling_vertical": "Vertical", "sperling_lateral": "Lateral"}
TICKS = 6
BAYES_WORDS = (
    "The Bayes factor is the evidence for a change, and each step up is ten times as much. With "
    "the usual settings, a change alarm takes about 4.5."
)


def sections(records: Sequence[Record]) -> list[Section]:
    rides = [each for each in records if each["kind"] == "ride"]
    alarms = [each for each in records if each["kind"] == "alarm"]
    plots = [
        plot
        for unit in dict.fromkeys(each.get("unit") for each in rides)
        for plot in ride_figures([each for each in rides if each.get("unit") == unit], alarms)
    ]
    words = "Sperling's index of each window. Under 2.5 is excellent, and over 3 is poor."
    if not plots:
        return []
    if any(each.get(f"{name}_low") is not None for each in rides for name in SIGNALS):
        words += f" {BAYES_WORDS}"
    else:
        words += " There are too few windows to learn the usual ride, so no change could be found."
    comfort = _over_windows(rides, "Mean comfort, N_MV", 220).update_yaxes(rangemode="tozero")
    if np.isfinite(values := _values(rides, "n_mv")).any():
        plots.append(comfort.add_scatter(y=values, mode="lines+markers", marker={"size": 4}))
    return [Section("Ride", words, plots)]


def ride_figures(
    rides: Sequence[Record], alarms: Sequence[Record], signals: Sequence[str] = tuple(SIGNALS)
) -> list[go.Figure]:
    """Windows stand side by side, so that nights and stops take no room."""
    measured = [name for name in signals if any(each.get(name) is not None for each in rides)]
    plots = [_index(rides, alarms, name) for name in measured]
    evidence = _over_windows(rides, "Bayes factor, log10", 220)
    for name, line in zip(
        measured, ({"color": BLUE}, {"color": ORANGE, "dash": "dot"}), strict=False
    ):
        values = _values(rides, f"{name}_log10_bayes_factor")
        if np.isfinite(values).any():
            evidence.add_scatter(
                y=values, name=SIGNALS[name], mode="lines", line=line, showlegend=True
            )
    plots += [evidence] if evidence.data else []
    speeds_kmh = 3.6 * _values(rides, "speed_mps")
    if plots and np.isfinite(speeds_kmh).any():
        speed = _over_windows(rides, "Mean speed, km/h", 200).update_yaxes(rangemode="tozero")
        plots.append(
            speed.add_scatter(
                y=speeds_kmh,
                mode="lines+markers",
                marker={"size": 3},
                line={"color": GREY, "width": 1},
            )
        )
    return plots


def _values(rides: Sequence[Record], field: str) -> np.typing.NDArray[np.float64]:
    return np.array([each.get(field) for each in rides], float)


def _when(ride: Record) -> str:
    if ride.get("time"):
        return label(ride["time"][:16]).replace("T", "<br>")
    return f"{ride.get('elapsed_s') or 0:.0f} s"


def _over_windows(rides: Sequence[Record], title: str, height: int) -> go.Figure:
    ticks = np.unique(
        np.linspace(0, len(rides) - 1, 2 * TICKS + 1).round().astype(int)[1::2]
    ).tolist()
    plot = figure("", title, height)
    reach = [-0.5 - len(rides) / 100, len(rides) * 1.01 - 0.5]
    return plot.update_xaxes(tickvals=ticks, ticktext=[_when(rides[n]) for n in ticks], range=reach)


def _index(rides: Sequence[Record], alarms: Sequence[Record], name: str) -> go.Figure:
    plot = _over_windows(rides, f"{SIGNALS[name]} Sperling index", 300)
    low, high = _values(rides, f"{name}_low"), _values(rides, f"{name}_high")
    if known := np.flatnonzero(np.isfinite(low + high)).tolist():
        add_band(plot, known, low[known].tolist(), high[known].tolist(), "95 % forecast")
    values = _values(rides, name)
    plot.add_scatter(
        y=values,
        name="Measured",
        mode="lines+markers" if len(rides) < 60 else "markers",
        marker={"size": 7 if len(rides) < 60 else 4, "color": BLUE},
        hovertext=[_when(each).replace("<br>", " ") for each in rides],
        hoverinfo="y+text",
    )
    windows = {(r.get("unit"), r.get("stream"), r.get("elapsed_s")): n for n, r in enumerate(rides)}
    for kind, title, symbol in ("change", "Change", "x"), ("outlier", "Outlier", "circle-open"):
        own = [
            a
            for a in alarms
            if (a.get("signal"), a["type"], a.get("phase")) == (name, kind, "open")
        ]
        at = [windows.get((a.get("unit"), a.get("stream"), a.get("elapsed_s"))) for a in own]
        if rows := [n for n in at if n is not None]:
            marker = {"symbol": symbol, "size": 13, "color": RED}
            plot.add_scatter(x=rows, y=values[rows], mode="markers", name=title, marker=marker)
    return plot
