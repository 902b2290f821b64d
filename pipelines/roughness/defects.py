"""Isolated defects: the peaks of a rail's level that stand out."""

from collections.abc import Callable

import numpy as np

from pipelines.inputs import SIDES, Floats
from pipelines.results import Finding, Peak
from pipelines.roughness.limits import SEVERITIES, LimitSettings
from pipelines.roughness.rails import PROFILE_STEP_M, Rails
from pipelines.signal.correlation import peaks_apart

MOST_PER_RAIL = 3
# Peaks this near are one defect, on both rails or on two passes.
SAME_DEFECT_M = 6.0


def findings(
    rails: Rails,
    rows: slice,
    limits: LimitSettings,
    speed_kmh: float,
    chainage_at: Callable[[Floats], Floats],
) -> list[Finding]:
    """Those whose peak lies in `rows`, the gravest first."""
    own = limits.for_speed(limits.defects, speed_kmh)
    found = []
    for name, band, waves_m in rails.defect_bands():
        limits_mm = own.level_mm if name == "level" else own.long_level_mm
        report_from_mm = limits.report_from_mm if name == "level" else np.inf
        least_m = min(report_from_mm, limits_mm[0]) / 1000 if limits_mm else np.inf
        if not limits_mm or np.abs(waves_m[rows]).max(initial=0) < least_m:
            continue
        for side, rail in enumerate(SIDES):
            wave_m, supported = waves_m[:, side], rails.supports(band)[:, side]
            # The filter gives a defect a lobe of the other sign on each side.
            apart = round(band.longest_m / 2 / PROFILE_STEP_M)
            peaks = peaks_apart(np.abs(wave_m), least_m, apart)
            inside = [row for row in peaks if rows.start <= row < rows.stop and supported[row]]
            for row in inside[:MOST_PER_RAIL]:
                peak_mm = 1000 * float(wave_m[row])
                passed = sum(abs(peak_mm) >= limit_mm for limit_mm in limits_mm)
                size_m, length_m = _size_m(wave_m, rails.profile_m()[:, side], row, apart)
                found.append(
                    Finding(
                        peak=Peak(
                            float(chainage_at(rails.distance_m[row])),
                            peak_mm,
                            1000 * size_m,
                            length_m,
                        ),
                        rail=rail,
                        band=name,
                        severity=SEVERITIES[passed - 1] if passed else None,
                        limit_mm=limits_mm[max(passed - 1, 0)],
                        alert_mm=limits_mm[0],
                        line_speed_kmh=speed_kmh,
                    )
                )
    return sorted(found, key=gravity, reverse=True)


def gravity(finding: Finding) -> tuple[int, float]:
    passed = SEVERITIES.index(finding.severity) + 1 if finding.severity else 0
    return passed, abs(finding.peak.peak_mm) / finding.limit_mm


def _size_m(wave_m: Floats, profile_m: Floats, peak: int, reach: int) -> tuple[float, float]:
    """How far the rail lies from a straight edge across the defect, and that edge's length.

    A filtered peak falls well short of this, as the filter spreads a dip into its shoulders.
    """
    against = -np.sign(wave_m[peak]) * wave_m
    before, after = (peak + way * _shoulder(against[peak::way][:reach]) for way in (-1, 1))
    edge_m = np.interp(peak, [before, after], profile_m[[before, after]])
    return abs(float(profile_m[peak] - edge_m)), (after - before) * PROFILE_STEP_M


def _shoulder(against: Floats) -> int:
    """Where the first lobe of the other sign levels off. `against` starts at the peak."""
    for row in np.flatnonzero(against > 0).tolist():
        # Looking well ahead, so that a ripple does not end the search.
        ahead = against[row : row + max(row // 2, 2)]
        if ahead.max() - against[row] < -0.03 * against[0]:
            return int(row)
    return len(against) - 1
