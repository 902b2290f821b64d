"""A hypothesis's history, smoothed by the Rauch–Tung–Striebel recursion, and its rivals'."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from pipelines.route.hypotheses import DOUBT, Hypothesis, Placing
from pipelines.route.junctions import Junctions
from pipelines.route.motion import Belief
from pipelines.route.paths import Leg, Path, straight_on, up_to

MAX_RIVALS = 24
# Smoothing may carry a place a little past the last fix.
OVERRUN_M = 20.0


class Spot(NamedTuple):
    placing: Placing
    path: Path
    """As it turned out, so also through junctions that were still ahead."""
    run_m: float
    sd_m: float
    guessed: bool
    """Past a junction or against the fixes, with no later fix to bear it out."""

    @property
    def leg(self) -> Leg:
        return up_to(self.path, self.run_m)[-1]


def history(junctions: Junctions, last: Hypothesis) -> Iterator[tuple[Hypothesis, Spot | None]]:
    """Newest first, as far back as is remembered."""
    hypothesis: Hypothesis | None = last
    later: Placing | None = None
    while hypothesis:
        placing = hypothesis.placing
        if placing is None:
            yield hypothesis, None
        else:
            if later is None or later.transition is None:
                belief = placing.belief
            else:
                belief = _smoothed(placing, later, belief)
            if later is None or later.transition is None or later.reverses:
                to_m = belief.run_m + OVERRUN_M
                path, choice_m = straight_on(junctions, placing.path, placing.fixed_m, to_m)
                confirmed = False
            confirmed = confirmed or placing.foot is not None
            guessed = not confirmed and (
                placing.rejecting or belief.run_m + 2 * belief.sd_m > choice_m
            )
            yield hypothesis, Spot(placing, path, belief.run_m, belief.sd_m, guessed)
        hypothesis, later = hypothesis.parent, placing


def _smoothed(placing: Placing, later: Placing, smoothed: Belief) -> Belief:
    mean, covariance = placing.belief
    if later.smoother_gain is None:
        assert later.transition is not None
        shared = later.transition.dot(covariance)
        later.smoother_gain = np.linalg.solve(later.prior.covariance, shared).T
    gain = later.smoother_gain
    return Belief(
        mean + gain.dot(smoothed.mean - later.prior.mean),
        covariance + gain.dot(smoothed.covariance - later.prior.covariance).dot(gain.T),
    )


def rival_spots(
    junctions: Junctions, alive: list[Hypothesis], chosen: list[Hypothesis]
) -> Iterator[tuple[int, Spot | None]]:
    """Where the accounts nearly as good as `chosen` (newest first) were, so many steps ago."""
    order = count()
    waiting = [(each.cost, next(order), 0, each) for each in alive if each is not chosen[0]]
    for age, each in enumerate(chosen):
        waiting += [(extra, next(order), age, rival) for extra, rival in each.rivals]
    heapq.heapify(waiting)
    visited = set(chosen)
    for _ in range(MAX_RIVALS):
        if not waiting or waiting[0][0] >= DOUBT:
            return
        cost, _, first_age, last = heapq.heappop(waiting)
        for age, (each, spot) in enumerate(history(junctions, last), first_age):
            # Accounts share the steps of an outage, yet may place them on different paths.
            if each in visited and (spot is None or spot.placing.foot):
                break
            if each not in visited:
                visited.add(each)
                for extra, rival in each.rivals:
                    heapq.heappush(waiting, (cost + extra, next(order), age, rival))
            yield age, spot
