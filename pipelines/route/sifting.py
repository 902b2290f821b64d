"""From the fixes of a whole ride to the places that the train really passed.

Points are complex numbers, metres east + i north.
"""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from pipelines.inputs import Floats
from pipelines.route.fixes import ACCELERATION_MPS2

Points = npt.NDArray[np.complex128]
Rows = npt.NDArray[np.intp]

TOP_SPEED_MPS = 120.0
LEAST_JUMP_M = 6.0
VELOCITY_FIXES = 5
# In fixes: so many are given up rather than have the line break at a jump.
BREAK_COST = 60.0
JOIN_COST = 1.5
# A smaller kink does the line less harm than giving up many fixes would.
HARMFUL_M = 50.0
RUNS_SKIPPED = 60
# Of the mean acceleration over an interval, as the velocities at its two ends leave it open.
SWERVE_MPS2, STEADY_SWERVE_MPS2 = 0.4, 0.06
MOVING_RADIUS_M, STANDING_RADIUS_M = 8.0, 30.0
STANDING_S = 10.0


@dataclass(frozen=True)
class _Runs:
    """Stretches of fixes with no jump in them: rows `first` to `last`."""

    first: Rows
    last: Rows
    entry_mps: Points
    exit_mps: Points


def believable(times_s: Floats, points: Points, accuracy_m: Floats) -> list[Rows]:
    """The rows to keep, in pieces between which the positions jump for good.

    The log is cut at every jump. Dynamic programming then finds the longest chain of the cuttings
    that one train could have run, so a minute of wrong fixes goes just as a single one does.
    """
    if len(points) < 3:
        return [np.arange(len(points))]
    noise_m = np.fmax(max(4 * _scatter_m(times_s, points), LEAST_JUMP_M), accuracy_m)
    runs = _runs(times_s, points, noise_m)

    worth = (runs.last - runs.first + 1).astype(float)
    before = np.full(len(worth), -1)
    breaks = np.ones(len(worth), bool)
    best = 0
    for run in range(1, len(worth)):
        earlier = np.arange(max(run - RUNS_SKIPPED, 0), run)
        gains = worth[earlier] - _join_costs(times_s, points, runs, earlier, run, noise_m)
        options = [(0.0, -1, True), (worth[best] - BREAK_COST, best, True)]
        options.append((gains.max(), int(earlier[gains.argmax()]), False))
        gain, before[run], breaks[run] = max(options)
        worth[run] += gain
        best = run if worth[run] > worth[best] else best

    pieces: list[list[Rows]] = [[]]
    while best >= 0:
        pieces[-1].append(np.arange(runs.first[best], runs.last[best] + 1))
        if breaks[best]:
            pieces.append([])
        best = int(before[best])
    return [np.concatenate(piece[::-1]) for piece in pieces[::-1] if piece]


def _scatter_m(times_s: Floats, points: Points) -> float:
    """How far a fix usually is from where the two before it were heading."""
    intervals_s = np.diff(times_s)
    changes_mps = np.abs(np.diff(np.diff(points) / intervals_s))
    misses_m = changes_mps * np.minimum(intervals_s[1:], intervals_s[:-1])
    return float(np.median(misses_m)) if len(misses_m) else 0.0


