"""Train or track: what one unit can tell of why its ride has changed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipelines.alarms.findings import SIGNS, Finding, Observation
from pipelines.results import Cause, Grounds
from pipelines.ride.by_segment import Way
from pipelines.segments import SEGMENT_M

# Sperling's index goes with this power of the vibration.
INDEX_POWER = 0.3
# What a suspension passes on depends on speed, so only like speeds are compared.
LIKE_SPEED = 0.12
MOST_COMPARED = 30
FEWEST_COMPARED = 3
# Logarithms of a ratio: under the first a suspension is as it was, over the second it is not.
SAME_PASSING, OTHER_PASSING = math.log(1.3), math.log(1.45)
EXPLAINED_SHARE = 0.6
# Track hardly changes all at once over this many segments, nor ever over the second number.
LONG_SEGMENTS, VERY_LONG_SEGMENTS = 20, 50
EVERYWHERE_SHARE = 0.75


class Crossed(NamedTuple):
    elapsed_s: float
    way: Way
    departure: float | None
    """The logarithm of the body's vibration over the segment's baseline."""


class _Below(NamedTuple):
    """Changes in logarithms, and the standard error of `passed`."""

    channel: str
    slow_input: float
    fast_input: float
    passed: float
    doubt: float
    band: str


def explain(found: Finding, crossed: Sequence[Crossed]) -> tuple[Cause, Grounds]:
    """`crossed` are the segments since the onset."""
    sign, below = SIGNS[found.direction], _below(found)
    positive = found.value > 0 and found.expected > 0
    felt = max(abs(math.log(found.value / found.expected)) / INDEX_POWER, 0.05) if positive else 9
    known = [each.departure for each in crossed if each.departure is not None]
    changed = sum(sign * each > felt / 3 for each in known)
    grounds = Grounds("", segments_compared=len(known), segments_changed=changed)
    if not known:
        grounds = Grounds("")
    if below:
        grounds = replace(
            grounds,
            witness=below.channel,
            input_ratio=math.exp(sign * max(sign * below.slow_input, sign * below.fast_input)),
            transmission_ratio=math.exp(below.passed),
        )
    everywhere = len(known) >= LONG_SEGMENTS and changed >= EVERYWHERE_SHARE * len(known)
    cause, evidence = _verdict(found, below, felt, grounds, everywhere)
    grounds = replace(grounds, evidence=evidence)
    return cause, grounds if cause == "vehicle" else _placed(grounds, crossed, sign)


def _verdict(
    found: Finding, below: _Below | None, felt: float, grounds: Grounds, everywhere: bool
) -> tuple[Cause, str]:
    sign = SIGNS[found.direction]
    usual_wheels = np.median([each.faulty_wheels for each in found.before[-MOST_COMPARED:]] or [0])
    if sign * (found.notified.faulty_wheels - usual_wheels) >= 1:
        if sign > 0:
            return "vehicle", "It came with a wheel alarm, so it is the train. Check that wheel."
        return "vehicle", "It came as a wheel alarm cleared, so it is the train."

    inputs_changed = False
    if below:
        sensor = "bogie" if below.channel.startswith("bogie") else "axle box"
        slow, fast = (sign * each > EXPLAINED_SHARE * felt for each in below[1:3])
        if abs(below.passed) > max(OTHER_PASSING, 3 * below.doubt) and not slow:
            advice = " Check the dampers and springs under the body." if sign > 0 else ""
            return "vehicle", (
                f"The suspension passes on {math.exp(below.passed):.2g} times as much of the "
                f"{sensor}'s {below.band} vibration as it did, so it is the train.{advice}"
            )
        inputs_changed = (slow or fast) and abs(below.passed) < SAME_PASSING
    if everywhere and not inputs_changed:
        advice = " Check the suspension and the wheels." if sign > 0 else ""
        return "vehicle", (
            f"It has followed the train over {grounds.segments_changed} of "
            f"{grounds.segments_compared} segments that it knows, so it is the train.{advice}"
        )
    if not inputs_changed:
        lack = "The sensors below the suspension do not show" if below else "Nothing yet shows"
        return "unknown", f"{lack} whether it is the train or the track."
    words = (
        f"The {sensor} feels {grounds.input_ratio:.2g} times its usual vibration and the "
        "suspension works as before"
    )
    too_long = everywhere and (grounds.segments_compared or 0) >= VERY_LONG_SEGMENTS
    if sign < 0 or too_long or found.notified.faulty_wheels or found.event == "drift":
        return "unknown", f"{words}, so it is the wheels or the track."
    return "track", f"{words}, so it is the track."


def _below(found: Finding) -> _Below | None:
    """The latest windows of the run against healthy ones at a like speed."""
    changes, variances, channel = [], [], ""
    for seen in found.run[-MOST_COMPARED:]:
        like = _like(seen, found.before)
        if seen.witness and len(like) >= FEWEST_COMPARED:
            channel = seen.witness.channel
            changes.append(np.array(seen.witness[1:]) - np.median(like, axis=0))
            variances.append(np.var(like, axis=0, ddof=1))
    if not changes:
        return None
    slow_input, fast_input, *passed = np.median(changes, axis=0).tolist()
    # A failed damper passes on more in one band and less in the other: tell what is felt.
    doubts = np.sqrt(np.mean(variances, axis=0)[2:] / len(changes))
    along = SIGNS[found.direction] * np.array(passed)
    band = int(
        np.argmax(
            along if along.max() > OTHER_PASSING + 3 * doubts[along.argmax()] else np.abs(along)
        )
    )
    return _Below(
        channel, slow_input, fast_input, passed[band], doubts[band], ("slow", "fast")[band]
    )


def _like(seen: Observation, before: Sequence[Observation]) -> list[tuple[float, ...]]:
    if seen.witness is None:
        return []
    apart = [
        (abs(math.log((each.speed_mps or 1) / (seen.speed_mps or 1))), each.witness[1:])
        for each in before
        if each.witness
        and each.witness.channel == seen.witness.channel
        and abs(each.speed_spread - seen.speed_spread) < 4 * LIKE_SPEED**2
    ]
    apart.sort(key=lambda pair: pair[0])
    return [levels for gap, levels in apart[:MOST_COMPARED] if gap < LIKE_SPEED]


def _placed(grounds: Grounds, crossed: Sequence[Crossed], sign: int) -> Grounds:
    if not crossed:
        return grounds
    worst = max(crossed, key=lambda each: sign * (each.departure or 0)).way
    numbers = [each.way.number for each in crossed if each.way.line == worst.line]
    start_m, end_m = float(min(numbers) * SEGMENT_M), float((max(numbers) + 1) * SEGMENT_M)
    return replace(grounds, line=worst.line, start_m=start_m, end_m=end_m, segment=worst.segment)
