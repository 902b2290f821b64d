"""The fields of a `settlement` record. All records of one run have the same, null if unknown."""

import math
from typing import Any

import numpy as np

from pipelines.history import SECONDS_PER_DAY
from pipelines.inputs import Floats
from pipelines.prognosis import life
from pipelines.prognosis.settlement.laws import laws_of
from pipelines.prognosis.settlement.measurements import Measurement
from pipelines.prognosis.settlement.rivals import Rivals
from pipelines.prognosis.settlement.settings import SettlementSettings

Record = dict[str, Any]

BAND = {"p05": 0.05, "median": 0.5, "p95": 0.95}
QUARTILES = {"p25": 0.25, "p75": 0.75}
FORECASTS = ("average", "physics", "log")
NORMAL_IQR = 1.349
LAST_UNIX_S = 253_402_300_799  # The end of the year 9999.
LARGEST_LOG = math.log(1e300)


def rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.5g}")


def ratio(log_ratio: float) -> float | None:
    return rounded(math.exp(min(max(log_ratio, -LARGEST_LOG), LARGEST_LOG)))


def measured(measurement: Measurement, settings: SettlementSettings, limit: float) -> Record:
    record: Record = {"kind": "settlement"}
    if measurement.unix_s is not None:
        record["time"] = f"{np.datetime64(round(measurement.unix_s * 1000), 'ms')}Z"
    return record | {
        "cycles": _plain(measurement.cycles),
        "strain": float(f"{measurement.strain:.10g}"),
        "settlement_mm": rounded(measurement.strain * settings.ballast_depth_mm),
        "limit": float(f"{limit:.10g}"),
        "ballast_depth_mm": settings.ballast_depth_mm,
        "horizon_cycles": _plain(settings.horizon_cycles),
        "forecast": settings.forecast,
    }


def belief(rivals: Rivals | None, settings: SettlementSettings) -> Record:
    """The filtered strain, and the median of each parameter."""
    names = ["physics_weight", *(f"strain_{name}" for name in BAND)]
    names += [name for law in laws_of(settings).values() for name in law.names]
    if not rivals:
        return dict.fromkeys(names)
    strains = np.concatenate([each.strains() for each in rivals.filters.values()])
    values: list[float | None] = [rivals.shares("average")[0]]
    values += life.quantiles(strains, list(BAND.values()), rivals.weights(settings.forecast))
    for each in rivals.filters.values():
        values += [life.quantiles(column, [0.5], each.weights)[0] for column in each.parameters.T]
    return dict(zip(names, map(rounded, values), strict=True))


class Outlook:
    """The remaining life at one measurement. Without rivals, there is none to tell."""

    def __init__(
        self,
        measurement: Measurement,
        settings: SettlementSettings,
        limit: float,
        rivals: Rivals | None,
    ):
        self._now, self._settings, self._rivals = measurement, settings, rivals
        self._ahead = settings.horizon_cycles - measurement.cycles
        self._lives: Floats = np.empty(0)
        self._weights: dict[str, Floats] = {}
        if rivals:
            filters = rivals.filters.values()
            lives = [each.remaining_cycles(limit, each.cycles + self._ahead) for each in filters]
            order = np.argsort(np.concatenate(lives))
            self._lives = np.concatenate(lives)[order]
            self._weights = {name: rivals.weights(name)[order] for name in FORECASTS}

    def fields(self) -> Record:
        settings = self._settings
        remaining = self._quantiles(settings.forecast, BAND | QUARTILES)
        record: Record = {f"eol_{name}": self._end(each) for name, each in remaining.items()}
        record |= {f"rul_{name}": remaining[name] for name in BAND}
        if per_day := settings.traffic_per_day:
            days = {n: None if (rul := remaining[n]) is None else rul / per_day for n in BAND}
            record |= {f"rul_{name}_days": rounded(each) for name, each in days.items()}
            if self._now.unix_s is not None:
                record |= {f"eol_{n}_date": _date(self._now.unix_s, d) for n, d in days.items()}
        record["passed_probability"] = self._risk(0)
        record["reach_probability"] = self._risk(self._ahead)
        if delay := settings.delay:
            record |= {"delay_cycles": round(delay), "delay_risk": self._risk(delay)}
        if settings.reference_eol:
            record |= self._errors(settings.reference_eol, remaining)
        for forecast in FORECASTS:
            band = self._quantiles(forecast, BAND)
            record |= {f"{forecast}_eol_{name}": self._end(each) for name, each in band.items()}
        return record

    def _quantiles(self, forecast: str, shares: dict[str, float]) -> dict[str, int | None]:
        if not self._rivals:
            return dict.fromkeys(shares)
        found = life.quantiles(self._lives, list(shares.values()), self._weights[forecast])
        pairs = zip(shares, found, strict=True)
        return {name: None if each is None else round(each) for name, each in pairs}

    def _end(self, remaining: int | None) -> float | None:
        return None if remaining is None else _plain(self._now.cycles + remaining)

    def _risk(self, cycles: float) -> float | None:
        if not self._rivals or cycles > self._ahead:
            return None
        return round(life.risk(self._lives, cycles, self._weights[self._settings.forecast]), 4)

    def _errors(self, reference: float, remaining: dict[str, int | None]) -> Record:
        deviation = self._settings.reference_cov * reference
        by_median = by_mean = None
        low, median, high = (remaining[name] for name in ("p25", "median", "p75"))
        if low is not None and median is not None and high is not None:
            by_median = life.prognostic_error(
                self._now.cycles + median, high - low, reference, NORMAL_IQR * deviation
            )
            weights = self._weights[self._settings.forecast]
            ends, weights = self._now.cycles + self._lives[weights > 0], weights[weights > 0]
            if np.isfinite(ends).all():
                mean = weights @ ends
                spread = math.sqrt(weights @ (ends - mean) ** 2)
                by_mean = life.prognostic_error(float(mean), spread, reference, deviation)
        return {
            "reference_eol": _plain(reference),
            "prognostic_error": rounded(by_median),
            "prognostic_error_of_mean": rounded(by_mean),
        }


def _plain(cycles: float) -> float:
    return int(cycles) if cycles == int(cycles) else cycles


def _date(unix_s: float, days: float | None) -> str | None:
    if days is None or unix_s + days * SECONDS_PER_DAY > LAST_UNIX_S:
        return None
    return str(np.datetime64(int(unix_s / SECONDS_PER_DAY + days), "D"))
