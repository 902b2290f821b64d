"""The direction of travel in a phone's horizontal plane.

Written as a complex number, the horizontal acceleration is f·(a + i·k·c) plus a constant: f is the
direction sought, a the change of speed, c the centripetal acceleration, and k the share of that
which cant leaves. A regression on a and c gives f twice over, each with its standard error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Complexes, Floats

STEP_S = 5
MIN_STEPS = 8
HARDEST_MPS2 = 3.0
STANDING_MPS = 1.5
# Twice this takes 6 % off the lateral vibration, and so 2 % off Sperling's index.
MAX_ERROR = math.radians(10)
MAX_DISAGREEMENT = math.radians(20)
# Over a short stretch, this much from cant may by chance keep in step with the braking.
CANT_MPS2 = 0.1
SPLITS_TRIED = 40
# What the phone must feel of the acceleration that GPS shows: along the track, and across it.
GAINS = ((0.3, 2.0), (0.1, 1.5))
# Gradients, cant and roll, which GPS does not show.
LEAST_NOISE_MPS2 = 0.02


@dataclass(frozen=True)
class Direction:
    angle: float
    """Radians, anticlockwise from the plane's first axis."""
    error: float
    spread_mps2: float
    """Of the acceleration that showed it."""


def direction_of_travel(
    level_mps2: Complexes, speed_mps: Floats, heading: Floats
) -> Direction | str:
    """Or why there is none. The speeds and headings are at the ends of the phone's seconds."""
    count = len(level_mps2) // STEP_S
    felt = level_mps2[: count * STEP_S].reshape(count, STEP_S).mean(axis=1)
    speeds_mps, headings = (each[: count * STEP_S + 1 : STEP_S] for each in (speed_mps, heading))
    turns = (np.diff(headings) + np.pi) % (2 * np.pi) - np.pi
    centripetal = np.nan_to_num(np.abs(speeds_mps[1:] + speeds_mps[:-1]) / 2 * turns)
    shown = np.column_stack([np.diff(speeds_mps), centripetal]) / STEP_S
    usable = np.isfinite(felt) & (np.abs(shown) < HARDEST_MPS2).all(axis=1)
    if not np.isfinite(speed_mps).any():
        return "there is no GPS to find it from"
    if usable.sum() < MIN_STEPS:
        return f"there are under {MIN_STEPS * STEP_S} s of good GPS to find it from"
    slowest_mps = np.abs(speed_mps[: count * STEP_S]).reshape(count, STEP_S).min(axis=1)
    legs = np.cumsum(
        np.diff(slowest_mps < STANDING_MPS, prepend=False) & (slowest_mps < STANDING_MPS)
    )
    felt, shown, legs = felt[usable], shown[usable], legs[usable]

    shown = shown * _senses(felt, shown[:, 0], legs)[:, None]
    if _was_turned(felt, shown):
        return "it changes during the ride, as if the phone was turned"
    return _fitted(felt, shown) or "the train did not speed up, brake or turn enough to show it"


def _was_turned(felt: Complexes, shown: Floats) -> bool:
    """Whether the ride before some moment and the ride after it disagree, beyond their errors."""
    lengths = np.geomspace(MIN_STEPS, max(len(felt) / 2, MIN_STEPS), SPLITS_TRIED // 2).astype(int)
    for n in {*lengths, *(len(felt) - lengths)}:
        before, after = _fitted(felt[:n], shown[:n]), _fitted(felt[n:], shown[n:])
        if before and after:
            doubt = 3 * math.hypot(before.error, after.error)
            doubt += math.atan(CANT_MPS2 / min(before.spread_mps2, after.spread_mps2))
            if _apart(before, after) > MAX_DISAGREEMENT + doubt:
                return True
    return False


def _senses(felt: Complexes, along: Floats, legs: NDArray[np.int_]) -> Floats:
    """−1 where the train runs the other way after a stop, for GPS speed has no sign."""
    senses = np.ones(len(felt))
    first: Direction | None = None
    for leg in np.split(np.arange(len(felt)), np.flatnonzero(np.diff(legs)) + 1):
        if found := _fitted(felt[leg], along[leg, None] * [1, 0], 2 * MAX_ERROR):
            first = first or found
            senses[leg[0] :] = math.copysign(1, math.cos(found.angle - first.angle))
    return senses


def _fitted(felt: Complexes, shown: Floats, max_error: float = MAX_ERROR) -> Direction | None:
    if len(felt) < MIN_STEPS:
        return None
    design = np.column_stack([shown, np.ones(len(felt))])
    kept = np.ones(len(felt), bool)
    for _ in range(3):  # Each round leaves out the bumps and bad fixes that the last showed up.
        inverse = np.linalg.inv(design[kept].T @ design[kept] + 1e-9 * np.eye(3))
        gains = inverse @ design[kept].T @ felt[kept]
        left = felt - design @ gains
        used, kept = kept, np.abs(left) <= 4 * max(np.median(np.abs(left)), LEAST_NOISE_MPS2)

    found = []
    for n, (gain, (least, most)) in enumerate(zip(gains, GAINS, strict=False)):
        if least < abs(gain) < most:
            noise_mps2 = _slow_noise((left[used] * abs(gain) / gain).imag)
            error = noise_mps2 * math.sqrt(inverse[n, n]) / abs(gain)
            spread_mps2 = abs(gain) / math.sqrt(inverse[n, n] * used.sum())
            found.append(Direction(float(np.angle(gain)) - n * math.pi / 2, error, spread_mps2))
    found = sorted((each for each in found if each.error < max_error), key=lambda d: d.error)
    if len(found) == 2 and _apart(*found) > MAX_DISAGREEMENT:
        return None
    if len(found) == 2 and math.cos(found[0].angle - np.angle(gains[0])) < 0:
        return replace(found[0], angle=found[0].angle + math.pi)  # Too much cant reverses k.
    return found[0] if found else None


def _slow_noise(left_mps2: Floats) -> float:
    """Widened for errors that last from one step to the next, and so do not average out."""
    variance = float(left_mps2 @ left_mps2) / (len(left_mps2) - 3) + LEAST_NOISE_MPS2**2
    lasting = min(max(float(left_mps2[1:] @ left_mps2[:-1]) / len(left_mps2) / variance, 0), 0.9)
    return math.sqrt(variance * (1 + lasting) / (1 - lasting))


def _apart(a: Direction, b: Direction) -> float:
    """As axes, which have no sense."""
    return abs((a.angle - b.angle + math.pi / 2) % math.pi - math.pi / 2)
