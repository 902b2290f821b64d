"""What an equal mixture of Gaussian beliefs (eq. 13 of Truong-Ba et al.) says about the track.

`moments` are as `kernel.run` leaves them: state, 4 covariance rows and the mean, 4 parts, draw.
"""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from pipelines.fusion.kernel import DIFFUSION
from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

MEAN = 4
# The median and the ends of the 95 % band.
SHARES = np.array([0.5, 0.025, 0.975])
SCORES = ndtri(SHARES)
FUTURES = 1024
_STATES_AT_ONCE = 256
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)
_TINY_SD = 1e-12


def bands(moments: Floats) -> Floats:
    """The quantiles `SHARES` of each state's two levels."""
    quantiles = np.empty((len(moments), 2, len(SHARES)))
    _quantiles(moments, quantiles)
    return quantiles


def outlook(moments: Floats, draws: Floats, limits: Floats) -> tuple[Floats, Floats, Floats]:
    """For each state: the probability that a level is over its limit; the quantiles `SHARES` of
    the days until one first is, left untamped; and how often each level is that one.

    An infinite limit leaves its level out.
    """
    probability, firsts = np.empty(len(moments)), np.zeros((len(moments), 2))
    quantiles = np.empty((len(moments), len(SHARES)))
    ranks = (SHARES * FUTURES).astype(int)
    for first in range(0, len(moments), _STATES_AT_ONCE):
        part = slice(first, first + _STATES_AT_ONCE)
        days = np.empty((len(moments[part]), FUTURES))
        _outlook(moments[part], draws, limits, _futures(), probability[part], days, firsts[part])
        days.sort()
        quantiles[part] = days[:, ranks]
    return probability, quantiles, firsts


@cache
def _futures() -> Floats:
    """Six normal variates and a uniform one for each future: evenly spread, and never random."""
    uniform = np.outer(np.arange(FUTURES) + 0.5, np.sqrt([2, 3, 5, 7, 11, 13, 17])) % 1
    uniform = (uniform.argsort(axis=0).argsort(axis=0) + 0.5) / FUTURES
    return np.column_stack([ndtri(uniform[:, :6]), uniform[:, 6]])


@compiled
def _quantiles(moments: Floats, quantiles: Floats) -> None:
    """Newton's method, kept between the lowest and highest of the draws' own quantiles."""
    draws = moments.shape[3]
    for n in range(len(moments)):
        for i in range(2):
            for q in range(len(SHARES)):
                low, high, level = math.inf, -math.inf, 0.0
                for draw in range(draws):
                    sd = math.sqrt(max(moments[n, i, i, draw], 0.0))
                    own = moments[n, MEAN, i, draw] + SCORES[q] * sd
                    low, high, level = min(low, own), max(high, own), level + own / draws
                for _ in range(60):
                    if high - low < 1e-10:
                        break
                    excess, density = -SHARES[q] * draws, 1e-300
                    for draw in range(draws):
                        sd = math.sqrt(max(moments[n, i, i, draw], 0.0)) + _TINY_SD
                        score = (level - moments[n, MEAN, i, draw]) / sd
                        excess += math.erfc(-score / math.sqrt(2)) / 2
                        density += math.exp(-score * score / 2) / (sd * math.sqrt(2 * math.pi))
                    low, high = (low, level) if excess > 0 else (level, high)
                    level -= excess / density
                    if not low <= level <= high:
                        level = (low + high) / 2
                    elif abs(excess) < 1e-5 * draws:  # The step just taken squares this error.
                        break
                quantiles[n, i, q] = level


