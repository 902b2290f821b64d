"""The evidence of a `wheel` alarm: the tread and the axle box over one turn."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from depot.report.page import BLUE, GREY, RED, Section, figure
from edge.messages import Record
from pipelines.inputs import Floats

PANELS = (
    ("shape_mm", "Tread, mm from round", RED),
    ("vibration_mps2", "Axle box, m/s²", BLUE),
)
ANGLE = "Angle round the wheel, degrees"


def sections(records: list[Record]) -> list[Section]:
    found = []
    for record in records:
        if record["kind"] == "alarm" and record.get("type") == "wheel":
            plot = figure_of(record)
            when = record.get("time") or f"{record['elapsed_s']:.0f} s"
            unit = f" of {record['unit']}" if record.get("unit") else ""
            title = f"Wheel {record['signal']}{unit}"
            found.append(Section(title, f"{when}: {record['message']}", [plot] if plot else []))
    return found


def figure_of(record: Record) -> go.Figure | None:
    """None if the record has nothing to draw, as when the alarm clears."""
    panels = [
        (values, title, colour)
        for key, title, colour in PANELS
        if len(values := _numbers(record.get(key)))
    ]
    if not panels:
        return None
    plot = figure("", "", 100 + 190 * len(panels))
    plot = make_subplots(len(panels), shared_xaxes=True, vertical_spacing=0.07, figure=plot)
    for row, (values, title, colour) in enumerate(panels, 1):
        step_deg = 360 / len(values)
        plot.add_scatter(
            x=(step_deg * np.arange(len(values))).round(1).tolist(),
            y=[None if np.isnan(each) else each for each in values.tolist()],
            mode="lines",
            name=title,
            line={"color": colour},
            row=row,
            col=1,
        )
        plot.update_yaxes(title=title, showgrid=True, zeroline=True, row=row, col=1)
        if len(hidden := np.flatnonzero(np.isnan(values))):
            plot.add_vrect(
                step_deg * (hidden[0] - 1),
                step_deg * (hidden[-1] + 1),
                fillcolor=GREY,
                opacity=0.25,
                line_width=0,
                annotation={"text": "Not measured", "xanchor": "right"},
                annotation_position="top left",
                row=row,
                col=1,
            )
    plot.update_xaxes(range=[0, 360], dtick=45, showgrid=True)
    plot.update_xaxes(title=ANGLE, row=len(panels), col=1)
    return plot.update_layout(showlegend=False)


def _numbers(values: object) -> Floats:
    """Empty unless it is a list of numbers and nulls: a record may come from anywhere."""
    if not isinstance(values, list | tuple):
        return np.empty(0)
    if not all(each is None or isinstance(each, int | float) for each in values):
        return np.empty(0)
    return np.array(values, dtype=float)
