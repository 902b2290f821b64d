"""What each pass found on one segment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from depot.report.page import RED, around, figure, label
from depot.report.track import RAILS
from edge.messages import Record
from pipelines.roughness.defects import SAME_DEFECT_M


def roughness_history(passes: Sequence[Record]) -> go.Figure | None:
    plot = figure("", "D1, 3–25 m, mm", 300).update_yaxes(rangemode="tozero")
    when = [each.get("time") for each in passes]
    for side, line in RAILS.items():
        for statistic, symbol in ("peak", "triangle-up"), ("sd", "circle"):
            values = np.array([each.get(f"{side}_d1_{statistic}_mm") for each in passes], float)
            if np.isfinite(values).any():
                plot.add_scatter(
                    x=_pass_axis(when),
                    y=values,
                    name=f"{side.title()}, {statistic}",
                    mode="markers",
                    marker={
                        "color": line["color"],
                        "symbol": symbol + "-open" * (side == "right"),
                        "size": 9,
                    },
                )
    return _dated(plot, when)


def defect_history(passes: Sequence[Record], alarm: Record) -> go.Figure | None:
    """Of the defect that a `limit` alarm is about, at each pass that reported it."""
    plot = figure("", "The defect's filtered peak, mm", 300).update_yaxes(rangemode="tozero")
    when = [each.get("time") for each in passes]
    for side, line in RAILS.items():
        at_m, peaks_mm = (
            np.array([each.get(f"{side}_defect_{name}") for each in passes], float)
            for name in ("at_m", "peak_mm")
        )
        if (same := np.abs(at_m - (alarm.get("at_m") or 0)) < SAME_DEFECT_M).any():
            symbol = "circle" if side == "left" else "square-open"
            plot.add_scatter(
                x=_pass_axis(when),
                y=np.where(same, np.abs(peaks_mm), np.nan),
                name=side.title(),
                mode="markers",
                marker={"color": line["color"], "symbol": symbol, "size": 10},
                showlegend=True,
            )
    if plot.data and (limit_mm := alarm.get("limit_mm")):
        words = label(f"{alarm.get('severity') or ''} limit".strip().capitalize())
        style = {"color": RED, "dash": "dash", "width": 1.5}
        plot.add_hline(limit_mm, line=style, opacity=1, annotation_text=words)
    return _dated(plot, when)


def _pass_axis(when: list[Any]) -> list[str]:
    return when if all(when) else [f"Pass {n + 1}" for n in range(len(when))]


def _dated(plot: go.Figure, when: list[Any]) -> go.Figure | None:
    if len(set(when)) == 1 and when[0]:
        plot.update_xaxes(**around(when[0]))
    return plot if plot.data else None
