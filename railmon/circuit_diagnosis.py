"""Track circuit records, from arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.files.circuits import check_currents, layout_around
from drivers.files.clock import UNIX_S
from drivers.interface import InputError
from edge.messages import Record, record_of
from pipelines.circuit_layout import CircuitLayout
from pipelines.inputs import Floats
from pipelines.prognosis.circuits.monitor import CircuitMonitor

ROWS_AT_ONCE = 5000


def circuits(
    time_s: ArrayLike,
    currents_a: Mapping[str, ArrayLike],
    *,
    section: str,
    failure_current_a: float,
    same_track: Sequence[str] = (),
    other_track: Sequence[str] = (),
    rain: ArrayLike | None = None,
    repairs_s: Sequence[float] = (),
    settings: Mapping[str, Any] | None = None,
) -> list[dict[str, Any]]:
    """The `circuit` and `alarm` records of one section. NaN is a missing value.

    `currents_a` holds each section's readings by name, and `settings` the keys of a layout
    file's `[settings]`.
    """
    same, other = ([each] if isinstance(each, str) else each for each in (same_track, other_track))
    layout = layout_around(section, same, other, failure_current_a, repairs_s, settings)
    if absent := [name for name in layout.names if name not in currents_a]:
        raise InputError(f"currents_a has no section {absent[0]!r}.")
    if np.asarray(time_s).dtype.kind == "M":
        time_s = (np.asarray(time_s) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    try:
        times_s = np.asarray(time_s, dtype=float)
        gauge = np.full(times_s.shape, np.nan) if rain is None else np.asarray(rain, dtype=float)
        columns = [np.asarray(currents_a[name], dtype=float) for name in layout.names]
    except (TypeError, ValueError) as error:
        raise InputError(f"The times, currents and rain must be numbers: {error}.") from error
    if times_s.ndim != 1 or any(each.shape != times_s.shape for each in (gauge, *columns)):
        raise InputError("The times, currents and rain must be one-dimensional and equally long.")
    if not (len(times_s) and (np.abs(times_s) < UNIX_S[1]).all() and (np.diff(times_s) >= 0).all()):
        raise InputError("The times must be in seconds, oldest first, with none missing.")
    table = np.column_stack(columns)
    check_currents(layout, table, "currents_a")
    return diagnose(layout, times_s, gauge, table, is_utc=times_s[0] >= UNIX_S[0])


def diagnose(
    layout: CircuitLayout,
    times_s: Floats,
    rain: Floats,
    currents_a: Floats,
    is_utc: bool,
    show: Callable[[float], None] = lambda share: None,
) -> list[Record]:
    monitor, results = CircuitMonitor(layout), []
    for start in range(0, len(times_s), ROWS_AT_ONCE):
        part = slice(start, start + ROWS_AT_ONCE)
        results += monitor.push(times_s[part], rain[part], currents_a[part])
        show(start / len(times_s))
    start_unix_s = monitor.start_s if is_utc else None
    return [record_of(each, start_unix_s) for each in results + monitor.finish()]
