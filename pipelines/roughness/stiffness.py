"""The contact stiffness, from a stretch whose profile is known: cases II and III of Stoura et al.

An unscented filter takes the stretch a piece at a time. For each sigma point it turns the axle's
bounce into the rails' mean height, filters that as the reference was filtered, and compares the
two. The wheel's own state is not carried, since the measured acceleration fixes it; so noise in the
reference is plain measurement noise, and not an input that shakes the model.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipelines.inputs import Complexes, Floats
from pipelines.roughness.pieces import BINS, PIECE_M, Piece, pieces_of
from pipelines.signal.unscented import unscented_update
from pipelines.track.matching import Match
from pipelines.track.stretch import Run
from pipelines.vehicle import Vehicle

# The state: one over the stiffness, in which the model is linear; the logarithms of the damping
# over the stiffness and of the sensors' gain; and how far the reference is out of line in a piece.
COMPLIANCE, LAG, GAIN, SHIFT_M = range(4)
# The compliance's is a share of its value.
PRIOR_SD = np.array([0.4, 0.5, 0.05, 0.02])
STIFFEST_N_PER_M = 1e11
# Where a reference's filter may cut the short waves off; 0 is no filter.
EDGES_M = (0.0, 0.4, 0.5, 0.63, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0)
EDGE_ERROR = 0.08
TRIAL_PIECES = 24
MODEL_ERROR = 0.06
MOST_PASSES = 8
PARTS = 6

Step = tuple[float, float, float]
"""Distance, stiffness and its relative standard deviation."""


@dataclass(frozen=True)
class Stiffness:
    n_per_m: float
    relative_sd: float
    damping_ns_per_m: float
    damping_relative_sd: float
    gain: float
    """Of the axle boxes' sensors, by the reference."""
    shortest_wave_m: float | None
    """Where the reference was filtered; None if it is raw."""
    length_m: float
    fit_before: float
    fit_after: float
    steps: list[Step]
    """Of the first pass."""


@dataclass(frozen=True)
class _Fit:
    mean: Floats
    covariance: Floats
    variances: Floats
    """Of a spectral line's real or imaginary part, in each bin."""
    shifts_m: Floats
    steps: list[Step]


