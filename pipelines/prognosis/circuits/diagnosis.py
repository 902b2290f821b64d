"""From the filter's modes to the probability of each fault."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from pipelines.inputs import Floats
from pipelines.prognosis.circuits.curves import Curves
from pipelines.prognosis.circuits.grid import SLOTS_PER_DAY
from pipelines.prognosis.circuits.imm import Belief
from pipelines.prognosis.circuits.models import ABRUPT, INTENSITY, LOCAL, OWN, TRACK_WIDE, Mode
from pipelines.prognosis.circuits.results import GRADUAL, Fault

LEAST_PROBABILITY = 1e-4
SOFTNESS = 0.15
"""The soft threshold's deviation, as a share of the threshold."""
MAX_DIPS = 8

_KINDS = np.array([[mode in kind for mode in Mode] for kind in (ABRUPT, LOCAL, TRACK_WIDE)], float)


@dataclass(frozen=True)
class Lasting:
    """The probabilities of a lasting loss, by the way that it came."""

    abrupt: float = 0.0
    local: float = 0.0
    track_wide: float = 0.0
    intensity: float = 0.0

    @property
    def total(self) -> float:
        return self.abrupt + self.local + self.track_wide


def soft_threshold(belief: Belief, threshold: float, season: float) -> Lasting:
    """Every fault's model includes health, so a mode counts only if its fault is of some size."""
    probabilities, sizes = np.exp(belief.log_probabilities), belief.means[:, INTENSITY]
    # The section's own current must have fallen: it is no fault that the neighbours' have risen.
    shown = sizes + np.minimum(belief.means[:, OWN] + 2 * season, 0)
    present = probabilities * ndtr((shown / threshold - 1) / SOFTNESS)
    abrupt, local, track_wide = (_KINDS @ present).tolist()
    return Lasting(abrupt, local, track_wide, float(probabilities @ sizes))


@dataclass
class Dips:
    """Brief losses that the filter cannot account for. A disturbance stands between them."""

    slots: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    dipping: bool = False
    standing: bool = False

    def note(self, first_slot: int, unexplained: Floats, depth: float, alone: bool) -> None:
        """A dip counts if the track shares it and other tracks do not; less, if none can tell.

        One that the track does not share counts against, since such dips will coincide by chance.
        """
        read = np.flatnonzero(~np.isnan(unexplained[:, 0]))
        own, same, other = unexplained[read].T
        deep = own > depth
        if not deep.any():
            self.dipping &= not len(read)
            return
        counts = deep & ~(other > own / 2) & (alone | ~np.isnan(same))
        begins = counts & ~np.concatenate([[self.dipping], counts[:-1]])
        weights = np.where(alone, 0.4, np.where(same > own / 3, 1, -0.2))
        self.dipping = bool(counts[-1])
        self.slots = (self.slots + (first_slot + read[begins]).tolist())[-MAX_DIPS:]
        self.weights = (self.weights + weights[begins].tolist())[-MAX_DIPS:]

    def probability(self, slot: int, quiet_days: int) -> float:
        since = slot - quiet_days * SLOTS_PER_DAY
        score = sum(w for at, w in zip(self.slots, self.weights, strict=True) if at > since)
        self.standing = score > (0 if self.standing else 1.5)
        return 1 / (1 + math.exp(6 - 4 * (score + 2 * self.standing))) if score > 0 else 0.0


def probabilities(
    lasting: Lasting, curves: Curves | None, disturbed: float, standing: str | None = None
) -> dict[Fault, float]:
    """The filter says whether there is a fault and where; the curves, how fast it has grown."""
    local, track_wide, abrupt = lasting.local, lasting.track_wide, lasting.abrupt
    # Only ballast spreads along a track, and it does so half of the time.
    split = np.array([local, local, (local + track_wide) / 2, abrupt])
    kinds = (*GRADUAL, Fault.CONDUCTIVE_OBJECT)
    if standing in kinds and not (curves and curves.fits):
        # A fault that has stopped, or has been joined by another, is still the fault that it was.
        split = np.array([1 if each == standing else 0.02 for each in kinds])
    elif curves and (curves.fits or abrupt < local + track_wide):
        # A string of small steps can pass for a slope in the filter, and the other way round.
        split += 1e-3 * (local + abrupt) + 1e-6 * track_wide
        split *= np.append(curves.weights.sum(axis=1), curves.step_evidence) + 1e-100
    joint, mechanical, ballast, stepped = (lasting.total * split / (split.sum() or 1)).tolist()
    rest = max(1 - lasting.total, 0)
    found = {
        Fault.HEALTHY: rest * (1 - disturbed),
        Fault.INSULATED_JOINT: joint,
        Fault.CONDUCTIVE_OBJECT: stepped,
        Fault.MECHANICAL_DEFECT: mechanical,
        Fault.ELECTRICAL_DISTURBANCE: rest * disturbed,
        Fault.BALLAST_DEGRADATION: ballast,
    }
    kept = 1 - len(found) * LEAST_PROBABILITY
    return {fault: LEAST_PROBABILITY + kept * each for fault, each in found.items()}
