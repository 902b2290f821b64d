"""The competing accounts of where the train has been.

This is the Viterbi algorithm with a Kalman filter in each survivor. At a fix, a hypothesis goes on
to each nearby line that it can reach, or rejects the fix, or leaves the route. Of those that arrive
in the same state the cheapest survives, and remembers the close runners-up. Costs are negative log
probabilities.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from pipelines.inputs import Floats
from pipelines.route.junctions import MEETS_M, Junctions
from pipelines.route.motion import (
    GUESS_VARIANCE_M2_PER_S3,
    REVERSAL,
    SPEED,
    UNKNOWN_RUN_M,
    Belief,
    Innovation,
    Motion,
    unplaced,
)
from pipelines.route.network import Foot
from pipelines.route.noise import Noise
from pipelines.route.paths import Leg, Path, straight_on, up_to, ways_on

MAX_HYPOTHESES = 16
BEAM = 30.0
# Odds of 20 to 1.
DOUBT = 3.0
# For each fix that no line explains. One that a line does explain costs about 1.
UNEXPLAINED_COST = 3.0
# A little more for a fix called wrong, so that in the end the receiver is believed.
REJECTING_COST = 0.15
# A receiver goes wrong with a jump; a train leaves the route without one.
FAULT_COST, SMOOTH_FAULT_COST = 3.0, 10.0
LEAVING_COST, JOINING_COST, JUMP_COST = 8.0, 3.0, 12.0
OFF_JUMP_COST = 4.0
HOP_COST = 10.0
# A ride is likelier to begin on the route than off it.
OFF_START_COST = JOINING_COST + math.log(UNKNOWN_RUN_M) + LEAVING_COST / 2
REVERSING_COST = 2.5
BACKWARDS_COST = 3.0
SLOW_MPS = 1.5
FURTHEST_SEARCH_M = 10_000.0
SAME_PLACE_M = 50.0


@dataclass(frozen=True)
class Observation:
    feet: list[Foot]
    noise: Noise
    interval_s: float
    jumped: bool
    afresh: bool
    """Whether to try the lines that no hypothesis leads to."""

    @property
    def steady_cost(self) -> float:
        """Of a perfect fix in steady running, from which the other costs are counted."""
        return math.log(
            self.noise.step_m(self.interval_s) * self.noise.step_along_m(self.interval_s)
        )

    @property
    def unexplained_cost(self) -> float:
        """Without a line to follow, a fix is the harder to foresee the rarer fixes are."""
        variance = GUESS_VARIANCE_M2_PER_S3 * self.interval_s**3 / 3
        return UNEXPLAINED_COST + math.log1p(variance / self.noise.step_m(self.interval_s) ** 2)


@dataclass(eq=False, slots=True)
class Placing:
    """What a hypothesis on the route believes after one step."""

    path: Path
    belief: Belief
    prior: Belief
    transition: Floats | None
    """From the parent's belief; None on a fresh start."""
    fixed_m: float
    """The junctions before this run are decided."""
    reverses: bool = False
    foot: Foot | None = None
    """Of the fix, if one was taken in this step."""
    rejecting: bool = False
    smoother_gain: Floats | None = None


@dataclass(eq=False, slots=True)
class Hypothesis:
    cost: float
    parent: "Hypothesis | None"
    placing: Placing | None
    """None is off the route."""
    rivals: "list[tuple[float, Hypothesis]]" = field(default_factory=list)
    """Other ways to the same state, each with its extra cost."""


