"""Lays one profile of a track along another, wherever it starts and whichever way it runs.

One piece is sought everywhere; from there the match is followed in short steps, because no two
odometers agree for long.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pipelines.inputs import Floats
from pipelines.signal.correlation import peak_between, sliding_correlation
from pipelines.signal.filters import BandPass
from pipelines.track.stretch import unbroken

STEP_M = 0.25
# Every kind of profile has these waves, and no vehicle model can shift them.
WAVES_M = (3.0, 25.0)
ANCHOR_M, MOST_ANCHORS = 200.0, 12
WINDOW_M, SEARCH_M = 50.0, 1.5
# Each step without a match widens the search by this share of its length.
DRIFT = 0.02
# Unrelated track reaches 0.45 somewhere in 100 km.
LEAST_CORRELATION = 0.6
SHORTEST_M = 80.0


@dataclass(frozen=True)
class Match:
    ours_m: Floats
    theirs_m: Floats
    """The same places, as each profile counts them. `ours_m` rises."""
    correlations: Floats
    opposed: bool
    """Theirs counts the other way."""
    mirrored: bool
    """Their left is our right."""

    @property
    def sign(self) -> int:
        return -1 if self.opposed else 1

    @property
    def offsets_m(self) -> Floats:
        """Where our zero is in their count, by each place."""
        return np.asarray(self.theirs_m - self.sign * self.ours_m)

    def theirs_at(self, ours_m: Floats) -> Floats:
        return np.asarray(self.sign * ours_m + np.interp(ours_m, self.ours_m, self.offsets_m))


def signature(
    distance_m: Floats, height_m: Floats, waves_m: tuple[float, float] = WAVES_M
) -> tuple[float, Floats]:
    """Where it starts, and each rail's slope in the band at even steps, with NaN in gaps.

    In the height the long waves would rule, and they match almost anywhere.
    """
    grid_m = np.arange(np.ceil(distance_m[0] / STEP_M), distance_m[-1] / STEP_M) * STEP_M
    slopes = np.full((len(grid_m), height_m.shape[1]), np.nan)
    for side, rail_m in enumerate(height_m.T):
        given_m, rail_m = distance_m[np.isfinite(rail_m)], rail_m[np.isfinite(rail_m)]
        if len(given_m) < 2:
            continue
        after = np.clip(np.searchsorted(given_m, grid_m), 1, len(given_m) - 1)
        covered = (given_m[after] - given_m[after - 1] <= 1.01) & (grid_m <= given_m[-1])
        for rows in unbroken(covered & (grid_m >= given_m[0])):
            if (rows.stop - rows.start) * STEP_M > WINDOW_M / 2:
                slope = np.gradient(np.interp(grid_m[rows], given_m, rail_m))
                slopes[rows, side] = _band_pass(*waves_m).both_ways(slope)
    return float(grid_m[0]), slopes


@cache
def _band_pass(shortest_m: float, longest_m: float) -> BandPass:
    return BandPass(1 / longest_m, 1 / shortest_m, 1 / STEP_M)


def matched(ours: tuple[Floats, Floats], theirs: tuple[Floats, Floats]) -> Match | None:
    """Each is distances, rising, and the two rails' heights. None if they share no track."""
    our_start_m, our_slopes = signature(*ours)
    their_start_m, their_slopes = signature(*theirs)
    if min(len(our_slopes), len(their_slopes)) * STEP_M < SHORTEST_M:
        return None
    ways = [(opposed, mirrored) for opposed in (False, True) for mirrored in (False, True)]
    turned = [
        their_slopes[:: -1 if a else 1, :: -1 if b else 1] * (-1 if a else 1) for a, b in ways
    ]
    anchors = [_anchor(our_slopes, each) for each in turned]
    way = max(range(len(ways)), key=lambda each: anchors[each][0])
    correlation, row, lag = anchors[way]
    if correlation < LEAST_CORRELATION:
        return None

    points = _followed(our_slopes, turned[way], row, lag, 1)
    points += _followed(our_slopes, turned[way], row - round(WINDOW_M / STEP_M / 2), lag, -1)
    if not points:
        return None
    rows, lags, correlations = np.array(sorted(points)).T
    their_rows = len(their_slopes) - 1 - rows if ways[way][0] else rows
    our_m, their_m = our_start_m + (rows + lags) * STEP_M, their_start_m + their_rows * STEP_M
    return Match(our_m, their_m, correlations, *ways[way])


def _anchor(ours: Floats, theirs: Floats) -> tuple[float, int, int]:
    """The best correlation, their row in the middle of that piece, and our row less theirs."""
    if len(ours) < len(theirs):
        correlation, row, lag = _anchor(theirs, ours)
        return correlation, row + lag, -lag
    length = min(round(ANCHOR_M / STEP_M), len(theirs))
    pieces = min(MOST_ANCHORS, 2 * len(theirs) // length)
    best = 0.0, 0, 0
    for start in np.linspace(0, len(theirs) - length, pieces).astype(int).tolist():
        scores = sliding_correlation(ours, theirs[start : start + length], round(0.9 * length))
        at = int(scores.argmax())
        best = max(best, (float(scores[at]), start + length // 2, at - length + 1 - start))
    return best


def _followed(
    ours: Floats, theirs: Floats, row: int, lag: float, way: int
) -> list[tuple[int, float, float]]:
    half = round(WINDOW_M / STEP_M / 2)
    points, missed = [], 0
    for middle in range(row, len(theirs) if way > 0 else 0, way * half):
        reach = round(SEARCH_M / STEP_M + DRIFT * missed * half)
        start, expected = max(middle - half, 0), round(lag)
        piece, first = theirs[start : middle + half], max(start + expected - reach, 0)
        near = ours[first : max(middle + half + expected + reach, 0)]
        missed += 1
        if min(len(near), len(piece)) >= 1.5 * half:
            scores = sliding_correlation(near, piece, round(1.5 * half))
            centre = start + expected - first + len(piece) - 1
            at, correlation = peak_between(scores, centre - reach, centre + reach)
            if correlation > LEAST_CORRELATION + min(0.2, 0.02 * (missed - 1)):
                lag, missed = expected + at - centre, 0
                points.append((middle, lag, correlation))
    return points
