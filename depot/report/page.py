"""A self-contained page of sections, each with some words, plots and a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from html import escape
from itertools import count, groupby

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9",
)  # fmt: skip
GREY = "#6b7280"
BAND = "rgba(0, 114, 178, 0.18)"

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2937; max-width: 62rem; margin: auto;
       padding: 0 1rem 3rem; }
h2 { margin-top: 2.2rem; border-top: 1px solid #d1d5db; padding-top: 1rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .8rem; text-align: left; border-bottom: 1px solid #e5e7eb; }
"""


@dataclass(frozen=True)
class Section:
    """Its title, words and cells are plain text."""

    title: str
    words: str = ""
    figures: Sequence[go.Figure] = ()
    table: Sequence[Sequence[str]] = ()
    """The first row is the headings."""


def figure(x_title: str, y_title: str, height: int = 360) -> go.Figure:
    return go.Figure(
        layout={
            "template": "simple_white",
            "colorway": COLOURS,
            "height": height,
            "margin": {"l": 64, "r": 16, "t": 36, "b": 48},
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
            "xaxis": {"title": x_title, "showgrid": True},
            "yaxis": {"title": y_title, "showgrid": True},
        }
    )


def around(time: str) -> dict[str, object]:
    """For a time axis with one point, which plotly would show to the microsecond."""
    moment = datetime.fromisoformat(time)
    return {"range": [moment + timedelta(days=days) for days in (-3, 3)]}


def label(text: str) -> str:
    """A user's text for a plot, in which plotly would otherwise read tags."""
    return escape(text, quote=False)


def page(title: str, sections: Sequence[Section]) -> str:
    numbers = count()
    body = [f"<h1>{escape(title)}</h1>"]
    for section in sections:
        body.append(f"<h2>{escape(section.title)}</h2>")
        if section.words:
            body.append(f"<p>{escape(section.words)}</p>")
        body += [
            each.to_html(
                include_plotlyjs=False,
                full_html=False,
                div_id=f"plot{next(numbers)}",
                config={"displaylogo": False, "responsive": True},
            )
            for each in section.figures
        ]
        if section.table:
            body.append(_table(section.table))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{STYLE}</style>'
        f"<script>{get_plotlyjs()}</script></head><body>{''.join(body)}</body></html>\n"
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in rows[1:])
    return f'<div class="table"><table>{row(rows[0], "th")}{body}</table></div>'


def add_band(
    plot: go.Figure,
    x: Sequence[float | None],
    low: Sequence[float | None],
    high: Sequence[float | None],
    name: str,
) -> None:
    """One closed shape for each run of values, so that a gap stays a gap."""
    outline: list[tuple[float | None, float | None]] = []
    for known, rows in groupby(range(len(x)), lambda row: low[row] is not None):
        if known:
            run = list(rows)
            outline += [(x[row], low[row]) for row in run]
            outline += [*((x[row], high[row]) for row in reversed(run)), (None, None)]
    xs, ys = [each[0] for each in outline], [each[1] for each in outline]
    plot.add_scatter(
        x=xs, y=ys, name=name, mode="none", fill="toself", fillcolor=BAND, hoverinfo="skip"
    )
