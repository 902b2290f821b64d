"""A run's track records: where it went, how fast, and what it found along the way."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from depot.report import maps
from depot.report.page import BLUE, GREY, ORANGE, Section, figure, label
from edge.messages import Record
from pipelines.fusion.settings import FusionSettings
from pipelines.inputs import SIDES
from pipelines.ride.sperling import GRADES
from pipelines.roughness.corrugation import ISO_3095_DB, NOMINAL_MM

RAILS = dict(zip(SIDES, ({"color": BLUE}, {"color": ORANGE, "dash": "dot"}), strict=True))
BANDS = {"d0": "D0, 0.5–3 m", "d1": "D1, 3–25 m", "d2": "D2, 25–70 m"}
MOST_FIXES_DRAWN = 5000


def overview(records: Sequence[Record]) -> list[Section]:
    fixes, rough, geometry = (_of(records, kind) for kind in ("fix", "roughness", "geometry"))
    found = []
    if plot := _segment_map(rough, geometry) or _ride_map(_of(records, "ride"), fixes):
        found.append(
            Section("Map", "North is up. Drag to move, and use the buttons to zoom.", [plot])
        )
    speed = _along("Speed, km/h", 220)
    _add(speed, geometry or rough, "speed_mps", "Speed", {"color": GREY}, 3.6)
    if not speed.data and any(each.get("speed_mps") is not None for each in fixes):
        some = fixes[:: 1 + len(fixes) // MOST_FIXES_DRAWN]
        speeds_kmh = 3.6 * np.array([each.get("speed_mps") for each in some], float)
        speed = figure("Time", "Speed, km/h", 220).add_scatter(
            x=[r["time"] for r in some], y=speeds_kmh
        )
    if speed.data:
        found.append(
            Section(
                "Speed",
                figures=[speed.update_yaxes(rangemode="tozero").update_layout(showlegend=False)],
            )
        )
    return found


def sections(records: Sequence[Record]) -> list[Section]:
    rough, found = _of(records, "roughness"), []
    plots = [_along(f"{title}: sd, mm", 240) for title in BANDS.values()]
    for plot, band in zip(plots, BANDS, strict=True):
        for side, line in RAILS.items():
            _add(plot, rough, f"{side}_{band}_sd_mm", side.title(), line)
    if plots := [each.update_yaxes(rangemode="tozero") for each in plots if each.data]:
        words = (
            "Each rail's standard deviation in each segment. A gap is a value that was withheld."
        )
        found.append(Section("Roughness", words, plots))
    if plots := _short_waves(rough):
        words = "Third-octave levels. Corrugation is a peak here, and a stripe along the run."
        found.append(Section("Short waves", words, plots))
    for kind, title in ("geometry", "Geometry, as the bogie felt it"), ("inspection", "Inspection"):
        plot = _along("Peak chord offset, mm", 260)
        _add(plot, _of(records, kind), "top6_mm", "Top6", RAILS["left"])
        _add(plot, _of(records, kind), "align10_mm", "Align10", RAILS["right"])
        found += (
            [Section(title, figures=[plot.update_yaxes(rangemode="tozero")])] if plot.data else []
        )
    if points := _of(records, "match"):
        sign = -1 if any(each["opposed"] for each in _of(records, "alignment")) else 1
        a_m, b_m = np.array([(each["a_m"], each["b_m"]) for each in points]).T
        plot = figure("Distance in the first profile, m", "Offset, m", 260)
        found.append(Section("Alignment", figures=[plot.add_scatter(x=a_m, y=b_m - sign * a_m)]))
    return found


def _of(records: Sequence[Record], kind: str) -> list[Record]:
    return [each for each in records if each["kind"] == kind]


def _along(title: str, height: int) -> go.Figure:
    return figure("Along the run, km", title, height).update_layout(showlegend=True)


def _kilometres(segments: Sequence[Record]) -> np.typing.NDArray[np.float64]:
    """Their own distance while that rises; else their lengths end to end, as they came."""
    start_m, end_m = np.array([(each["start_m"], each["end_m"]) for each in segments], float).T
    lines = {each.get("line") for each in segments}
    if len(lines) == 1 and (np.diff(start_m) > 0).all():
        return np.asarray((start_m + end_m) / 2000)
    return np.asarray((np.cumsum(end_m - start_m) - (end_m - start_m) / 2) / 1000)


def _add(
    plot: go.Figure,
    segments: list[Record],
    field: str,
    name: str,
    line: dict[str, str],
    scale: float = 1,
) -> None:
    values = scale * np.array([each.get(field) for each in segments], float)
    if np.isfinite(values).any():
        plot.add_scatter(
            x=_kilometres(segments),
            y=values,
            name=name,
            mode="lines+markers" if len(values) < 80 else "lines",
            line=line | {"width": 1.5},
            hovertext=[label(each["segment"]) for each in segments],
        )


def _segment_map(rough: list[Record], geometry: list[Record]) -> go.Figure | None:
    by_class = any(each.get("quality_class") for each in rough) or not geometry
    placed = [
        r for r in (rough if by_class else geometry) if None not in (r.get("lat"), r.get("lon"))
    ]
    if not placed:
        return None
    limit_mm = FusionSettings().top6_limit_mm
    grades = [
        maps.class_grade(r.get("quality_class"))
        if by_class
        else maps.top6_grade(r.get("top6_mm"), limit_mm)
        for r in placed
    ]
    names, lat, lon = ([each[key] for each in placed] for key in ("segment", "lat", "lon"))
    return maps.track_map(
        names, lat, lon, grades, maps.CLASS_SCALE if by_class else maps.top6_scale(limit_mm)
    )


def _ride_map(rides: list[Record], fixes: list[Record]) -> go.Figure | None:
    """Each window's middle, by the worse of its two grades."""
    placed = [each for each in rides if None not in (each.get("lat"), each.get("lon"))]
    if fixes or not placed:
        return _trace(fixes)
    worst_first = GRADES[::-1]
    grades = [
        next((n for n, g in enumerate(worst_first) if g in own), len(GRADES))
        for own in ((each.get("grade_vertical"), each.get("grade_lateral")) for each in placed)
    ]
    names = [f"From {each.get('elapsed_s') or 0:.0f} s" for each in placed]
    lat, lon = ([each[key] for each in placed] for key in ("lat", "lon"))
    legend = maps.scale(*(f"{each.title()} ride" for each in worst_first), "Not rated")
    plot = maps.track_map(names, lat, lon, grades, legend)
    x, y = maps.mercator(lat, lon)
    line = {"color": GREY, "width": 1, "dash": "dot"}
    return plot.add_scatter(x=x, y=y, mode="lines", line=line, showlegend=False, hoverinfo="skip")


