"""Places a train on a network, from its odometer and its fixes, as they come.

Each sighting is held until later ones have had their say, and then gives exactly one result.
"""

import math
from dataclasses import dataclass

from pipelines.route.fixes import FixReader
from pipelines.route.hindsight import Spot, history, rival_spots
from pipelines.route.hypotheses import DOUBT, SAME_PLACE_M, SLOW_MPS, Hypotheses, Hypothesis
from pipelines.route.junctions import Junctions
from pipelines.route.motion import Motion
from pipelines.route.network import Network
from pipelines.route.noise import Noise
from pipelines.route.paths import run_at, up_to
from pipelines.signal import geodesy

# Results come in batches, between these two ages.
LAG_S = (25.0, 35.0)
OUTAGE_LAG_S = (170.0, 180.0)
MAX_HELD = 4000
STANDSTILL_S = 5.0
# A longer time between two fixes is an outage.
OUTAGE_S = 3.5
BRAKING_MPS2 = 1.0
DOUBTFUL_SD_M, LOST_SD_M = 30.0, 500.0
# A fix further from its line may be on a track that the route lacks.
DOUBTFUL_LEFT_M = 10.0
# What hindsight changes in results already given is made up over this distance.
CATCH_UP_M = 500.0
BEYOND_END_M = 5.0
LONGEST_HOP_M = 20.0


@dataclass(frozen=True)
class Sighting:
    elapsed_s: float
    distance_m: float
    """By the odometer, which never falls."""
    lat: float | None = None
    lon: float | None = None
    accuracy_m: float | None = None
    """As the receiver states it."""
    distance_sure: bool = True
    """False if the distance since the last sighting is a guess."""


@dataclass(frozen=True)
class Located:
    elapsed_s: float
    distance_m: float
    line: str | None = None
    chainage_m: float | None = None
    sense: int = 1
    """+1 if the train moves towards rising chainage, else −1."""
    sd_m: float = math.inf
    """Of the chainage."""
    in_doubt: bool = False
    reckoned: bool = False
    """No fix was used here. With no line: the train is lost, and not known to be off the route."""


@dataclass(frozen=True)
class _Step:
    sighting: Sighting
    step_m: float
    is_moving: bool
    noise: Noise
    has_fix: bool
    hypotheses: list[Hypothesis]

    def used_its_fix(self, spot: Spot | None) -> bool:
        """In the account that puts it at `spot`. Off the route, no fix is rejected."""
        return self.has_fix and (spot is None or spot.placing.foot is not None)