@compiled
def _either_over(top: float, align: float, correlation: float) -> float:
    """For standard normal variates and these two limits, by Sheppard's integral."""
    top_over, align_over = math.erfc(top / math.sqrt(2)) / 2, math.erfc(align / math.sqrt(2)) / 2
    both = top_over * align_over
    if max(abs(top), abs(align)) < 6:
        angle = math.asin(min(max(correlation, -1.0), 1.0))
        for node in range(len(_NODES)):
            sine = math.sin(angle * (_NODES[node] + 1) / 2)
            power = (top * top - 2 * top * align * sine + align * align) / (2 * (1 - sine * sine))
            both += _NODE_WEIGHTS[node] * math.exp(-power) * angle / (4 * math.pi)
    return min(max(top_over + align_over - both, 0.0), 1.0)


@compiled
def _passage_days(gap: float, drift: float, sd: float, normal: float, uniform: float) -> float:
    """When a Wiener process first rises by `gap`: an exact inverse Gaussian variate.

    By the two roots of Michael, Schucany and Haas. The sign of `normal` leans towards the early
    root, so that correlated variates give correlated times.
    """
    if gap <= 0:
        return 0.0
    if gap == math.inf:
        return math.inf
    speed, push = abs(drift), abs(normal) * sd
    total = push + math.sqrt(push * push + 4 * speed * gap) + _TINY_SD
    early = (2 * gap / total) ** 2
    ever = 1.0 if drift >= 0 else math.exp(2 * drift * gap / (sd * sd))
    choice = (uniform + (normal < 0)) / 2
    if choice * (gap + speed * early) < ever * gap:
        return early
    return (total / (2 * speed)) ** 2 if choice < ever and speed > 0 else math.inf


@compiled
def _outlook(
    moments: Floats,
    model: Floats,
    limits: Floats,
    futures: Floats,
    probability: Floats,
    days: Floats,
    firsts: Floats,
) -> None:
    draws = moments.shape[3]
    root, state = np.empty((4, 4)), np.empty(4)
    for n in range(len(moments)):
        probability[n] = 0.0
        for draw in range(draws):
            top_sd = math.sqrt(max(moments[n, 0, 0, draw], 0.0)) + _TINY_SD
            align_sd = math.sqrt(max(moments[n, 1, 1, draw], 0.0)) + _TINY_SD
            over = _either_over(
                (limits[0] - moments[n, MEAN, 0, draw]) / top_sd,
                (limits[1] - moments[n, MEAN, 1, draw]) / align_sd,
                moments[n, 0, 1, draw] / (top_sd * align_sd),
            )
            probability[n] += over / draws

            for i in range(4):  # Cholesky's factor, of a matrix that may be singular
                for j in range(i + 1):
                    rest = moments[n, i, j, draw]
                    for k in range(j):
                        rest -= root[i, k] * root[j, k]
                    if i == j:
                        root[i, j] = math.sqrt(max(rest, 0.0))
                    else:
                        root[i, j] = rest / root[j, j] if root[j, j] > 1e-9 else 0.0
            top_sd = math.sqrt(model[DIFFUSION, 0, draw]) + _TINY_SD
            align_sd = math.sqrt(model[DIFFUSION + 1, 1, draw]) + _TINY_SD
            together = model[DIFFUSION, 1, draw] / (top_sd * align_sd)
            apart = math.sqrt(max(1 - together * together, 0.0))
            for future in range(draw * len(futures) // draws, (draw + 1) * len(futures) // draws):
                for i in range(4):
                    state[i] = moments[n, MEAN, i, draw]
                    for j in range(i + 1):
                        state[i] += root[i, j] * futures[future, j]
                normal, uniform = futures[future, 4], futures[future, 6]
                top_gap, align_gap = limits[0] - state[0], limits[1] - state[1]
                top = _passage_days(top_gap, state[2], top_sd, normal, uniform)
                normal = together * normal + apart * futures[future, 5]
                align = _passage_days(align_gap, state[3], align_sd, normal, uniform)
                days[n, future] = min(top, align)
                if days[n, future] < math.inf:
                    align_first = align < top or (align == top and align_gap < top_gap)
                    firsts[n, 1 if align_first else 0] += 1 / len(futures)
