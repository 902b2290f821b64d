"""The methods on NumPy arrays, and a replay that yields its records."""

import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from drivers.files.dates import ORDERS, date_order
from drivers.files.series import DEFAULT_INTERVAL_S
from drivers.interface import InputError
from drivers.recording.driver import RecordingDriver
from drivers.replay import ReplayOptions
from pipelines.inputs import Floats
from pipelines.ride import comfort, sperling
from railmon.arrays import analyse, fuse, numbers, rail_profile
from railmon.circuit_diagnosis import circuits
from railmon.detection import alarms_in
from railmon.runs import open_log
from railmon.settling import settlement

__all__ = [
    "InputError",
    "analyse",
    "circuits",
    "classical_wz",
    "continuous_comfort",
    "detect",
    "fuse",
    "mean_comfort",
    "rail_profile",
    "replay",
    "settlement",
    "sperling_index",
]

Axis = Literal["vertical", "lateral", "z", "y"]
_SPERLING_AXES: dict[str, sperling.Axis] = {
    "vertical": "vertical", "lateral": "lateral", "z": "vertical", "y": "lateral"
}  # fmt: skip
_COMFORT_AXES = {"x": "x", "y": "y", "z": "z", "lateral": "y", "vertical": "z"}
FileName = str | PathLike[str]


def sperling_index(
    acceleration_mps2: ArrayLike,
    rate_hz: float,
    axis: Axis = "vertical",
    *,
    record_s: float = 5,
) -> float:
    """Sperling's index to GB/T 5599: the mean over the signal's whole records."""
    _choose("axis", axis, *_SPERLING_AXES)
    records = _records(acceleration_mps2, rate_hz, record_s)
    return sperling.sperling_index(records, rate_hz, _SPERLING_AXES[axis])


def classical_wz(
    acceleration_mps2: ArrayLike,
    rate_hz: float,
    axis: Axis = "vertical",
    *,
    record_s: float = 5,
) -> float:
    """The classical Wz with the comfort weighting, over 0.5–30 Hz."""
    _choose("axis", axis, *_SPERLING_AXES)
    records = _records(acceleration_mps2, rate_hz, record_s)
    return sperling.classical_wz(records, rate_hz, _SPERLING_AXES[axis])


def continuous_comfort(
    acceleration_mps2: ArrayLike, rate_hz: float, axis: Axis | Literal["x"] = "z"
) -> Floats:
    """EN 12299's weighted rms, in m/s², for each whole 5 s of the signal."""
    _choose("axis", axis, *_COMFORT_AXES)
    records = _records(acceleration_mps2, rate_hz, comfort.RECORD_S)
    return comfort.continuous_comfort_mps2(records, rate_hz, _COMFORT_AXES[axis])


def mean_comfort(x_mps2: ArrayLike, y_mps2: ArrayLike, z_mps2: ArrayLike, rate_hz: float) -> float:
    """EN 12299's N_MV over the whole signal; the standard takes five minutes."""
    if not np.shape(x_mps2) == np.shape(y_mps2) == np.shape(z_mps2):
        raise InputError("The three axes must be equally long.")
    columns = [
        continuous_comfort(x_mps2, rate_hz, "x"),
        continuous_comfort(y_mps2, rate_hz, "y"),
        continuous_comfort(z_mps2, rate_hz, "z"),
    ]
    return comfort.mean_comfort(np.column_stack(columns))


def detect(
    values: ArrayLike,
    *,
    speed_mps: ArrayLike | None = None,
    preset: Literal["default", "paper"] = "default",
    false_alarms_per_1000_h: float = 1,
) -> list[dict[str, Any]]:
    """The `alarm` records of a series whose values are 100 s apart. NaN is a missing value."""
    _choose("preset", preset, "default", "paper")
    series = numbers(values)
    speeds_mps = None if speed_mps is None else numbers(speed_mps)
    if series.ndim != 1 or (speeds_mps is not None and speeds_mps.shape != series.shape):
        raise InputError("The values must be one-dimensional, with one speed for each.")
    elapsed_s = np.arange(len(series)) * DEFAULT_INTERVAL_S
    return alarms_in(elapsed_s, series, speeds_mps, None, preset, false_alarms_per_1000_h).records


def replay(
    log: FileName,
    *,
    config: FileName | None = None,
    gps: FileName | None = None,
    route: FileName | None = None,
    mapping: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
    units: str | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Iterator[dict[str, Any]]:
    """The records that `railmon replay --out` writes, as the log is read.

    What was assumed of a log, and damage in a recording, are told by a `UserWarning`.
    """
    options = ReplayOptions(Path(gps) if gps else None, mapping or {}, rate_hz, units)
    files = {"route.file": Path(route) if route else None}
    if dates:
        _choose("dates", dates, *ORDERS)
    with date_order(dates):
        opened = open_log(Path(log), options, Path(config) if config else None, files=files)
    _warn(opened.notes)
    for run in opened.runs:
        _warn(run.assumptions)
        stream = run.new_stream()
        try:
            for block in run.driver.blocks():
                yield from stream.push(block).records
        except InputError:
            yield from stream.finish().records
            raise
        yield from stream.finish().records
        if isinstance(run.driver, RecordingDriver):
            _warn(run.driver.notes())


def _warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


def _choose(name: str, given: str, *choices: str) -> None:
    if given not in choices:
        raise InputError(f"{name} is {given!r}, but it must be one of {', '.join(choices)}.")


def _records(acceleration_mps2: ArrayLike, rate_hz: float, record_s: float) -> Floats:
    values = numbers(acceleration_mps2)
    if not (rate_hz >= sperling.LOWEST_RATE_HZ and record_s >= 2):
        raise InputError(f"It takes {sperling.LOWEST_RATE_HZ} Hz and records of 2 s, or more.")
    length = round(record_s * rate_hz)
    if values.ndim != 1 or len(values) < length or not np.isfinite(values).all():
        raise InputError(f"The signal must be one axis, finite, and at least {record_s:g} s long.")
    return values[: len(values) // length * length].reshape(-1, length)
