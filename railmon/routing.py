"""A route made from a position log, as GeoJSON and in words."""

import json
import math
from array import array
from collections.abc import Callable

import numpy as np

from drivers.interface import InputError
from edge.messages import DEGREE_DECIMALS
from pipelines.inputs import Floats
from pipelines.lines import Line
from pipelines.route.fixes import LEAST_INTERVAL_S
from pipelines.route.network import WGS84
from pipelines.route.tracing import SHORTEST_LINE_M, Gap, trace
from railmon.matching import LONGEST_PAUSE_S, REPEAT_S
from railmon.positions import PositionLog

MAX_FIXES = 1_000_000
WORST_ACCURACY_M = 50.0
LISTED = 10
NOTED_END_S = 10.0


class MadeRoute:
    def __init__(self, log: PositionLog, name: str, show_progress: Callable[[float], None]):
        self._inaccurate = 0
        self._times_s, self._lat, self._lon, accuracy_m = self._read(log, show_progress).T
        self._is_timed = bool(np.isfinite(self._times_s).any())
        times_s = self._times_s if self._is_timed else None
        self._tracing = trace(name, times_s, self._lat, self._lon, accuracy_m)
        if not self._tracing.lines:
            raise InputError(
                f"{log.path}: its believable fixes cover less than {SHORTEST_LINE_M:g} m of track. "
                "Give the log of a moving train."
            )

    def geojson(self) -> str:
        """A feature to a row, so that it can be edited."""
        features = [
            {
                "type": "Feature",
                "properties": {"id": line.name, "length_m": round(_length_m(line), 1)},
                "geometry": {
                    "type": "LineString",
                    "coordinates": np.round(np.c_[line.lon, line.lat], DEGREE_DECIMALS).tolist(),
                },
            }
            for line in self._tracing.lines
        ]
        rows = ",\n".join(json.dumps(each, allow_nan=False) for each in features)
        return f'{{"type": "FeatureCollection", "features": [\n{rows}\n]}}\n'

    def summary(self) -> list[str]:
        tracing = self._tracing
        lines = [
            f"  {line.name}: {_length_m(line) / 1000:.2f} km, {len(line.lat):,} points"
            for line in tracing.lines
        ]
        notes = _shortened([f"Note: {self._describe(gap)}" for gap in tracing.gaps], "gaps")
        for end, row, kept in zip(("first", "last"), (0, -1), tracing.rows, strict=True):
            if (lost_s := abs(self._times_s[row] - self._times_s[kept])) > NOTED_END_S:
                notes.append(
                    f"Note: The {end} {lost_s:,.0f} s of the log do not fit the rest, and are "
                    "left out."
                )
        if tracing.rejected:
            notes.append(f"Note: Fixes left out as jumps: {tracing.rejected:,}.")
        if self._inaccurate:
            notes.append(
                f"Note: Fixes left out for a stated error of over {WORST_ACCURACY_M:g} m: "
                f"{self._inaccurate:,}."
            )
        if not self._is_timed:
            notes.append("Note: Without times, wrong points cannot be found. Check it on a map.")
        return _shortened(lines, "lines") + notes

    def _describe(self, gap: Gap) -> str:
        duration_s = self._times_s[gap.after] - self._times_s[gap.before]
        where = f"{self._lat[gap.before]:.5f}, {self._lon[gap.before]:.5f}"
        size = f"{gap.length_m:,.0f} m in {duration_s:,.0f} s"
        if gap.bridged:
            return f"Outage of {size} after {where}. The line there is a guess."
        return f"The positions leap {size} after {where}. No line crosses that; check both sides."

    def _read(self, log: PositionLog, show_progress: Callable[[float], None]) -> Floats:
        """Rows of rising time, latitude, longitude and accuracy, about one a second."""
        rows = array("d")
        shift_s, last_s, last_point = 0.0, -math.inf, None
        for time_s, record in log.timed():
            if (record["accuracy_m"] or 0) > WORST_ACCURACY_M:
                self._inaccurate += 1
                continue
            if time_s + shift_s < last_s - LONGEST_PAUSE_S:  # Logs joined out of order
                shift_s = last_s + LONGEST_PAUSE_S - time_s
            time_s, point = time_s + shift_s, (record["lat"], record["lon"])
            if time_s - last_s < (REPEAT_S if point == last_point else LEAST_INTERVAL_S):
                last_point = point
                continue
            if len(rows) >= 4 * MAX_FIXES:
                raise InputError(f"{log.path} has over {MAX_FIXES:,} s of fixes. Give one ride.")
            rows.extend([time_s, *point, record["accuracy_m"] or 0])
            last_s, last_point = last_s if math.isnan(time_s) else time_s, point
            if len(rows) % 4000 == 0:
                show_progress(log.share_read)
        if not rows:
            raise InputError(f"{log.path} has no usable fix. Give the log of a moving train.")
        table = np.array(rows).reshape(-1, 4)
        timed = np.isfinite(table[:, 0])
        return table[timed] if timed.any() else table


def _length_m(line: Line) -> float:
    return float(WGS84.line_length(line.lon, line.lat))


def _shortened(rows: list[str], what: str) -> list[str]:
    return rows[:LISTED] + [f"  … and {len(rows) - LISTED:,} more {what}"] * (len(rows) > LISTED)
