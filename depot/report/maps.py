"""A map of segments by their condition, which needs no tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import plotly.graph_objects as go

from depot.report.page import BLUE, GREEN, GREY, ORANGE, RED, SKY, figure, label
from pipelines.inputs import Floats

HALF_WORLD_M = math.pi * 6_378_137
# More points than a browser draws quickly are thinned to the worst in each cell of a grid.
MOST_POINTS, CELLS = 4000, 250
LEAST_WIDTH_M = 1500.0

Box = tuple[float, float, float, float]
"""West, east, south and north, in Web Mercator metres."""


@dataclass(frozen=True)
class Grade:
    """Shape and size say what colour says."""

    title: str
    colour: str
    symbol: str
    size: int


def scale(*titles: str) -> list[Grade]:
    """Five grades from worst to best, or four; then one for what is not known."""
    looks = [("#8b0000", "x", 13), (RED, "triangle-up", 12), (ORANGE, "diamond", 9)]
    looks += [(SKY, "square", 6), (GREEN, "circle", 6)][6 - len(titles) :]
    looks.append((GREY, "circle-open", 6))
    return [Grade(title, *look) for title, look in zip(titles, looks, strict=True)]


CLASS_SCALE = scale("Class E", "Class D", "Class C", "Class B", "Class A", "No class")


def class_grade(quality_class: str | None) -> int:
    return "EDCBA".index(quality_class) if quality_class in tuple("EDCBA") else 5


def top6_scale(limit_mm: float) -> list[Grade]:
    edges = [f"{share * limit_mm:g}" for share in (1, 0.75, 0.5)]
    between = (f"{edges[1]} to {edges[0]} mm", f"{edges[2]} to {edges[1]} mm")
    return scale(f"Top6 over {edges[0]} mm", *between, f"Under {edges[2]} mm", "Not measured")


def top6_grade(top6_mm: float | None, limit_mm: float) -> int:
    return 4 if top6_mm is None else sum(top6_mm < share * limit_mm for share in (1, 0.75, 0.5))


def mercator(lat: Sequence[float] | Floats, lon: Sequence[float] | Floats) -> tuple[Floats, Floats]:
    north = np.arcsinh(np.tan(np.radians(np.clip(lat, -85, 85)))) / math.pi
    return np.asarray(lon) / 180 * HALF_WORLD_M, north * HALF_WORLD_M


def track_map(
    names: Sequence[str],
    lat: Sequence[float],
    lon: Sequence[float],
    grades: Sequence[int],
    legend: Sequence[Grade],
    box: Box | None = None,
) -> go.Figure:
    """There must be a point. A point's `customdata` is its name."""
    (x, y), grade = mercator(lat, lon), np.asarray(grades)
    plot, (west, east, south, north) = blank_map(x, y, box)
    # The plot keeps its proportions, so it may show more than the box.
    reach_m = max(east - west, north - south)
    shown = np.flatnonzero(
        (np.abs(x - (west + east) / 2) < 1.5 * reach_m)
        & (np.abs(y - (south + north) / 2) < reach_m)
    )
    cell_m = reach_m / CELLS
    while len(shown) > MOST_POINTS:
        shown = shown[np.argsort(grade[shown], kind="stable")]
        cells = np.floor(x[shown] / cell_m) + 1j * np.floor(y[shown] / cell_m)
        shown, cell_m = shown[np.unique(cells, return_index=True)[1]], 1.5 * cell_m
    for number, each in reversed(list(enumerate(legend))):
        own = shown[grade[shown] == number]
        chosen = np.array([names[row] for row in own], object)
        plot.add_scatter(
            x=x[own].round(),
            y=y[own].round(),
            customdata=chosen,
            hovertext=np.array([label(name) for name in chosen], object),
            hoverinfo="text+name",
            mode="markers",
            name=each.title,
            legendrank=number,
            marker={"color": each.colour, "symbol": each.symbol, "size": each.size},
        )
    return plot


def blank_map(x: Floats, y: Floats, box: Box | None = None) -> tuple[go.Figure, Box]:
    west, east, south, north = map(float, (x.min(), x.max(), y.min(), y.max()))
    margin_m = max(0.06 * max(east - west, north - south), LEAST_WIDTH_M / 2)
    box = box or (west - margin_m, east + margin_m, south - margin_m, north + margin_m)
    plot = figure("", "", 480)
    plot.update_xaxes(visible=False, range=box[:2])
    plot.update_yaxes(visible=False, range=box[2:], scaleanchor="x")
    margin = {"l": 0, "r": 0, "b": 0}
    plot.update_layout(margin=margin, plot_bgcolor="#f3f4f6", dragmode="pan", showlegend=True)
    _add_scale_bar(plot, box)
    return plot, box


def add_defects(plot: go.Figure, names: list[str], lat: list[float], lon: list[float]) -> None:
    x, y = mercator(lat, lon)
    plot.add_scatter(
        x=x,
        y=y,
        customdata=names,
        hovertext=[label(name) for name in names],
        hoverinfo="text+name",
        mode="markers",
        name="Isolated defect",
        marker={"color": "#8b0000", "symbol": "hexagon-open", "size": 22, "line": {"width": 3}},
    )


def add_trains(plot: go.Figure, names: list[str], lat: list[float], lon: list[float]) -> None:
    x, y = mercator(lat, lon)
    plot.add_scatter(
        x=x,
        y=y,
        text=[label(name) for name in names],
        mode="markers+text" if len(names) <= 30 else "markers",
        textposition="top center",
        hoverinfo="text",
        name="Train",
        marker={"color": BLUE, "symbol": "star", "size": 13},
    )


def add_tiles(plot: go.Figure, url: str) -> None:
    (west, east), (south, north) = plot.layout.xaxis.range, plot.layout.yaxis.range
    reach_m = max(east - west, north - south)
    zoom = min(max(round(math.log2(5 * HALF_WORLD_M / reach_m)), 0), 18)
    size_m = 2 * HALF_WORLD_M / 2**zoom

    def covering(middle_m: float, half_m: float) -> range:
        first, last = (
            math.floor((middle_m + each + HALF_WORLD_M) / size_m) for each in (-half_m, half_m)
        )
        return range(max(first, 0), min(last + 1, 2**zoom))

    plot.layout.images = [
        {"x": column * size_m - HALF_WORLD_M, "y": HALF_WORLD_M - row * size_m}
        | {
            "source": url.replace("{z}", str(zoom))
            .replace("{x}", str(column))
            .replace("{y}", str(row))
        }
        | {
            "xref": "x",
            "yref": "y",
            "sizex": size_m,
            "sizey": size_m,
            "layer": "below",
            "opacity": 0.6,
        }
        for column in covering((west + east) / 2, 1.2 * reach_m)
        for row in covering(-(south + north) / 2, 0.6 * reach_m)
    ]


def _add_scale_bar(plot: go.Figure, box: Box) -> None:
    west, east, south, north = box
    stretch = math.cosh((south + north) / 2 / HALF_WORLD_M * math.pi)
    rough_m = max(east - west, north - south) / stretch / 5
    length_m = 10 ** math.floor(math.log10(rough_m))
    length_m *= max(step for step in (1, 2, 5) if step * length_m <= rough_m)
    start = (west + east - length_m * stretch) / 2
    at = {"x0": start, "x1": start + length_m * stretch, "y0": 0.03, "y1": 0.03, "yref": "paper"}
    text = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    plot.add_shape(
        type="line",
        line={"color": GREY, "width": 2},
        opacity=1,
        label={"text": text, "yanchor": "bottom"},
        **at,
    )