def _trace(fixes: list[Record]) -> go.Figure | None:
    if not (some := fixes[:: 1 + len(fixes) // MOST_FIXES_DRAWN]):
        return None
    x, y = maps.mercator([each["lat"] for each in some], [each["lon"] for each in some])
    plot, _ = maps.blank_map(x, y)
    off = np.array([each.get("line", "") is None for each in some])
    for rows, name, marker in (
        (~off, "Fix", {"size": 4, "color": BLUE}),
        (off, "Not on the route", {"size": 7, "color": ORANGE, "symbol": "x"}),
    ):
        plot.add_scatter(
            x=x[rows], y=y[rows], mode="markers", name=name, marker=marker, hoverinfo="name"
        )
    return plot


def short_wave_spectrum(rough: Sequence[Record]) -> go.Figure | None:
    plot = figure("Wavelength, mm", "Level, dB re 1 µm", 300)
    names = [str(mm) for mm in NOMINAL_MM]
    for side, line in RAILS.items():
        levels_db = _levels_db(rough, side)
        counts = np.isfinite(levels_db).sum(axis=1)
        # A band that was mostly lost in the noise has no mean.
        if (usual := counts > counts.max(initial=0) / 2).any():
            power = np.nansum(10 ** (levels_db / 10), axis=1) / np.maximum(counts, 1)
            mean_db = 10 * np.log10(np.where(usual, power, np.nan))
            plot.add_scatter(x=names, y=mean_db, name=side.title(), mode="lines+markers", line=line)
    if not plot.data:
        return None
    limit_db = np.where(np.isfinite(ISO_3095_DB), ISO_3095_DB, np.nan)
    line = {"color": GREY, "dash": "dash"}
    plot.add_scatter(x=names, y=limit_db, name="ISO 3095 test track", mode="lines", line=line)
    return plot.update_xaxes(type="category")


def _levels_db(rough: Sequence[Record], side: str) -> np.typing.NDArray[np.float64]:
    return np.array([[each.get(f"{side}_{mm}mm_db") for each in rough] for mm in NOMINAL_MM], float)


def _short_waves(rough: list[Record]) -> list[go.Figure]:
    if (spectrum := short_wave_spectrum(rough)) is None:
        return []
    along = figure("Along the run, km", "Wavelength, mm", 320).update_yaxes(
        type="category", showgrid=False
    )
    along.add_heatmap(
        x=_kilometres(rough),
        y=[str(mm) for mm in NOMINAL_MM],
        z=np.fmax(*(_levels_db(rough, side) for side in SIDES)).round(1),
        colorscale="Cividis",
        colorbar={"title": "dB, worse rail"},
    )
    return [spectrum, along.update_xaxes(showgrid=False)]
