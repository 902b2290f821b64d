"""The records and summary of `calibrate fusion`."""

from collections.abc import Sequence

import numpy as np

from edge.messages import Record, tidied
from pipelines.fusion.calibration import Calibration
from pipelines.fusion.checks import foreseen
from pipelines.history import DAYS_PER_YEAR, INDICATORS
from railmon.fusing import aligned
from railmon.terminal import number

MAX_POINTS = 2000
TRUSTED_COVERAGE = 0.9

_ROWS = {
    "pairs": "pairs of a car value and a pass",
    "pair_slope": "  their slope",
    "pair_residual_sd": "  their scatter (sd)",
    "sensitivity": "sensitivity, H",
    "cross_sensitivity": "  to the other indicator",
    "bias": "bias, b",
    "noise_sd": "error new at each pass (sd)",
    "offset_sd": "error that stays with a segment (sd)",
    "drift_per_year": "growth a year",
    "drift_error_per_year": "  its standard error",
    "drift_sd_per_year": "  its spread between segments (sd)",
    "wander_sd_per_root_year": "wander in a year (sd)",
    "tamped_mm": "after tamping, mm",
    "tamped_sd": "  its spread (sd)",
    "coverage": "car values within the band before",
}


def calibration_records(calibration: Calibration) -> list[Record]:
    """Points for the plots, then the one `fusion_calibration`."""
    model, best = calibration.model, calibration.model.best
    checked = foreseen(model, calibration.segments)
    records: list[Record] = []
    summary: Record = {
        "kind": "fusion_calibration",
        "segments": len(calibration.segments),
        "observations": sum(map(len, calibration.segments)),
        "tampings_recorded": calibration.tampings_recorded,
        "tampings_inferred": calibration.tampings_inferred,
        "other_steps": calibration.other_steps,
        "wild_passes": calibration.wild_passes,
        "tamping_fitted": calibration.tamping_fitted,
        "offset_kept": best.offset_kept,
        "offset_renewal_per_year": best.offset_renewal_per_day * DAYS_PER_YEAR,
    }
    notes = list(calibration.notes)
    for i, (name, evidence) in enumerate(zip(INDICATORS, calibration.evidence, strict=True)):
        values: Record = dict.fromkeys(_ROWS) | {"pairs": len(evidence.pairs)}
        if model.read[i]:
            line = evidence.line()
            values |= {
                "pair_slope": line.slope,
                "pair_residual_sd": line.residual_sd,
                "sensitivity": best.sensitivity[i, i],
                "cross_sensitivity": best.sensitivity[i, 1 - i],
                "bias": best.bias[i],
                "noise_sd": best.noise_covariance[i, i] ** 0.5,
                "offset_sd": best.offset_covariance[i, i] ** 0.5,
            }
        runs = checked[~np.isnan(checked[:, i, 0]), i]
        if model.tracked[i]:
            drifts = [draw.drift_per_day[i] for draw in model.draws]
            coverage = np.mean((runs[:, 2] <= runs[:, 0]) & (runs[:, 0] <= runs[:, 3]))
            values |= {
                "drift_per_year": best.drift_per_day[i] * DAYS_PER_YEAR,
                "drift_error_per_year": np.std(drifts) * DAYS_PER_YEAR,
                "drift_sd_per_year": best.drift_covariance[i, i] ** 0.5 * DAYS_PER_YEAR,
                "wander_sd_per_root_year": (best.diffusion_per_day[i, i] * DAYS_PER_YEAR) ** 0.5,
                "tamped_mm": np.exp(best.tamped_mean[i]),
                "tamped_sd": best.tamped_covariance[i, i] ** 0.5,
                "coverage": coverage,
            }
            if coverage < TRUSTED_COVERAGE:
                notes.append(
                    f"The 95 % band held only {100 * coverage:.0f} % of the car's {name.title()} "
                    "values. Look for maintenance that is not on record, or a changed sensor."
                )
        summary |= {f"{name}_{key}": value for key, value in values.items()}
        for kind, keys, levels in (
            ("fusion_pair", ("trc_mm", "onboard_mm"), evidence.pairs),
            ("fusion_check", ("trc_mm", "expected_mm", "low_mm", "high_mm"), runs),
        ):
            records += [
                tidied({"kind": kind, "indicator": name} | dict(zip(keys, each, strict=True)))
                for each in np.exp(levels[:: len(levels) // MAX_POINTS + 1]).tolist()
            ]
    return [*records, tidied(summary) | {"notes": notes}]


def calibration_lines(summary: Record) -> list[str]:
    def cell(name: str, key: str) -> str:
        value = summary[f"{name}_{key}"]
        if key == "coverage" and value is not None:
            return f"{100 * value:.1f} %"
        return number(value, 0 if key == "pairs" else 3)

    table: list[Sequence[str]] = [["in natural logarithms", *map(str.title, INDICATORS)]]
    table += [[title, *(cell(name, key) for name in INDICATORS)] for key, title in _ROWS.items()]
    return [
        *aligned(table),
        f"tampings: {summary['tampings_recorded']} on record, {summary['tampings_inferred']} "
        f"inferred; other steps: {summary['other_steps']}; wild passes: {summary['wild_passes']}",
    ]
