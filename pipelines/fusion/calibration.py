"""Fits a `FusionModel` to the histories of many segments.

Pairs of a recording-car value and a pass close in time give H, b and R (equation 6 of Truong-Ba
et al.), and the intervals between car runs give a first degradation model. All are then refined
together on the filter's likelihood, which allows for the days between a pair and lets the passes
speak too. Wild passes and unrecorded tamping are found with the model so far, and the fit repeated.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.fusion import kernel
from pipelines.fusion.events import Booleans, examine
from pipelines.fusion.evidence import Evidence, first_guess, network_spread
from pipelines.fusion.filter import DEFAULT_MODEL, rows_of, usable
from pipelines.fusion.kernel import CAR, KIND, LEVELS, PASS, TAMPING
from pipelines.fusion.posterior import (
    COVARIANCES,
    PLACES,
    Mode,
    Posterior,
    packed_of,
    parameters_of,
    vector_of,
)
from pipelines.fusion_model import FusionModel
from pipelines.history import History
from pipelines.inputs import Floats

PAIR_DAYS = 14.0
MIN_PAIRS = 12
MIN_INTERVALS = 12
MIN_TAMPINGS = 5
MIN_SIGNIFICANCE = 3.0
FEW_SEGMENTS = 10
# More data than this hardly narrow the posterior, so passes and then segments are thinned evenly.
MAX_ROWS = 60_000
MAX_PASSES_PER_SEGMENT = 300
ROUNDS = 3
# The gain in log likelihood that keeps a variance: 1 % by chance, with its correlation.
WORTH_KEEPING = 4.0
# A log sd known this well is plainly not that of zero.
PLAINLY_THERE = 0.1
TITLES = ("Top6", "Align10")


class TooLittleError(ValueError):
    """The history cannot give a model. The message says what it lacks."""


@dataclass(frozen=True)
class Calibration:
    model: FusionModel
    evidence: list[Evidence]
    segments: list[Floats]
    """The rows that were fitted."""
    tampings_recorded: int
    tampings_inferred: int
    other_steps: int
    wild_passes: int
    tamping_fitted: bool
    notes: list[str]


def calibrate(
    histories: Mapping[str, History],
    pair_days: float = PAIR_DAYS,
    progress: Callable[[float], None] = lambda _: None,
) -> Calibration:
    everything = [rows_of(DEFAULT_MODEL, histories[name].ordered()) for name in sorted(histories)]
    segments = _sample(everything)
    evidence = [Evidence.of(segments, i, pair_days) for i in range(2)]
    tracked, read, notes = _identifiable(evidence, pair_days)
    guess = first_guess(evidence, tracked, read)
    pairs = [(bool(each[0]), bool(each[1])) for each in (tracked, read)]
    outline = FusionModel(guess, (guess,), True, *pairs)
    segments = [usable(outline, rows) for rows in segments]

    centre = vector = vector_of(guess)
    for round_ in range(ROUNDS):
        findings = [examine(packed_of(vector[None])[:, :, 0], rows) for rows in segments]
        amended = [
            f.amended(rows, len(rows))[0] for f, rows in zip(findings, segments, strict=True)
        ]
        tamping_fitted = sum(map(_tampings_seen_after, amended)) >= MIN_TAMPINGS
        free = _free(tracked, read, tamping_fitted)
        posterior = Posterior(_joined(amended), centre)
        mode = posterior.mode(np.where(free, vector, centre), free)
        vector = mode.vector
        progress((round_ + 1) / (ROUNDS + 2))
    mode = _without_idle_variances(posterior, mode)
    progress((ROUNDS + 1) / (ROUNDS + 2))

    mean, spread = network_spread(segments, guess)
    best, *draws = (
        replace(parameters_of(each), prior_mean=mean, prior_covariance=spread)
        for each in (mode.vector, *posterior.draws(mode))
    )
    recorded = sum(int((rows[:, KIND] == TAMPING).sum()) for rows in segments)
    events = [event for each in findings for event in each.events]
    inferred = sum(event.kind == TAMPING for event in events)
    if not tamping_fitted:
        notes.append(
            f"Under {MIN_TAMPINGS} tampings are on record or show in the data, so the state after "
            "tamping is assumed, with a wide band."
        )
    elif not recorded:
        notes.append(
            f"No tamping is on record: the state after tamping comes from {inferred} inferred ones."
        )
    if len(segments) < FEW_SEGMENTS:
        notes.append(
            f"Under {FEW_SEGMENTS} segments cannot show how segments differ, so the bands may be "
            "too narrow for any others."
        )
    if (used := sum(map(len, segments))) < (given := sum(map(len, everything))):
        notes.append(
            f"The fit used {used:,} of {given:,} observations, from {len(segments):,} segments "
            "that the recording car measured."
        )
    if not mode.converged:
        notes.append("The fit did not settle. Look at the diagnostics before relying on it.")
    return Calibration(
        replace(outline, best=best, draws=tuple(draws)),
        evidence,
        segments,
        recorded,
        inferred,
        len(events) - inferred,
        sum(int(each.wild.sum()) for each in findings),
        tamping_fitted,
        notes,
    )


def _sample(everything: Sequence[Floats]) -> list[Floats]:
    segments = [rows for rows in everything if (rows[:, KIND] == CAR).any()]
    if not segments:
        raise TooLittleError(
            "there is no recording-car value, and passes alone cannot be calibrated. Add rows "
            "with the source trc; railmon inspection makes them"
        )
    if sum(map(len, segments)) > MAX_ROWS:
        segments = [_fewer_passes(rows) for rows in segments]
    wanted = int(len(segments) * MAX_ROWS / sum(map(len, segments)))
    chosen = np.linspace(0, len(segments) - 1, min(max(wanted, 1), len(segments))).round()
    return [segments[int(index)] for index in chosen]


def _fewer_passes(rows: Floats) -> Floats:
    """Those next to a car run or a tamping stay."""
    other = rows[:, KIND] != PASS
    kept = other | np.roll(other, 1) | np.roll(other, -1)
    kept[:: -(-len(rows) // MAX_PASSES_PER_SEGMENT)] = True
    return np.asarray(rows[kept])


def _identifiable(
    evidence: Sequence[Evidence], pair_days: float
) -> tuple[Booleans, Booleans, list[str]]:
    tracked = np.array([len(each.intervals) >= MIN_INTERVALS for each in evidence])
    lacks: list[str | None] = []
    for title, each, is_tracked in zip(TITLES, evidence, tracked, strict=True):
        if not len(each.car):
            lacks.append(f"{title} has no recording-car value")
        elif not is_tracked:
            lacks.append(
                f"{title} has too few intervals between two recording-car runs with no tamping "
                f"between ({len(each.intervals)}; it takes {MIN_INTERVALS})"
            )
        elif len(each.pairs) < MIN_PAIRS:
            lacks.append(
                f"{title} has too few recording-car values with a pass within {pair_days:g} days "
                f"({len(each.pairs)}; it takes {MIN_PAIRS})"
            )
        elif (line := each.line()).significance < MIN_SIGNIFICANCE:
            lacks.append(
                f"on-board {title} does not follow the recording car (a slope of "
                f"{line.slope:.2f} in {len(each.pairs)} pairs, which could be chance)"
            )
        else:
            lacks.append(None)
    if all(lacks):
        raise TooLittleError(
            f"{lacks[0]}, and {lacks[1]}. Give a longer history or more segments, named alike in "
            "all rows"
        )
    notes = [
        f"{lack[0].upper()}{lack[1:]}, so "
        + ("its passes are not used." if is_tracked else "the model gives it no state.")
        for lack, is_tracked in zip(lacks, tracked, strict=True)
        if lack
    ]
    return tracked, np.array([lack is None for lack in lacks]), notes


def _tampings_seen_after(rows: Floats) -> int:
    measured = ~np.isnan(rows[:, LEVELS]) | ~np.isnan(rows[:, LEVELS + 1])
    return int(((rows[:-1, KIND] == TAMPING) & measured[1:]).sum())


def _joined(segments: Sequence[Floats]) -> Floats:
    begun = [np.vstack([rows[:1], rows]) for rows in segments]
    for rows in begun:
        rows[0, KIND] = kernel.BEGIN
    return np.vstack(begun)


def _free(tracked: Booleans, read: Booleans, tamping: bool) -> Booleans:
    """Which of the parameters the data bear on."""
    parts = []
    for name in PLACES:
        which = read if name.startswith(("bias", "noise", "offset")) else tracked
        if name == "sensitivity":
            part = np.outer(read, tracked).ravel()
        elif name in COVARIANCES:
            part = np.append(which, which.all())
        else:
            part = which if len(PLACES[name]) == 2 else np.array([True])
        parts.append(part & (tamping or "tamped" not in name))
    return np.concatenate(parts)


def _without_idle_variances(posterior: Posterior, mode: Mode) -> Mode:
    """Own drifts and offsets become exactly zero, as in the paper, unless the data show them."""
    for name in ("drift_covariance", "offset_covariance"):
        *sds, correlation = PLACES[name]
        for place in sds:
            if mode.free[place] and mode.sd(place) < PLAINLY_THERE:
                continue
            vector, free = mode.vector.copy(), mode.free.copy()
            vector[place], free[place] = -np.inf, False
            vector[correlation], free[correlation] = 0.0, False
            if name == "offset_covariance" and not free[sds].any():
                life = [*PLACES["offset_renewal_per_day"], *PLACES["offset_kept"]]
                vector[life], free[life] = (-np.inf, np.inf), False
            simpler = posterior.mode(vector, free)
            if mode.log_likelihood - simpler.log_likelihood < WORTH_KEEPING:
                mode = simpler
    return mode
