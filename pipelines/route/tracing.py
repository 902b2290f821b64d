"""A route drawn from the fixes of a ride, for those who have no map."""

from dataclasses import dataclass

import numpy as np
from pyproj import Proj

from pipelines.inputs import Floats
from pipelines.lines import Line
from pipelines.route.laying import Layer
from pipelines.route.sifting import believable, places

# An interval is an outage if it is this many times the usual one, and the train moved on.
OUTAGE_INTERVALS = 3.0
SHORTEST_OUTAGE_M = 100.0
LONGEST_BRIDGE_M = 10_000.0
SHORTEST_LINE_M = 50.0
# For points without times, which are taken as drawn.
NOMINAL_SPEED_MPS = 20.0


@dataclass(frozen=True)
class Gap:
    """Between two rows of the log."""

    before: int
    after: int
    length_m: float
    bridged: bool


@dataclass(frozen=True)
class Tracing:
    lines: list[Line]
    """Empty if the train never moved."""
    rejected: int
    gaps: list[Gap]
    rows: tuple[int, int]
    """The first and last that were believed."""


def trace(
    name: str, times_s: Floats | None, lat: Floats, lon: Floats, accuracy_m: Floats
) -> Tracing:
    """Times rise. The first line is called `name`, and any others `name.2` and so on."""
    middle = int(np.argsort(lat)[len(lat) // 2])
    plane = Proj(proj="aeqd", lat_0=lat[middle], lon_0=lon[middle], ellps="WGS84")
    east_m, north_m = plane(lon.tolist(), lat.tolist())
    points = np.array(east_m) + 1j * np.array(north_m)
    if times_s is None:
        times_s = np.cumsum(np.abs(np.diff(points, prepend=points[0]))) / NOMINAL_SPEED_MPS
        pieces, outage_s = [np.arange(len(points))], np.inf
    else:
        pieces = believable(times_s, points, accuracy_m)
        outage_s = OUTAGE_INTERVALS * float(np.median(np.diff(times_s)) if len(points) > 1 else 0)

    kept = np.concatenate(pieces)
    steps_m = np.abs(np.diff(points[kept]))
    is_outage = (np.diff(times_s[kept]) > outage_s) & (steps_m > SHORTEST_OUTAGE_M)
    is_break = np.isin(kept[1:], [piece[0] for piece in pieces])
    is_break |= is_outage & (steps_m > LONGEST_BRIDGE_M)
    gaps = [
        Gap(int(kept[step]), int(kept[step + 1]), float(steps_m[step]), not is_break[step])
        for step in np.flatnonzero(is_outage | is_break)
    ]

    layer = Layer()
    for rows in np.split(kept, np.flatnonzero(is_break) + 1):
        passed, firsts = places(times_s[rows], points[rows])
        layer.follow(passed, np.isin(rows[firsts], [gap.after for gap in gaps]).tolist())
    lines: list[Line] = []
    for drawn in layer.lines():
        if np.abs(np.diff(drawn)).sum() >= SHORTEST_LINE_M:
            line_lon, line_lat = plane(drawn.real, drawn.imag, inverse=True)
            lines.append(Line(f"{name}.{len(lines) + 1}" if lines else name, line_lat, line_lon))
    return Tracing(lines, len(points) - len(kept), gaps, (int(kept[0]), int(kept[-1])))