class Matcher:
    def __init__(self, network: Network):
        self._network = network
        self._junctions = Junctions(network)
        self._hypotheses = Hypotheses(self._junctions)
        self._fixes = FixReader(network)
        self._held: list[_Step] = []
        self._previous: Sighting | None = None
        self._speed_mps: float | None = None
        self._moved_s = self._used_fix_s = -math.inf
        self._settled_s = self._unsettled_s = -math.inf
        self._disputed = False
        self._given: Hypothesis | None = None
        self._given_place: tuple[int, float] | None = None
        self._given_point: tuple[Sighting, tuple[float, float]] | None = None

    def push(self, sighting: Sighting) -> list[Located]:
        self._advance(sighting)
        now_s = sighting.elapsed_s
        if now_s - self._moved_s >= STANDSTILL_S:
            return self.finish()
        if len(self._held) >= MAX_HELD:
            return self._give(MAX_HELD // 4)
        # An outage is held whole, until fixes have followed it for the usual lag.
        in_outage = now_s - self._unsettled_s < LAG_S[0] - OUTAGE_S
        least_s, most_s = OUTAGE_LAG_S if in_outage else LAG_S
        if now_s - self._held[0].sighting.elapsed_s < most_s:
            return []
        return self._give(sum(now_s - step.sighting.elapsed_s >= least_s for step in self._held))

    def finish(self) -> list[Located]:
        """Everything that is held. More sightings may follow."""
        return self._give(len(self._held)) if self._held else []

    def _advance(self, sighting: Sighting) -> None:
        previous, now_s = self._previous or sighting, sighting.elapsed_s
        interval_s = max(now_s - previous.elapsed_s, 0)
        step_m = max(sighting.distance_m - previous.distance_m, 0)
        speed_mps = step_m / interval_s if interval_s else self._speed_mps or 0
        was_mps = speed_mps if self._speed_mps is None else self._speed_mps
        if step_m > 0 or not sighting.distance_sure or self._previous is None:
            self._moved_s = now_s
        self._previous, self._speed_mps = sighting, speed_mps if interval_s else self._speed_mps

        seen = self._fixes.observe(now_s, sighting.lat, sighting.lon, sighting.accuracy_m)
        noise = self._fixes.noise
        motion = Motion(interval_s, step_m, speed_mps - was_mps, sighting.distance_sure, noise)
        slowest_mps = min(speed_mps, was_mps) - BRAKING_MPS2 * max(interval_s - 1, 0) / 2
        self._hypotheses.advance(motion, speed_mps, slowest_mps, seen)
        alive = self._hypotheses.alive
        self._held.append(
            _Step(sighting, step_m, speed_mps > SLOW_MPS, noise, seen is not None, alive)
        )

        best = alive[0].placing
        if seen:
            self._fixes.learn(seen, sighting.distance_m, best.foot if best else None)
            if best is None or best.foot:
                self._settled_s = now_s
        # After a jump, the account that calls the new fixes wrong may yet be borne out.
        self._disputed = (self._disputed or bool(seen and seen.jumped)) and any(
            each.placing and each.placing.rejecting for each in alive
        )
        in_outage = best and now_s - self._settled_s > OUTAGE_S + self._fixes.interval_s
        if in_outage or (self._disputed and now_s - self._held[0].sighting.elapsed_s >= LAG_S[0]):
            self._unsettled_s = now_s

    def _choose(self) -> Hypothesis:
        """Among near equals, the one that carries on from the results already given."""
        alive = self._hypotheses.alive
        for each in alive:
            root = each
            while root.parent:
                root = root.parent
            if each.cost < DOUBT and root is self._given:
                return each
        return alive[0]

    def _give(self, count: int) -> list[Located]:
        newest_first = list(history(self._junctions, self._choose()))
        chosen = [each for each, _ in newest_first]
        # The first spot is that of the last result given.
        before, *spots = [spot for _, spot in reversed(newest_first)]
        doubts = [False] * count
        for age, rival in rival_spots(self._junctions, self._hypotheses.alive, chosen):
            index = len(spots) - 1 - age
            if 0 <= index < count and not doubts[index]:
                doubts[index] = _differ(spots[index], rival, self._held[index].is_moving)

        runs_m = self._continuous_runs_m(before, spots[:count])
        rows = zip(self._held[:count], spots, runs_m, doubts, self._reckoned(spots), strict=False)
        results = [self._located(*row) for row in rows]
        for step, spot in zip(self._held[:count], spots, strict=False):
            if step.used_its_fix(spot):
                self._used_fix_s = step.sighting.elapsed_s
        self._given = chosen[len(spots) - count]
        for each in self._held[count - 1].hypotheses:
            each.parent, each.rivals = None, []
        del self._held[:count]
        return results

    def _reckoned(self, spots: list[Spot | None]) -> list[bool]:
        """Whether each step lies in an outage, or had its fix rejected."""
        reckoned: list[bool] = []
        used_s, waiting = self._used_fix_s, list[bool]()
        for step, spot in zip(self._held, spots, strict=True):
            now_s = step.sighting.elapsed_s
            if step.used_its_fix(spot):
                reckoned += [each or now_s - used_s > OUTAGE_S for each in waiting] + [False]
                used_s, waiting = now_s, []
            else:
                waiting.append(step.has_fix)
        return reckoned + [each or now_s - used_s > OUTAGE_S for each in waiting]

    def _continuous_runs_m(self, before: Spot | None, spots: list[Spot | None]) -> list[float]:
        """The smoothed runs, starting from the last one given and never going backwards."""
        last_m = None
        if before and self._given_place:
            last_m = run_at(before.path, *self._given_place, before.run_m)
        error_m = last_m - before.run_m if before and last_m is not None else 0.0
        if abs(error_m) > LOST_SD_M:
            last_m, error_m = None, 0.0
        runs_m = []
        for step, spot in zip(self._held, spots, strict=False):
            if spot is None or spot.placing.transition is None:
                last_m, error_m = None, 0.0
            elif spot.placing.reverses and last_m is not None:
                last_m, error_m = -last_m, -error_m
            run_m = spot.run_m + error_m * math.exp(-step.step_m / CATCH_UP_M) if spot else 0.0
            if spot and last_m is not None and step.sighting.distance_sure:
                stands = step.step_m == 0 and abs(error_m) < 3 * step.noise.total_m
                run_m = last_m if stands else max(run_m, last_m) if step.step_m else spot.run_m
            runs_m.append(run_m)
            last_m, error_m = (run_m, run_m - spot.run_m) if spot else (None, 0.0)
        return runs_m

    def _located(
        self, step: _Step, spot: Spot | None, run_m: float, contested: bool, reckoned: bool
    ) -> Located:
        sighting, noise = step.sighting, step.noise
        when = sighting.elapsed_s, sighting.distance_m
        self._given_place = None
        if spot is None:
            return Located(*when, in_doubt=contested, reckoned=reckoned)
        leg = up_to(spot.path, run_m)[-1]
        sd_m = math.hypot(spot.sd_m, run_m - spot.run_m, noise.offset_m)
        if sd_m > LOST_SD_M:
            return Located(*when, in_doubt=True, reckoned=True)
        chainage_m = min(max(leg.chainage_m(run_m), 0), self._network.lengths_m[leg.line])
        beyond_m = abs(leg.chainage_m(run_m) - chainage_m)
        in_gap = leg.from_m <= run_m <= leg.run_m(chainage_m) and leg.from_m > -math.inf
        if beyond_m > BEYOND_END_M + min(sd_m, BEYOND_END_M) and not in_gap:
            return Located(*when, reckoned=reckoned)
        point = self._network.point_on(leg.line, chainage_m)
        if not self._can_reach(sighting, point):
            return Located(*when, in_doubt=True, reckoned=reckoned)
        self._given_place, self._given_point = (leg.line, leg.chainage_m(run_m)), (sighting, point)
        foot = spot.placing.foot
        aside = foot is not None and abs(foot.left_m) > max(DOUBTFUL_LEFT_M, 4 * noise.total_m)
        in_doubt = contested or aside or spot.guessed or sd_m > DOUBTFUL_SD_M
        name = self._network.names[leg.line]
        return Located(*when, name, float(chainage_m), leg.sense, sd_m, in_doubt, reckoned)

    def _can_reach(self, sighting: Sighting, point: tuple[float, float]) -> bool:
        """Even when earlier results prove wrong, the next must not be a leap from them."""
        if self._given_point is None:
            return True
        then, origin = self._given_point
        run_m = 1.2 * (sighting.distance_m - then.distance_m)
        slack_m = LONGEST_HOP_M + BRAKING_MPS2 * (sighting.elapsed_s - then.elapsed_s) ** 2 / 2
        return geodesy.distance_m(*origin, *point) <= run_m + slack_m


def _differ(spot: Spot | None, rival: Spot | None, moving: bool) -> bool:
    """By more than their uncertainty along the same track."""
    if spot is None or rival is None:
        return spot is not rival
    leg, other = spot.leg, rival.leg
    within_m = SAME_PLACE_M / 2 + 3 * spot.sd_m
    run_m = run_at(spot.path, other.line, other.chainage_m(rival.run_m), spot.run_m)
    if run_m is None or abs(run_m - spot.run_m) > within_m:
        return True
    if leg.line == other.line:
        return moving and leg.sense != other.sense
    return up_to(spot.path, run_m)[-1].line != other.line
