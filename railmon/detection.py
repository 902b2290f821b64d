"""Alarm records for a plain series of values."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.files.series import DEFAULT_INTERVAL_S
from drivers.interface import InputError
from edge.messages import Record, record_of
from pipelines.alarms.changes.detector import Detector, windows_between
from pipelines.alarms.findings import Forecast, Observation
from pipelines.alarms.paper import PaperDetector
from pipelines.alarms.wording import change_alarm, paper_alarm
from pipelines.inputs import Floats

LARGEST = 1e30
# Rows further apart than the longest window were not running all the time between.
LONGEST_WINDOW_S = 600.0
RATES_PER_1000_H = (0.001, 1000.0)


@dataclass(frozen=True)
class Detection:
    records: list[Record]
    forecasts: dict[int, Forecast]
    """By row, of the values that were neither left out nor spent on warming up."""
    window_s: float


def alarms_in(
    elapsed_s: Floats,
    values: Floats,
    speeds_mps: Floats | None,
    start_unix_s: float | None,
    preset: str,
    false_alarms_per_1000_h: float = 1.0,
) -> Detection:
    if (np.abs(values[np.isfinite(values)]) > LARGEST).any():
        raise InputError(f"A value is over {LARGEST:g}. If it stands for a missing one, empty it.")
    lowest, highest = RATES_PER_1000_H
    if not lowest <= false_alarms_per_1000_h <= highest:
        raise InputError(
            f"The false alarms per 1,000 h are {false_alarms_per_1000_h:g}, but must be from "
            f"{lowest:g} to {highest:g}."
        )
    window_s, published = _window_s(elapsed_s), preset == "paper"
    between = windows_between(false_alarms_per_1000_h, window_s)
    detector = PaperDetector() if published else Detector(between)
    records, forecasts = [], {}
    for index, value in enumerate(values.tolist()):
        if not math.isfinite(value):
            continue
        speed_mps = math.nan if speeds_mps is None else abs(float(speeds_mps[index]))
        known_mps = speed_mps if math.isfinite(speed_mps) else None
        if found := detector.observe(Observation(index, float(elapsed_s[index]), value, known_mps)):
            alarm = (paper_alarm if published else change_alarm)(found, "value", "The value")
            record = record_of(alarm, start_unix_s)
            if published:
                del record["cause"]
            records.append(record | {"index": index, "onset_index": found.onset.row})
        if detector.forecast:
            forecasts[index] = detector.forecast
    return Detection(records, forecasts, window_s)


def series_records(values: Floats, found: Detection) -> list[Record]:
    """One for each row, to be plotted."""
    unjudged = dict.fromkeys(Forecast._fields)
    return [
        {"kind": "series", "index": index, "value": value if math.isfinite(value) else None}
        | (found.forecasts[index]._asdict() if index in found.forecasts else unjudged)
        for index, value in enumerate(values.tolist())
    ]


def _window_s(elapsed_s: Floats) -> float:
    """The usual step in time; rows that share a stamp share its step."""
    stamps_s = np.unique(elapsed_s)
    if len(stamps_s) < 2:
        return DEFAULT_INTERVAL_S
    step_s = float(np.median(np.diff(stamps_s))) * len(stamps_s) / len(elapsed_s)
    return min(step_s, LONGEST_WINDOW_S)
