"""Recovers even sample times from stamps that are rounded or jittery.

Taken at their word, stamps that are off by a fraction of a period turn strong high-frequency
vibration into false long waves. A straight line through each stamp's neighbours removes that, and
still follows a drifting clock and leaves gaps open.
"""

from collections.abc import Iterator

import numpy as np

from drivers.files.rows import Rows
from drivers.interface import InputError
from pipelines.inputs import Floats

WINDOW_ROWS = 501
RESOLUTIONS_S = (1e-2, 1e-3, 1e-4, 1e-5)
# Finer than this share of a period, rounding does no harm; coarser, too little is left to fit.
COARSENESS = (0.02, 12.0)


def evened(stamps: Floats, max_step: float) -> Floats:
    result = stamps.copy()
    breaks = np.flatnonzero(~(np.abs(np.diff(stamps)) <= max_step)) + 1
    for run in np.split(result, breaks):
        if len(run) >= 3:
            window = min(WINDOW_ROWS, len(run) - 1 + len(run) % 2)
            run[:] = run[0] + _running_line(run - run[0], window)
    return result


def _running_line(values: Floats, window: int) -> Floats:
    """A fitted line passes through the mean of its window; at each end, the last line goes on."""
    half = window // 2
    trend = np.linspace(0, values[-1], len(values))  # Taken out, so that the sums stay small.
    rest = values - trend
    sums = np.concatenate([[0], np.cumsum(rest)])
    means = (sums[window:] - sums[:-window]) / window
    places = np.arange(-half, half + 1)
    first, last = (places @ part / (places @ places) for part in (rest[:window], rest[-window:]))
    ends = means[0] + first * places[:half], means[-1] + last * places[half + 1 :]
    return np.asarray(trend + np.concatenate([ends[0], means, ends[1]]))


def rounding_s(elapsed_s: Floats) -> float | None:
    """The resolution, if these are an even clock's times rounded so that the steps differ."""
    steps_s = np.diff(elapsed_s)
    resolution_s = next(
        (
            each
            for each in RESOLUTIONS_S
            if np.allclose(steps_s, (steps_s / each).round() * each, 0, 1e-6)
        ),
        None,
    )
    if resolution_s is None:
        return None
    usual_s = steps_s[np.abs(steps_s - np.median(steps_s)) < 1.5 * resolution_s]
    period_s = float(usual_s.mean())
    if not COARSENESS[0] * period_s < resolution_s < COARSENESS[1] * period_s:
        return None
    off = np.abs(elapsed_s - evened(elapsed_s, period_s + 1.01 * resolution_s)) / resolution_s
    # Samples dropped at random also make two lengths of step, but wander further from a line.
    return resolution_s if np.median(off) > 0.1 and np.percentile(off, 99) < 0.6 else None


def with_even_stamps(chunks: Iterator[Rows], max_step: float) -> Iterator[Rows]:
    """The stamps are the first column. Rows wait for the neighbours that come after them."""
    held: Rows | None = None
    given = 0

    def part(rows: Rows, stop: int) -> Rows:
        values = rows.values[given:stop].copy()
        values[:, 0] = evened(rows.values[:, 0], max_step)[given:stop]
        return Rows(values, rows.line_numbers[given:stop])

    failure = None
    try:
        for rows in chunks:
            held = Rows.joined([held, rows] if held else [rows])
            stop = max(len(held.values) - WINDOW_ROWS, given)
            yield part(held, stop)
            keep = max(stop - WINDOW_ROWS, 0)
            held, given = Rows(held.values[keep:], held.line_numbers[keep:]), stop - keep
    except InputError as error:
        failure = error
    if held:
        yield part(held, len(held.values))
    if failure:
        raise failure
