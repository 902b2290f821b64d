"""A series as it was given, checked and turned into cycles and strain in order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.history import SECONDS_PER_DAY
from pipelines.inputs import Floats
from pipelines.prognosis.settlement.settings import SettlementSettings
from pipelines.settlement_series import LARGEST_STRAIN, MAX_ROWS, SeriesError, SettlementSeries

# Noise may take an early reading a little below zero; it cannot take it this far.
LARGEST_HEAVE = 0.005


@dataclass(frozen=True)
class Measurement:
    cycles: float
    strain: float
    tamped: bool
    unix_s: float | None
    place: str


def measurements_of(
    series: SettlementSeries, settings: SettlementSettings
) -> tuple[list[Measurement], list[str]]:
    """Also gives notes on what was assumed or left out."""
    notes: list[str] = []
    strains = series.values / (settings.ballast_depth_mm if series.in_mm else 1)
    rows = _rows_in_order(series, notes)
    strains = np.where(np.isnan(strains), 0, strains)
    cycles = _cycles(series, rows, settings)
    _check_strains(series, rows, strains)
    if cycles[rows[-1]] >= settings.horizon_cycles:
        raise SeriesError(
            f"{series.place(rows[-1])}: {cycles[rows[-1]]:.4g} cycles is not short of the horizon, "
            f"{settings.horizon_cycles:.4g}. Raise horizon_cycles (--horizon)."
        )
    if series.dated and strains[rows[0]] and not series.tamped[rows[0]]:
        notes.append(
            "Cycles count from the first date, as the track's age is not given. If you know when "
            "it was last tamped, add a row for that day."
        )
    return [
        Measurement(
            float(cycles[row]),
            float(strains[row]),
            bool(series.tamped[row]),
            float(series.when[row]) if series.dated else None,
            series.place(row),
        )
        for row in rows
    ], notes


def _rows_in_order(series: SettlementSeries, notes: list[str]) -> list[int]:
    measured = ~np.isnan(series.values)
    if not measured.any():
        raise SeriesError("it holds no measurement. Give at least one.")
    used = measured | series.tamped
    if not used.all():
        notes.append(f"Rows with no measurement, which were left out: {(~used).sum():,}.")
    if used.sum() > MAX_ROWS:
        raise SeriesError(
            f"it has {used.sum():,} rows, and the most is {MAX_ROWS:,}. Keep one in every few."
        )
    wrong = used & ~(np.isfinite(series.when) & (series.when >= 0))
    cause = "date is missing or before 1970" if series.dated else "cycles are missing or negative"
    _refuse(series, wrong, f"the {cause}. Mend or delete the row.")

    rows = np.flatnonzero(used)
    backwards = np.diff(series.when[rows]) < 0
    if backwards.any():
        if series.tamped.any() and not series.dated:
            raise SeriesError(
                f"{series.place(rows[1:][backwards][0])}: the cycles run backwards in a series "
                "with tamping. Sort the rows, and count on through each tamping."
            )
        notes.append("The rows were out of order, and have been sorted.")
    rows = rows[np.argsort(series.when[rows], kind="stable")]
    distinct: dict[tuple[float, str, bool], int] = {}
    for row in rows.tolist():
        distinct.setdefault((series.when[row], str(series.values[row]), series.tamped[row]), row)
    if repeats := len(rows) - len(distinct):
        notes.append(f"Repeated rows, which count once: {repeats:,}.")
    return list(distinct.values())


def _cycles(series: SettlementSeries, rows: list[int], settings: SettlementSettings) -> Floats:
    if not series.dated:
        return series.when
    if not settings.traffic_per_day:
        raise SeriesError(
            "it has dates, so the traffic is needed. Give cycles_per_day (--cycles-per-day) or "
            "mgt_per_year (--mgt-per-year)."
        )
    days = (series.when - series.when[rows[0]]) / SECONDS_PER_DAY
    return np.asarray(np.round(days * settings.traffic_per_day))


def _check_strains(series: SettlementSeries, rows: list[int], strains: Floats) -> None:
    mend = (
        "Check the unit of the column, and ballast_depth_mm (--depth-mm)."
        if series.in_mm
        else "If the column is in per cent, head it 'strain (%)' or divide it by 100."
    )
    _refuse(
        series,
        strains > LARGEST_STRAIN,
        f"the strain is over {LARGEST_STRAIN:g}, which no ballast reaches. {mend}",
    )
    upwards = strains < -LARGEST_HEAVE
    if (strains[rows] <= 0).all() and strains[rows].min() < -LARGEST_HEAVE / 5:
        upwards = strains < 0
    _refuse(
        series,
        upwards,
        "the value is negative, but settlement counts downwards. Change the column's sign, or "
        "empty the cell if it stands for a missing value.",
    )


def _refuse(series: SettlementSeries, wrong: NDArray[np.bool_], message: str) -> None:
    if wrong.any():
        raise SeriesError(f"{series.place(int(wrong.argmax()))}: {message}")