def calibrated(
    runs: list[Run],
    rate_hz: int,
    reference: tuple[Floats, Floats],
    match: Match,
    vehicle: Vehicle,
    shortest_wave_m: float | None = None,
) -> Stiffness | None:
    """`reference` is distances and the mean height of the rails that `runs` has sensors on.

    Without `shortest_wave_m`, a range of filters is tried. None if too little overlaps.
    """
    pieces = pieces_of(runs, rate_hz, reference, match)
    if len(pieces) < PARTS:
        return None
    stiffness = vehicle.contact_stiffness_n_per_m
    lag_s = max(vehicle.contact_damping_ns_per_m / stiffness, 1e-4)
    start = np.array([1 / stiffness, math.log(lag_s), 0, 0])
    edges_m = EDGES_M if shortest_wave_m is None else [shortest_wave_m]
    some = pieces[len(pieces) // TRIAL_PIECES // 2 :: math.ceil(len(pieces) / TRIAL_PIECES)]
    step_m = float(np.median(np.diff(reference[0])))
    filters = {
        (edge_m, each_m * (edge_m > 2.5 * step_m)) for edge_m in edges_m for each_m in (0, step_m)
    }
    model = min(
        (_Model(vehicle.wheelset_mass_kg / 2, *each) for each in sorted(filters)),
        key=lambda each: np.log(each.settled(some, start).variances).sum() + bool(each.edge_m),
    )

    # The first fit lines the records up to millimetres, which the coarse match cannot.
    rough = model.settled(pieces, start)
    at_m = np.array([each.at_m for each in pieces])
    match = replace(match, ours_m=at_m, theirs_m=match.theirs_at(at_m - rough.shifts_m))
    pieces = pieces_of(runs, rate_hz, reference, match)
    if len(pieces) < PARTS:
        return None
    fit = model.settled(pieces, rough.mean)

    # Pieces share errors, so the filter is too sure of itself. The stretch's parts show how much.
    parts = [pieces[part[0] : part[-1] + 1] for part in np.array_split(range(len(pieces)), PARTS)]
    scatter = np.var([model.passed(p, fit.mean, fit.variances).mean for p in parts], 0, ddof=1)
    # Overlapping, the pieces count each sample twice.
    variance = np.maximum(2 * np.diag(fit.covariance), scatter / PARTS)
    stiffness = 1 / float(fit.mean[COMPLIANCE])
    if model.edge_m:
        other = replace(model, edge_m=model.edge_m * (1 - EDGE_ERROR)).settled(pieces, fit.mean)
        variance += (other.mean - fit.mean) ** 2
    variance[COMPLIANCE] *= stiffness**2
    variance += MODEL_ERROR**2
    return Stiffness(
        n_per_m=stiffness,
        relative_sd=math.sqrt(variance[COMPLIANCE]),
        damping_ns_per_m=stiffness * math.exp(fit.mean[LAG]),
        damping_relative_sd=math.sqrt(variance[COMPLIANCE] + variance[LAG]),
        gain=math.exp(fit.mean[GAIN]),
        shortest_wave_m=model.edge_m or None,
        length_m=(len(pieces) + 1) * PIECE_M / 2,
        fit_before=model.fit_percent(pieces, start),
        fit_after=model.fit_percent(pieces, fit.mean * [1, 1, 0, 0]),
        steps=rough.steps,
    )


@dataclass(frozen=True)
class _Model:
    mass_kg: float
    edge_m: float
    step_m: float
    """Of the samples that the reference's filter worked on; 0 for an analogue response."""

    def predicted(self, piece: Piece, states: Floats) -> Complexes:
        """The reference's spectrum, for each row of states."""
        compliance, lag, gain, shift_m = states.T[:, :, None]
        s = 2j * np.pi * piece.per_m * piece.speed_mps
        rails = piece.axle * (1 + self.mass_kg * s**2 * compliance / (1 + np.exp(lag) * s))
        rails *= np.exp(2j * np.pi * piece.per_m * shift_m - gain)
        # A fourth-order Butterworth filter, forwards and backwards.
        share = piece.per_m * self.edge_m
        if turn := np.pi * self.step_m:
            share = np.tan(turn * piece.per_m) / np.tan(turn / self.edge_m)
        return np.asarray(rails / (1 + share**8))

    def settled(self, pieces: list[Piece], start: Floats) -> _Fit:
        """Each pass starts where the last one ended, so that a far start leaves no trace."""
        unshifted = np.zeros(len(pieces))
        fit = first = self.passed(pieces, start, self._variances(pieces, start, unshifted))
        for _ in range(MOST_PASSES):
            variances = self._variances(pieces, fit.mean, fit.shifts_m)
            before, fit = fit, self.passed(pieces, fit.mean, variances)
            if math.isclose(fit.mean[COMPLIANCE], before.mean[COMPLIANCE], rel_tol=0.005):
                break
        return replace(fit, steps=first.steps)

    def passed(self, pieces: list[Piece], start: Floats, variances: Floats) -> _Fit:
        mean, covariance = start.copy(), np.diag((PRIOR_SD * [start[COMPLIANCE], 1, 1, 1]) ** 2)
        shifts_m, steps = [], []
        for piece in pieces:
            mean[SHIFT_M] = covariance[SHIFT_M, :] = covariance[:, SHIFT_M] = 0
            covariance[SHIFT_M, SHIFT_M] = PRIOR_SD[SHIFT_M] ** 2
            noise = variances[piece.bins]
            # A piece that fits far worse than the others, as at a switch, counts for less.
            noise *= max(float(np.mean(self._missed(piece, mean) / noise)) / 2, 1)
            # Where the reference's filter bites, too much hangs on the shape assumed for it.
            noise *= 1 + (piece.per_m * self.edge_m / 0.7) ** 8

            def predict(states: Floats, piece: Piece = piece) -> Floats:
                return np.asarray(self.predicted(piece, states).view(float))

            mean, covariance = unscented_update(
                mean, covariance, predict, piece.reference.view(float), np.repeat(noise, 2)
            )
            mean[COMPLIANCE] = max(mean[COMPLIANCE], 1 / STIFFEST_N_PER_M)
            mean[LAG] = np.clip(mean[LAG], math.log(1e-6), math.log(0.03))
            stiffness = 1 / float(mean[COMPLIANCE])
            shifts_m.append(mean[SHIFT_M])
            steps.append((piece.at_m, stiffness, stiffness * math.sqrt(covariance[0, 0])))
        return _Fit(mean, covariance, variances, np.array(shifts_m), steps)

    def fit_percent(self, pieces: list[Piece], state: Floats) -> float:
        """NRMSE fit of the heights in the waves under 3 m."""
        missed = whole = 0.0
        for piece in pieces:
            to_heights = (piece.per_m > 1 / 3) / piece.per_m**4
            missed += float(self._missed(piece, state) @ to_heights)
            whole += float(np.abs(piece.reference) ** 2 @ to_heights)
        return 100 * (1 - math.sqrt(missed / whole)) if whole else math.nan

    def _missed(self, piece: Piece, state: Floats) -> Floats:
        return np.asarray(np.abs(self.predicted(piece, state[None])[0] - piece.reference) ** 2)

    def _variances(self, pieces: list[Piece], state: Floats, shifts_m: Floats) -> Floats:
        squares = np.concatenate(
            [
                # The floor rests on the axle's own spectrum, so that no state can lower it.
                self._missed(piece, np.append(state[:SHIFT_M], shift_m))
                + np.abs(0.02 * piece.axle) ** 2
                for piece, shift_m in zip(pieces, shifts_m, strict=True)
            ]
        )
        bins = np.concatenate([piece.bins for piece in pieces])
        # The median of a complex Gaussian's square is 2·ln 2 times each part's variance.
        medians = [np.median(squares[bins == each]) if each in bins else 1 for each in range(BINS)]
        return np.asarray(np.array(medians) / (2 * math.log(2)))