def _runs(times_s: Floats, points: Points, noise_m: Floats) -> _Runs:
    intervals_s = np.diff(times_s)
    velocities = np.diff(points) / intervals_s
    padded = np.pad(velocities, VELOCITY_FIXES // 2, "reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, VELOCITY_FIXES)
    usual = np.median(around.real, axis=1) + 1j * np.median(around.imag, axis=1)
    miss_m = np.abs(velocities - usual) * intervals_s
    jumps = miss_m > np.maximum(noise_m[1:], noise_m[:-1]) + ACCELERATION_MPS2 * intervals_s**2 / 2
    jumps |= np.abs(velocities) > TOP_SPEED_MPS
    jumps |= intervals_s > 3 * np.median(intervals_s)
    first = np.concatenate([[0], np.flatnonzero(jumps) + 1])
    last = np.append(first[1:], len(points)) - 1

    def velocity(start: Rows, end: Rows) -> Points:
        """A lone fix takes that of its surroundings."""
        lone = start == end
        own = (points[end] - points[start]) / (times_s[end] - times_s[start] + lone)
        return np.where(lone, usual[np.minimum(start, len(usual) - 1)], own)

    entry = velocity(first, np.minimum(first + VELOCITY_FIXES, last))
    return _Runs(first, last, entry, velocity(np.maximum(last - VELOCITY_FIXES, first), last))


def _join_costs(
    times_s: Floats, points: Points, runs: _Runs, earlier: Rows, run: int, noise_m: Floats
) -> Floats:
    """Of going from each of the runs just before `run` straight to it."""

    def miss(later: Rows) -> tuple[Points, Points, Floats, Floats]:
        ends, starts = runs.last[earlier], runs.first[later]
        gap_s, step = times_s[starts] - times_s[ends], points[starts] - points[ends]
        expected = gap_s * (runs.exit_mps[earlier] + runs.entry_mps[later]) / 2
        error_m = np.maximum(noise_m[ends], noise_m[starts]) * (1 + gap_s / 10)
        return step - expected, step, gap_s, error_m

    direct, step, gap_s, error_m = miss(np.full(len(earlier), run))
    direct_m = _harm(direct, step)
    possible = direct_m < np.maximum(error_m + SWERVE_MPS2 * gap_s**2, HARMFUL_M)
    possible &= np.abs(step) <= TOP_SPEED_MPS * gap_s
    # Over a long gap almost anything is possible. It is likely if the train ran steadily, or if
    # the jumps in between cancel, as they do when the receiver goes wrong and comes right again.
    jumps, _, pauses_s, _ = miss(earlier + 1)
    left_over = np.cumsum(jumps[::-1])[::-1]
    leeway_m = np.cumsum(SWERVE_MPS2 * pauses_s[::-1] ** 2 / 2)[::-1]
    steady = direct_m / (error_m + STEADY_SWERVE_MPS2 * gap_s**2 / 2)
    share = np.minimum(steady, _harm(left_over, step) / (error_m + leeway_m))
    most = np.minimum(direct_m / HARMFUL_M, 1) * 0.9 * BREAK_COST
    return np.where(possible, JOIN_COST + np.minimum(10 * share**4, most), np.inf)


def _harm(miss: Points, heading: Points) -> Floats:
    """The size of a miss, of which the part along the track hardly bends the line."""
    seen = miss * np.exp(-1j * np.angle(heading))
    return np.asarray(np.hypot(seen.real / 3, seen.imag))


def places(times_s: Floats, points: Points) -> tuple[Points, Rows]:
    """One point for each few metres run, and for each stop; and the first row of each."""
    firsts, total, count = [0], 0j, 0
    seconds = times_s.tolist()
    moving_m = min(max(1.5 * _scatter_m(times_s, points), MOVING_RADIUS_M), STANDING_RADIUS_M)
    for row, point in enumerate(points.tolist()):
        stands = count > 1 and seconds[row] - seconds[firsts[-1]] > STANDING_S
        if count and abs(point - total / count) > (STANDING_RADIUS_M if stands else moving_m):
            firsts.append(row)
            total, count = 0j, 0
        total, count = total + point, count + 1
    groups = np.split(points, firsts[1:])
    middles = [
        complex(np.median(each.real), np.median(each.imag)) if len(each) > 1 else complex(each[0])
        for each in groups
    ]
    # A log that begins or ends on the move does so at its outermost fix.
    durations_s = np.diff([*times_s[firsts], times_s[-1]])
    for end in 0, -1:
        if durations_s[end] < STANDING_S and len(middles) > 1:
            middles[end] = complex(points[end])
    return np.array(middles), np.array(firsts)
