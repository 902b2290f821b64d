"""Settlement forecasts for a file or for arrays."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.files.settlement import read_settlement
from drivers.files.toml import read_toml, validated
from drivers.interface import InputError
from edge.messages import Record
from pipelines.inputs import Floats
from pipelines.prognosis.settlement.forecast import Prognosis, forecast_settlement
from pipelines.prognosis.settlement.settings import ALTERNATIVES, SettlementSettings
from pipelines.prognosis.settlement.verdict import verdict
from pipelines.settings import Table
from pipelines.settlement_series import SeriesError, SettlementSeries

MAX_ROWS_SHOWN = 12
ROW = "{:>12} {:>8} {:>11} {:>11} {:>11} {:>11}  {}"


class SettingsFile(Table):
    settlement: SettlementSettings


def settlement(
    cycles: ArrayLike,
    strain: ArrayLike,
    limit: float,
    *,
    tamped: ArrayLike | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """The records that `railmon settlement --out` writes. NaN is a missing strain.

    `settings` are the keys of [settlement]. The command's notes are told by a `UserWarning`.
    """
    chosen = validated(SettlementSettings, settings | {"limit": limit}, "The settings")
    counts, strains = _numbers(cycles), _numbers(strain)
    marks = np.zeros_like(counts) if tamped is None else _numbers(tamped)
    if counts.ndim != 1 or not counts.shape == strains.shape == marks.shape:
        raise InputError("The cycles must be one-dimensional, with one strain for each.")
    found = _forecast("The series", SettlementSeries(counts, strains, marks > 0), chosen)
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    return found.records


def forecast_file(
    path: Path, settings: SettlementSettings, progress: Callable[[float], Any]
) -> Prognosis:
    series, notes = read_settlement(path)
    found = _forecast(str(path), series, settings, progress)
    return Prognosis(found.records, notes + found.notes)


def settings_from(config: Path | None, options: dict[str, Any]) -> SettlementSettings:
    """The options that were given win over the file."""
    given = {key: value for key, value in options.items() if value is not None}
    if config is None:
        return validated(SettlementSettings, given, "The options")
    tables = read_toml(config)
    if isinstance(table := tables.get("settlement"), dict):
        replaced = {key for pair in ALTERNATIVES if given.keys() & pair for key in pair}
        tables["settlement"] = {k: v for k, v in table.items() if k not in replaced} | given
    source = f"{config}, with the options" if given else str(config)
    return validated(SettingsFile, tables, source).settlement


def summary(path: Path, records: list[Record]) -> list[str]:
    last = records[-1]
    in_mm = last["limit"] * last["ballast_depth_mm"]
    lines = [
        f"{path}: end of life at a strain of {last['limit']:.4g} ({in_mm:.3g} mm), in cycles",
        ROW.format("cycles", "strain", "5 %", "median", "95 %", "remaining", "").rstrip(),
    ]
    if len(records) > MAX_ROWS_SHOWN:
        lines.append(f"  {len(records) - MAX_ROWS_SHOWN:,} earlier rows; --out writes all")
    for each in records[-MAX_ROWS_SHOWN:]:
        unknown = "–" if each["reach_probability"] is None else "beyond"
        lives = [each[name] for name in ("eol_p05", "eol_median", "eol_p95", "rul_median")]
        cells = [unknown if life is None else f"{life:,.0f}" for life in lives]
        counted, strain = f"{each['cycles']:,.0f}", f"{each['strain']:.5f}"
        lines.append(ROW.format(counted, strain, *cells, ", ".join(each["flags"])).rstrip())
    return [*lines, verdict(last)]


def _forecast(
    source: str,
    series: SettlementSeries,
    settings: SettlementSettings,
    progress: Callable[[float], Any] = lambda share: None,
) -> Prognosis:
    try:
        return forecast_settlement(series, settings, progress)
    except SeriesError as error:
        raise InputError(error.naming(source)) from None


def _numbers(values: ArrayLike) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "Mm":
            raise TypeError("turn times into load cycles")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The values must be numbers: {error}.") from error
