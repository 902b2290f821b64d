"""Looks back from an alarm for where the change began, and whether it was a step or a drift."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pipelines.alarms.changes.fitting import fit, whitened
from pipelines.alarms.changes.model import Model, terms
from pipelines.alarms.changes.recovery import speed_bin
from pipelines.alarms.changes.watch import SHORTEST_RUN, Watch
from pipelines.alarms.findings import SIGNS, Finding
from pipelines.inputs import Floats

MAX_RUN_LENGTH = 400
LEAST_BEFORE = 20
# A step is the simpler story, so a drift must be this much likelier.
DRIFT_LOG_ODDS = 1.5
SHORTEST_DRIFT = 20
MAX_UNPROVEN = 50
HIDDEN_SD = 3.0
PROOF = 6.0


class Onset(NamedTuple):
    run_length: int
    gradual: bool


def locate(watch: Watch) -> Onset:
    history = watch.history
    longest = min(MAX_RUN_LENGTH, watch.unbroken, len(history) - LEAST_BEFORE)
    guess = min(watch.run_length, longest)
    count = min(4 * guess + 20, longest)
    model = fit(history[: -min(guess + 2, longest)], watch.settled, watch.model)
    errors, doubts = np.empty((2, count + 1))
    for n, seen in enumerate(history[-count - 1 :]):
        row = terms(seen)
        (expected, doubt), spread = model.expect(row), model.spread(row)
        errors[n], doubts[n] = (seen.value - expected) / spread, doubt / spread**2

    lengths = np.arange(SHORTEST_RUN - 1, count + 1)
    since = np.maximum(np.arange(-count, 1)[:, None] + lengths, 0).astype(float)
    steps, drifts = (
        _evidence(model, errors, doubts, shapes, guess) for shapes in (np.sign(since), since)
    )
    drifts[lengths < SHORTEST_DRIFT] = -np.inf
    gradual = count >= SHORTEST_DRIFT and bool(
        logsumexp(drifts) > logsumexp(steps) + DRIFT_LOG_ODDS
    )
    evidence = drifts if gradual else steps
    odds = np.cumsum(np.exp(evidence - evidence.max()))
    return Onset(int(lengths[np.searchsorted(odds, odds[-1] / 2)]), gradual)


def unproven(watch: Watch, found: Finding) -> int:
    """How many of the latest windows may hold the change too, hidden by being at a new speed.

    Left in, they would make the fault the healthy level at that speed.
    """
    count = min(MAX_UNPROVEN, len(watch.history) - LEAST_BEFORE)
    if count <= 0:
        return 0
    model = fit(watch.history[:-count], watch.settled, watch.model)
    sign, shown_at = SIGNS[found.direction], [speed_bin(each.speed_mps) for each in found.run]
    hidden, against = 0, 0.0
    for back, seen in enumerate(reversed(watch.history[-count:]), 1):
        if min(abs(speed_bin(seen.speed_mps) - each) for each in shown_at) <= 2:
            break  # The change was seen against this window.
        row = terms(seen)
        (expected, doubt), sd = model.expect(row), model.sd * model.spread(row)
        error_sd = min(max(sign * (seen.value - expected) / sd, -HIDDEN_SD), HIDDEN_SD)
        # The windows at a speed all share the error of its forecast.
        against += HIDDEN_SD * (HIDDEN_SD / 2 - error_sd) / (1 + 30 * doubt / sd**2)
        if against > PROOF:
            break
        hidden = back if against < PROOF / 2 else hidden
    return hidden


def _evidence(model: Model, errors: Floats, doubts: Floats, shapes: Floats, guess: int) -> Floats:
    """The log likelihood of each column of `shapes`, at its best size."""
    widths = np.sqrt(model.scale**2 + doubts[1:])
    shocks = (whitened(errors, model.correlation)[1:] / widths)[:, None]
    design = whitened(shapes, model.correlation)[1:] / widths[:, None]
    sizes = np.median(errors[-guess:]) / shapes[-guess:].mean(axis=0)
    for _ in range(3):
        weighted = design / (model.degrees + (shocks - design * sizes) ** 2)
        sizes = (weighted * shocks).sum(axis=0) / (weighted * design).sum(axis=0)
    return np.asarray(model.log_density(shocks - design * sizes).sum(axis=0))