class Hypotheses:
    def __init__(self, junctions: Junctions):
        self.alive = [Hypothesis(0.0, None, None)]
        """Cheapest first."""
        self._junctions = junctions
        self._is_new = True
        self._arrivals: dict[Hashable, list[Hypothesis]] = {}

    def advance(
        self, motion: Motion, speed_mps: float, slowest_mps: float, seen: Observation | None
    ) -> None:
        """`slowest_mps` is the least speed that the odometer may have had during the step."""
        self._arrivals = {}
        for parent in self.alive:
            if parent.placing is None or parent.placing.belief.sd_m > FURTHEST_SEARCH_M:
                cost = seen.unexplained_cost + OFF_START_COST * self._is_new if seen else 0.0
                cost += OFF_JUMP_COST if seen and seen.jumped else 0.0
                self._arrive(None, Hypothesis(parent.cost + cost, parent, None))
                continue
            moves = [(0.0, parent.placing.path, parent.placing.belief, parent.placing.fixed_m)]
            error_mps = float(parent.placing.belief.mean[SPEED])
            if motion.step_m > 0 and slowest_mps + error_mps < SLOW_MPS:
                moves.append(self._reversal(parent.placing))
            for reverses, (cost, path, belief, fixed_m) in enumerate(moves):
                cost += parent.cost + BACKWARDS_COST * (speed_mps + error_mps < -SLOW_MPS)
                prior = motion.predict(belief)
                transition = motion.transition @ REVERSAL if reverses else motion.transition
                placing = Placing(path, prior, prior, transition, fixed_m, bool(reverses))
                placing.rejecting = parent.placing.rejecting
                if seen:
                    self._observe(cost, parent, placing, seen)
                else:
                    self._coast(cost, parent, placing)
        if seen:
            self._start_afresh(seen)
            self._is_new = False
        self._select()

    def _reversal(self, placing: Placing) -> tuple[float, Path, Belief, float]:
        run_m = placing.belief.run_m
        path, _ = straight_on(self._junctions, placing.path, placing.fixed_m, run_m)
        leg = up_to(path, run_m)[-1]
        back = Leg(leg.line, -leg.sense, -leg.zero_m)
        fixed_m = -run_m - MEETS_M - 3 * placing.belief.sd_m
        return REVERSING_COST, (back,), placing.belief.reversed(), fixed_m

    def _coast(self, cost: float, parent: Hypothesis, placing: Placing) -> None:
        leg = placing.path[-1]
        place = round(leg.chainage_m(placing.belief.run_m) / SAME_PLACE_M)
        state = (leg.line, leg.sense, place, placing.rejecting)
        self._arrive(state, Hypothesis(cost, parent, placing))

    def _observe(self, cost: float, parent: Hypothesis, moved: Placing, seen: Observation) -> None:
        prior, noise = moved.prior, seen.noise
        step_m = noise.step_along_m(seen.interval_s)
        steady_cost = seen.steady_cost
        reach_m = min(5 * prior.sd_m, FURTHEST_SEARCH_M) + 5 * noise.total_m + SAME_PLACE_M
        least = math.inf
        ways = ways_on(self._junctions, moved.path, moved.fixed_m, prior.run_m + reach_m)
        for path in ways if seen.feet else ():
            leg = path[-1]
            for foot in seen.feet:
                run_m = leg.run_m(foot.chainage_m)
                if not (self._is_on(leg, foot) and abs(run_m - prior.run_m) <= reach_m):
                    continue
                innovation = Innovation(prior, foot, leg.sense, run_m, noise)
                if not innovation.allow_for_surprise(seen.jumped or moved.rejecting):
                    continue
                least = min(least, extra := innovation.cost - steady_cost)
                belief = innovation.posterior()
                fixed_m = min(run_m, belief.run_m) - MEETS_M - 3 * step_m
                placing = Placing(
                    path, belief, innovation.prior, moved.transition, fixed_m, moved.reverses, foot
                )
                extra += leg.cost - moved.path[-1].cost
                self._arrive((foot, leg.sense), Hypothesis(cost + extra, parent, placing))

        leaving = LEAVING_COST + JUMP_COST * (seen.jumped or moved.rejecting)
        if least > seen.unexplained_cost:
            if self._has_run_out(moved):
                leaving = 0.0
            else:
                onset = FAULT_COST if seen.jumped else SMOOTH_FAULT_COST
                extra = seen.unexplained_cost + REJECTING_COST + (0.0 if moved.rejecting else onset)
                moved.rejecting = True
                self._coast(cost + extra, parent, moved)
        self._arrive(None, Hypothesis(cost + leaving + seen.unexplained_cost, parent, None))

    def _is_on(self, leg: Leg, foot: Foot) -> bool:
        if foot.line != leg.line or leg.run_m(foot.chainage_m) < leg.from_m - MEETS_M:
            return False
        beyond_m = leg.sense * (foot.chainage_m - self._junctions.end_m(leg.line, leg.sense))
        return beyond_m <= MEETS_M or not self._junctions.exits(leg.line, leg.sense)

    def _has_run_out(self, placing: Placing) -> bool:
        leg = placing.path[-1]
        end_m = leg.run_m(self._junctions.end_m(leg.line, leg.sense))
        beyond = placing.fixed_m > end_m - SAME_PLACE_M and placing.prior.run_m > end_m + MEETS_M
        return beyond and not self._junctions.exits(leg.line, leg.sense)

    def _start_afresh(self, seen: Observation) -> None:
        """From off the route; or from a line close by, which mends a wrong start or map."""
        origins = []
        for each in self.alive:
            if each.placing is None:
                origins.append((each.cost + JOINING_COST + JUMP_COST * seen.jumped, each))
            elif not (each.placing.rejecting or seen.jumped):
                origins.append((each.cost + HOP_COST, each))
        if not origins:
            return
        cost, parent = min(origins, key=lambda origin: origin[0])
        if parent.placing and not seen.afresh:
            return
        noise = seen.noise
        cost -= seen.steady_cost
        for foot in seen.feet:
            length_m = self._junctions.network.lengths_m[foot.line]
            if max(-foot.chainage_m, foot.chainage_m - length_m) > 2 * noise.total_m:
                continue
            for sense in 1, -1:
                run_m = sense * foot.chainage_m
                fresh = Innovation(unplaced(run_m, noise), foot, sense, run_m, noise)
                path, fixed_m = (Leg(foot.line, sense, 0.0),), run_m - 3 * noise.total_m
                placing = Placing(path, fresh.posterior(), fresh.prior, None, fixed_m, foot=foot)
                self._arrive((foot, sense), Hypothesis(cost + fresh.cost, parent, placing))

    def _arrive(self, state: Hashable, hypothesis: Hypothesis) -> None:
        self._arrivals.setdefault(state, []).append(hypothesis)

    def _select(self) -> None:
        survivors = []
        for arrivals in self._arrivals.values():
            best, *others = sorted(arrivals, key=lambda each: each.cost)
            extras = ((other.cost - best.cost, other) for other in others[:MAX_HYPOTHESES])
            best.rivals = [(extra, other) for extra, other in extras if extra < DOUBT]
            survivors.append(best)
        survivors.sort(key=lambda each: each.cost)
        least = survivors[0].cost
        self.alive = [each for each in survivors[:MAX_HYPOTHESES] if each.cost < least + BEAM]
        for each in self.alive:
            each.cost -= least
