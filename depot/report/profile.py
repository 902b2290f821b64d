"""The rails' heights, and their spectrum."""

import numpy as np
import scipy

from depot.report.page import Section, figure
from depot.report.track import RAILS
from pipelines.inputs import Floats
from pipelines.track.stretch import unbroken

MOST_POINTS = 40_000
SPECTRUM_M = 256.0


def sections(distance_m: Floats, height_m: Floats) -> list[Section]:
    step_m = float(np.median(np.diff(distance_m)))
    heights = figure("Distance, km", "Height, mm", 320)
    spectrum = figure("Wavelength, m", "Density, mm² per cycle per m", 340)
    whole = np.append(np.diff(distance_m) < 2.5 * step_m, True)
    for rail_mm, (side, line) in zip(1000 * height_m.T, RAILS.items(), strict=True):
        rail_mm = np.where(whole, rail_mm, np.nan)
        rows = _extremes(rail_mm)
        thin = {"color": line["color"], "width": 1}
        heights.add_scatter(
            x=distance_m[rows] / 1000,
            y=rail_mm[rows].astype(np.float32),
            name=side.title(),
            line=thin,
            mode="lines",
        )
        runs = [rail_mm[each] for each in unbroken(np.isfinite(rail_mm))]
        size = min(round(SPECTRUM_M / step_m), max(map(len, runs), default=0))
        if size > 64:
            runs = [each for each in runs if len(each) >= size]
            found = [scipy.signal.welch(each, 1 / step_m, nperseg=size) for each in runs]
            per_m, power = found[0][0], np.average([p for _, p in found], 0, [*map(len, runs)])
            inside = (per_m >= 1 / 70) & (per_m <= 2)
            spectrum.add_scatter(
                x=1 / per_m[inside], y=power[inside], name=side.title(), line=thin, mode="lines"
            )
    spectrum.update_xaxes(type="log", autorange="reversed", tickvals=[0.5, 1, 3, 10, 25, 70])
    spectrum.update_yaxes(type="log", exponentformat="power", dtick=1)
    return [
        Section(
            "Profile",
            "Drag across the plot to zoom in.",
            [heights, *[spectrum] * bool(spectrum.data)],
        )
    ]


def _extremes(values: Floats) -> np.typing.NDArray[np.int64]:
    """The rows to draw. Where they are too many, each stretch keeps its lowest and highest."""
    size = 2 * len(values) // MOST_POINTS
    if size <= 2:
        return np.arange(len(values))
    blocks = values[: len(values) // size * size].reshape(-1, size)
    ends = np.sort([blocks.argmin(axis=1), blocks.argmax(axis=1)], axis=0)
    return np.asarray((ends + size * np.arange(len(blocks))).T.ravel())
