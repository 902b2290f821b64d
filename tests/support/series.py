"""Series of ride indices whose truth is known. No speed law here is the detector's own."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

LAWS = (
    lambda v: 1.2 + 0.02 * v,
    lambda v: 2 * (v / 30) ** 0.35,
    lambda v: 1.5 + 0.0004 * v**2,
    lambda v: 1 + 1.5 * np.tanh(v / 35) + 0.15 * np.exp(-(((v - 32) / 6) ** 2)),
)


@dataclass(frozen=True)
class Kind:
    degrees: float | None = None
    """Of Student's t; None is Gaussian."""
    correlation: float = 0.0
    mixed_speeds: bool = True
    wander: float = 0.0
    """The share of the variance that has a memory of 20 windows."""


def speeds(random, count):
    """Held for a while, drawn afresh for each window, or wandering; with stops."""
    style = random.integers(4)
    if style == 0:
        speeds_mps = random.uniform(12, 60, count)
    elif style == 1:
        speeds_mps = 36 + 22 * np.sin(np.cumsum(random.normal(0.05, 0.15, count)))
    else:
        legs = count // 4 + 1
        held = random.uniform(12, 60, legs) if style == 2 else random.choice([20, 33, 44, 55], legs)
        speeds_mps = np.repeat(held, random.integers(4, 30, legs))[:count]
        speeds_mps = speeds_mps + random.normal(0, 0.4, count)
    return np.where(random.random(count) < 0.04, 0.0, speeds_mps)


def noise(random, count, kind):
    """Of standard deviation 1."""

    def correlated(shocks, kept):
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks)[100:]

    shocks = random.standard_normal(count + 100)
    if kind.degrees:
        shocks = random.standard_t(kind.degrees, count + 100) * np.sqrt(1 - 2 / kind.degrees)
    slow = correlated(random.standard_normal(count + 100), 0.95)
    return (1 - kind.wander) ** 0.5 * correlated(shocks, kind.correlation) + kind.wander**0.5 * slow


def series(random, kind, shifts_sd, moving_from=None):
    """Values and speeds. The train does not stop in the 8 windows from `moving_from`."""
    count = len(shifts_sd)
    errors_sd, sd = noise(random, count, kind) + shifts_sd, random.uniform(0.03, 0.1)
    unit = 10 ** random.uniform(-3, 3)
    if not kind.mixed_speeds:
        return unit * (2 + sd * errors_sd), None
    speeds_mps = speeds(random, count)
    if moving_from is not None:
        for row in range(moving_from, min(moving_from + 8, count)):
            speeds_mps[row] = speeds_mps[row] or speeds_mps[:row][speeds_mps[:row] > 0][-1]
    level = LAWS[random.integers(len(LAWS))](speeds_mps)
    sds = sd * level / 2 if random.random() < 0.5 else sd
    return unit * np.where(speeds_mps > 0, level + sds * errors_sd, 0.3), speeds_mps
