"""Lowers or raises a rate by a whole factor, without aliases."""

from functools import lru_cache

import numpy as np

from pipelines.inputs import Floats

REACH = 3
UPSAMPLING_REACH = 10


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


def upsampled(values: Floats, factor: int) -> Floats:
    """Each column, taken to be zero beyond its ends."""
    taps = factor * low_pass(UPSAMPLING_REACH * factor, 1 / factor, 8.0)
    finer = np.empty((values.shape[1], len(values) * factor))
    for fine, column in zip(finer, values.T, strict=True):
        for phase in range(factor):
            whole = np.convolve(column, taps[phase::factor])
            fine[phase::factor] = whole[UPSAMPLING_REACH : UPSAMPLING_REACH + len(column)]
    return finer.T


@lru_cache(maxsize=64)
def _anti_alias(every: int) -> Floats:
    return low_pass(REACH * every, 1 / every, 6.0)


def low_pass(reach: int, share: float, kaiser_beta: float) -> Floats:
    """The taps of a windowed sinc, which passes this share of the frequencies."""
    taps = np.sinc(share * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, kaiser_beta)
    return np.asarray(taps / taps.sum())
