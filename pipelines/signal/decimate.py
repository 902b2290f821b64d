"""Keeps one sample in every few, without what would alias."""

from functools import lru_cache

import numpy as np

from pipelines.inputs import Floats

REACH = 3


def decimated(values: Floats, every: int) -> tuple[Floats, slice]:
    """Each column, and the rows that remain: a few are lost at either end."""
    if every <= 1:
        return values, slice(None)
    count = max((len(values) - 1) // every + 1 - 2 * REACH, 0)
    thinned = np.zeros((values.shape[1], count))
    for total, column in zip(thinned, values.T, strict=True):
        for phase in range(every if count else 0):
            taps = _anti_alias(every)[phase::every].astype(values.dtype)
            total += np.correlate(column[phase::every], taps)[:count]
    return thinned.T, slice(REACH * every, (REACH + count) * every, every)


@lru_cache(maxsize=64)
def _anti_alias(every: int) -> Floats:
    return low_pass(REACH * every, 1 / every, 6.0)


def low_pass(reach: int, share: float, kaiser_beta: float) -> Floats:
    """The taps of a windowed sinc, which passes this share of the frequencies."""
    taps = np.sinc(share * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, kaiser_beta)
    return np.asarray(taps / taps.sum())
