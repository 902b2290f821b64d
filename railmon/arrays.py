"""The on-board analysis and fusion, on arrays instead of files."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivers.files.fixes import FIXES_PER_S
from drivers.files.fusion_model import read_model
from drivers.files.toml import validated
from drivers.interface import InputError
from drivers.replay import BLOCK_S
from edge.messages import Origin
from edge.references import read_references
from edge.stream import Batch, Stream
from pipelines.analysis import AnalysisSettings
from pipelines.fusion.settings import FusionSettings
from pipelines.history import History, Source
from pipelines.inputs import CHANNELS, Block, Fix, Floats, Layout
from railmon.fusing import state_records

RATES_HZ = (1, 100_000)
LATEST_UNIX_S = 2**32


class Profile(NamedTuple):
    distance_m: Floats
    left_mm: Floats
    right_mm: Floats
    trusted_to_m: Floats


def analyse(
    acceleration_mps2: Mapping[str, ArrayLike],
    rate_hz: float,
    speed_mps: ArrayLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """The records of a replay, from evenly sampled channels by name. NaN is a missing sample.

    The speed is one number, or one for each sample. `settings` holds a configuration's tables.
    """
    batches = _batches(_stream_of(acceleration_mps2, rate_hz, speed_mps, settings))
    return [record for batch in batches for record in batch.records]


def rail_profile(
    acceleration_mps2: Mapping[str, ArrayLike],
    rate_hz: float,
    speed_mps: ArrayLike,
    *,
    settings: Mapping[str, Any] | None = None,
) -> Profile:
    """The columns of `replay --profile`, from the same arguments as `analyse`."""
    source = _stream_of(acceleration_mps2, rate_hz, speed_mps, settings)
    if lacking := source.stream.analysis.lacking.get("roughness"):
        raise InputError(f"A profile needs {lacking}.")
    pieces = [
        np.column_stack([piece.distance_m, 1000 * piece.height_m, piece.trusted_to_m])
        for batch in _batches(source)
        for piece in batch.profile
    ]
    return Profile(*np.vstack([np.empty((0, len(Profile._fields))), *pieces]).T)


def fuse(
    unix_s: ArrayLike,
    source: Sequence[str],
    top6_mm: ArrayLike,
    align10_mm: ArrayLike | None = None,
    *,
    model: str | PathLike[str],
    settings: Mapping[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """One segment's `state` after each observation. NaN is a value that was not measured.

    Each source is `onboard`, `trc` or `tamping`. `settings` holds keys of `[fusion]`.
    """
    times_s, top_mm = numbers(unix_s), numbers(top6_mm)
    align_mm = np.full(top_mm.shape, np.nan) if align10_mm is None else numbers(align10_mm)
    if not times_s.shape == top_mm.shape == align_mm.shape == (len(source),):
        raise InputError("The times, sources and values must be one-dimensional and equally long.")
    if not (len(source) and ((times_s >= 0) & (times_s < LATEST_UNIX_S)).all()):
        raise InputError("The times must be Unix times in seconds, with none missing.")
    if unknown := {str(each).upper() for each in source} - Source.__members__.keys():
        raise InputError(f"{unknown.pop().lower()!r} is not one of onboard, trc and tamping.")
    sources = np.array([Source[each.upper()] for each in source], np.int64)
    history = History(times_s, sources, np.column_stack([top_mm, align_mm]))
    chosen = validated(FusionSettings, dict(settings or {}), "settings")
    return state_records(read_model(Path(model)), "segment", history, chosen)


def numbers(values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The values must be numbers: {error}.") from error


class _Source(NamedTuple):
    stream: Stream
    rate_hz: float
    columns: list[Floats]
    speeds_mps: Floats


def _stream_of(
    channels: Mapping[str, ArrayLike],
    rate_hz: float,
    speed_mps: ArrayLike | None,
    settings: Mapping[str, Any] | None,
) -> _Source:
    if unknown := [name for name in channels if name not in CHANNELS]:
        raise InputError(f"{unknown[0]!r} is not a channel, such as body_z or axle1_left_z.")
    columns = [numbers(each) for each in channels.values()]
    if len({each.shape for each in columns}) != 1 or columns[0].ndim != 1:
        raise InputError("Give one channel or more, all one-dimensional and equally long.")
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise InputError(f"The rate must be from {RATES_HZ[0]} to {RATES_HZ[1]:,} Hz.")
    speeds_mps = numbers(np.nan if speed_mps is None else speed_mps)
    if speeds_mps.shape not in ((), columns[0].shape):
        raise InputError("The speed must be one number, or one for each sample.")
    chosen = validated(AnalysisSettings, dict(settings or {}), "settings")
    layout = Layout(tuple(channels), rate_hz, speed_mps is not None)
    references = read_references(chosen)[0]
    stream = Stream(Origin("python", "arrays"), layout, chosen, references, gives_profile=True)
    return _Source(stream, rate_hz, columns, np.broadcast_to(speeds_mps, columns[0].shape))


def _batches(source: _Source) -> Iterator[Batch]:
    stream, rate_hz, columns, speeds_mps = source
    length = round(BLOCK_S * rate_hz)
    for first in range(0, len(speeds_mps), length):
        rows = np.arange(first, min(first + length, len(speeds_mps)))
        known = rows[np.isfinite(speeds_mps[rows])]
        _, each_tick = np.unique(known * FIXES_PER_S // rate_hz, return_index=True)
        fixes = [Fix(row / rate_hz, float(speeds_mps[row])) for row in known[each_tick].tolist()]
        values = np.column_stack([each[rows] for each in columns])
        values[np.isinf(values)] = np.nan
        yield stream.push(Block(rows / rate_hz, values, tuple(fixes)))
    yield stream.finish()
