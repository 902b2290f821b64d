"""From a series to its `settlement` records. docs/settlement.md explains each field."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.inputs import Floats
from pipelines.prognosis import life
from pipelines.prognosis.settlement import fields
from pipelines.prognosis.settlement.fields import Record
from pipelines.prognosis.settlement.measurements import Measurement, measurements_of
from pipelines.prognosis.settlement.rivals import Rivals
from pipelines.prognosis.settlement.settings import SettlementSettings
from pipelines.settlement_series import LARGEST_STRAIN, SeriesError, SettlementSeries

FEWEST_MEASUREMENTS = 3
NOTES = {
    "outside_prior": "Measurements that lie outside what the priors allow, and so have no "
    "forecast: {}. Check the units, or widen alpha, log_slope and log_onset_cycles.",
    "poor_fit": "Measurements at which the model no longer follows the series, and which have no "
    "forecast: {}. Mark any tamping, and check the readings and measurement_cov (--cov). If they "
    "are right, the track is not settling as sound ballast does.",
    "outlier": "Measurements far from what was expected: {}. If one is right, its forecast is not.",
}


@dataclass(frozen=True)
class Prognosis:
    records: list[Record]
    notes: list[str]


def forecast_settlement(
    series: SettlementSeries,
    settings: SettlementSettings,
    progress: Callable[[float], Any] = lambda share: None,
) -> Prognosis:
    """One record per measurement, in order. Raises SeriesError."""
    if not (limit := settings.limit_strain):
        raise SeriesError(
            "no limit is given. Give limit (--limit STRAIN) or limit_mm (--limit-mm)."
        )
    measurements, notes = measurements_of(series, settings)
    if limit > LARGEST_STRAIN:
        notes.append(f"The limit is {100 * limit:g} % of the ballast's depth. Is it in per cent?")

    records: list[Record] = []
    for stint in _between_tampings(measurements):
        tracker = _Tracker(stint[0], settings, limit)
        first = len(records)
        for measurement in stint:
            records.append(tracker.record(measurement))
            progress(len(records) / len(measurements))
        if settings.hindsight:
            for record, ratio in zip(records[first:], tracker.hindsight(), strict=True):
                record["rpe"] = ratio
    for flag, note in NOTES.items():
        pairs = zip(measurements, records, strict=True)
        if places := [each.place for each, record in pairs if flag in record["flags"]]:
            more = f" and {len(places) - 1:,} more" if places[1:] else ""
            notes.append(note.format(places[0] + more))
    return Prognosis(records, notes)


def _between_tampings(measurements: list[Measurement]) -> list[list[Measurement]]:
    stints: list[list[Measurement]] = []
    for measurement in measurements:
        if measurement.tamped or not stints:
            stints.append([])
        stints[-1].append(measurement)
    return stints


class _Tracker:
    """One life of the ballast, which starts afresh at a tamping."""

    def __init__(self, first: Measurement, settings: SettlementSettings, limit: float):
        self._settings, self._limit = settings, limit
        self._start, self._datum = 0.0, 0.0
        if first.tamped or not first.cycles:
            self._start, self._datum = first.cycles, first.strain
        self._rivals: Rivals | None = None
        self._ages: list[float] = []
        self._strains: list[float] = []
        self._log_factors: list[float] = []

    def record(self, measurement: Measurement) -> Record:
        age = measurement.cycles - self._start
        self._ages.append(age)
        self._strains.append(measurement.strain)
        rivals = None
        if age:
            rivals = self._rivals = self._rivals or Rivals(self._settings, self._datum)
            rivals.update(age, measurement.strain)
        before = self._log_factors[-1] if self._log_factors else 0.0
        self._log_factors.append(rivals.log_bayes_factor if rivals else 0.0)

        doubts = self._doubts(rivals)
        trusted = None if doubts else rivals
        flags = doubts + ["tamped"] * measurement.tamped
        outlook = fields.Outlook(measurement, self._settings, self._limit, trusted)
        record = fields.measured(measurement, self._settings, self._limit) | outlook.fields()
        if trusted:
            flags += self._cautions(trusted, record)
        elif measurement.strain >= self._limit:
            flags.append("limit_passed")
        return record | {
            "crossed_cycles": self._crossing(),
            "rpe": fields.ratio(self._log_factors[-1] - before),
            "log10_bayes_factor": fields.rounded(self._log_factors[-1] / math.log(10)),
            **fields.belief(trusted, self._settings),
            "flags": sorted(flags),
        }

    def hindsight(self) -> list[float | None]:
        """Eq. 37 at each measurement: how much better the physics foresaw all the later ones."""
        *earlier, last = self._log_factors
        return [*(fields.ratio(last - each) for each in earlier), None]

    def _doubts(self, rivals: Rivals | None) -> list[str]:
        if not rivals:
            return ["datum"]
        if rivals.outside_prior:
            return ["outside_prior"]
        return ["poor_fit"] if rivals.misfit else []

    def _cautions(self, rivals: Rivals, record: Record) -> list[str]:
        applies = {
            "few_measurements": len(set(self._ages) - {0}) < FEWEST_MEASUREMENTS,
            "outlier": rivals.surprised,
            "limit_passed": record["passed_probability"] >= 0.5,
            "beyond_horizon": record["eol_p95"] is None,
        }
        return [flag for flag, holds in applies.items() if holds]

    def _crossing(self) -> int | None:
        """Where the readings last rose through the limit, if they have stayed over it."""
        under = np.flatnonzero(np.array(self._strains) < self._limit)
        if not len(under) or under[-1] == len(self._strains) - 1:
            return None
        pair = slice(under[-1], under[-1] + 2)
        log_ages: Floats = np.log1p(self._ages[pair])
        crossing = life.first_passage(log_ages, np.array(self._strains[pair]), self._limit)
        return round(self._start + math.expm1(crossing[0]))
