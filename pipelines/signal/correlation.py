"""Finding peaks, and where two records of the same track match."""

import numpy as np
from scipy import fft

from pipelines.inputs import Floats


def peak_between(values: Floats, low: int, high: int) -> tuple[float, float]:
    """The fractional index of the greatest value from `low` to `high`, and that value."""
    low, high = max(min(low, len(values) - 1), 0), max(high, 0)
    index = low + int(np.argmax(values[low : max(high, low) + 1]))
    if 0 < index < len(values) - 1:
        before, here, after = values[index - 1 : index + 2]
        if before < here > after:
            return float(index + (before - after) / (before - 2 * here + after) / 2), float(here)
    return float(index), float(values[index])


def peaks_apart(values: Floats, least: float, apart: int) -> list[int]:
    """The peaks of at least that height, the highest first, less those near a higher one."""
    inner = values[1:-1]
    rows = np.flatnonzero((inner >= least) & (inner > values[:-2]) & (inner >= values[2:])) + 1
    kept: list[int] = []
    for row in rows[np.argsort(-values[rows], kind="stable")].tolist():
        if all(abs(row - other) >= apart for other in kept):
            kept.append(row)
    return kept


def sliding_correlation(long: Floats, short: Floats, least_overlap: int) -> Floats:
    """The correlation coefficient of `short` laid at each row of `long`, over all their columns.

    Index i puts its first row on row i − len(short) + 1. Both are taken to have no mean, and NaN is
    a gap. It is 0 where fewer than `least_overlap` rows overlap.
    """
    long_there, short_there = np.isfinite(long) * 1.0, np.isfinite(short) * 1.0
    long, short = np.nan_to_num(long), np.nan_to_num(short)
    count = len(long) + len(short) - 1
    size = fft.next_fast_len(count, real=True)

    def sums(one: Floats, other: Floats) -> Floats:
        products = fft.rfft(one.T, size) * fft.rfft(other.T[:, ::-1], size)
        return np.asarray(fft.irfft(products.sum(axis=0), size)[:count])

    power = sums(long**2, short_there) * sums(long_there, short**2)
    rows = sums(long_there.max(axis=1, keepdims=True), short_there.max(axis=1, keepdims=True))
    enough = (rows > least_overlap - 0.5) & (power > 1e-12 * power.max())
    return np.asarray(enough * sums(long, short) / np.sqrt(np.where(enough, power, 1)))
