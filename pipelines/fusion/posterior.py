"""The posterior of a model's parameters, given the rows of many segments.

The filter's innovations give the exact likelihood, and its lanes give many values of it in one
run. The mode is found by scoring (Berndt, Hall, Hall and Hausman). Draws are the ends of short
Metropolis chains, whose proposals leave the normal approximation at the mode unchanged.
"""

from dataclasses import dataclass, fields

import numpy as np

from pipelines.fusion import kernel
from pipelines.fusion.events import Booleans
from pipelines.fusion_model import Parameters
from pipelines.inputs import Floats

DRAWS = 32
CHAIN_STEPS = 20
CHAIN_STRIDE = 0.6
MAX_ITERATIONS = 40
CONVERGED = 0.02
_DIFFERENCE = 1e-5
_STEP_SHARES = np.array([0, 4, 2, 1, 1 / 2, 1 / 4, 1 / 16, 1 / 64])
_LARGEST_STEP = 1.0

# The parameters as one unbounded vector. A covariance is two log sds and the correlation's atanh.
# Each has its size, the unit that makes it about 1, and the sd of its weak prior in that unit.
_LAYOUT = {
    "prior_mean": (2, 1.0, 2.0),
    "prior_covariance": (3, 1.0, 1.0),
    "drift_per_day": (2, 1 / 365, 3.0),
    "diffusion_per_day": (3, 1.0, 1.5),
    "tamped_mean": (2, 1.0, 1.0),
    "tamped_covariance": (3, 1.0, 1.0),
    "sensitivity": (4, 1.0, 0.5),
    "bias": (2, 1.0, 3.0),
    "noise_covariance": (3, 1.0, 1.5),
    "drift_covariance": (3, 1.0, 1.5),
    "offset_covariance": (3, 1.0, 1.5),
    "offset_renewal_per_day": (1, 1.0, 2.0),
    "offset_kept": (1, 1.0, 2.0),
}
_ENDS = np.cumsum([size for size, _, _ in _LAYOUT.values()])
PLACES = {
    name: np.arange(end - _LAYOUT[name][0], end) for name, end in zip(_LAYOUT, _ENDS, strict=True)
}
_PRIOR_SD = np.concatenate([np.full(size, sd) for size, _, sd in _LAYOUT.values()])
COVARIANCES = [name for name, (size, _, _) in _LAYOUT.items() if size == 3]


def vector_of(parameters: Parameters) -> Floats:
    """Every variance must be above zero."""
    parts = []
    for name, (_, unit, _) in _LAYOUT.items():
        value = np.asarray(getattr(parameters, name))
        if name in COVARIANCES:
            sd = np.sqrt(np.diag(value))
            value = np.array([*np.log(sd), np.arctanh(np.clip(value[0, 1] / sd.prod(), -0.9, 0.9))])
        elif name == "offset_renewal_per_day":
            value = np.log(value)
        elif name == "offset_kept":
            value = np.log(value / (1 - value))
        parts.append(np.ravel(value) / unit)
    return np.concatenate(parts)


def packed_of(vectors: Floats) -> Floats:
    """One lane for each row of `vectors`. A log sd of −∞ is a variance of zero."""
    parts = []
    for name, (_, unit, _) in _LAYOUT.items():
        value = vectors.T[PLACES[name]] * unit
        if name in COVARIANCES:
            top, align = np.exp(value[:2])
            shared = top * align * np.tanh(value[2].clip(-4, 4))
            value = np.array([top**2, shared, shared, align**2])
        elif name == "offset_renewal_per_day":
            value = np.exp(value)
        elif name == "offset_kept":
            value = (1 + np.tanh(value / 2)) / 2
        parts.append(value)
    return np.ascontiguousarray(np.vstack(parts).reshape(-1, 2, len(vectors)))


def parameters_of(vector: Floats) -> Parameters:
    flat = packed_of(vector[None]).ravel()
    sizes = [4 if size == 3 else size for size, _, _ in _LAYOUT.values()]
    parts = np.split(flat, np.cumsum(sizes)[:-1])
    shaped = [p.item() if len(p) == 1 else p.reshape(2, 2) if len(p) == 4 else p for p in parts]
    return Parameters(**dict(zip((each.name for each in fields(Parameters)), shaped, strict=True)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Mode:
    vector: Floats
    free: Booleans
    log_likelihood: float
    covariance: Floats
    """Of the free parameters."""
    converged: bool

    def sd(self, place: int) -> float:
        index = int(self.free[:place].sum())
        return float(np.sqrt(self.covariance[index, index]))


@dataclass(frozen=True)
class Posterior:
    rows: Floats
    """Each segment's begin with a `kernel.BEGIN`."""
    centre: Floats
    """Of the weak prior, which keeps what the data leave open from running away."""

    def mode(self, start: Floats, free: Booleans) -> Mode:
        vector, prior_sd = start.copy(), _PRIOR_SD[free]
        nudges = np.vstack([np.zeros(len(start)), _DIFFERENCE * np.eye(len(start))[free]])
        converged = False
        for _ in range(MAX_ITERATIONS):
            by_row = self._log_likelihoods(vector + nudges)
            scores = (by_row[:, 1:] - by_row[:, :1]) / _DIFFERENCE
            slope = scores.sum(axis=0) - (vector[free] - self.centre[free]) / prior_sd**2
            covariance = np.linalg.inv(scores.T @ scores + np.diag(prior_sd**-2))
            step = covariance @ slope
            step /= max(np.abs(step).max() / _LARGEST_STEP, 1)
            trials = np.tile(vector, (len(_STEP_SHARES), 1))
            trials[:, free] += np.outer(_STEP_SHARES, step)
            densities = self._log_densities(trials, free)
            if converged := bool(densities.max() - densities[0] < CONVERGED):
                break
            vector = trials[densities.argmax()]
        return Mode(vector, free, float(by_row[:, 0].sum()), covariance, converged)

    def draws(self, mode: Mode) -> Floats:
        """The same for the same data."""
        random, root = np.random.default_rng(0), np.linalg.cholesky(mode.covariance)

        def placed(scores: Floats) -> Floats:
            vectors = np.tile(mode.vector, (len(scores), 1))
            vectors[:, mode.free] += scores @ root.T
            return vectors

        def excess(scores: Floats) -> Floats:
            """Over the normal approximation's log density."""
            density = self._log_densities(placed(scores), mode.free)
            return np.asarray(density + (scores**2).sum(axis=1) / 2)

        scores = np.zeros((DRAWS, len(root)))
        held = np.repeat(excess(scores[:1]), DRAWS)
        for step in range(CHAIN_STEPS):
            # Short strides let a chain move where the approximation is poor.
            stride = CHAIN_STRIDE / (3 if step % 3 == 2 else 1)
            trial = np.sqrt(1 - stride**2) * scores + stride * random.standard_normal(scores.shape)
            offered = excess(trial)
            taken = np.log(random.random(DRAWS)) < offered - held
            scores[taken], held[taken] = trial[taken], offered[taken]
        return placed(scores)

    def _log_likelihoods(self, vectors: Floats) -> Floats:
        by_row, slots = np.zeros((len(self.rows), len(vectors))), np.full(len(self.rows), -1)
        kernel.run(packed_of(vectors), self.rows, slots, np.empty((0, 5, 4, len(vectors))), by_row)
        return by_row

    def _log_densities(self, vectors: Floats, free: Booleans) -> Floats:
        prior = (((vectors[:, free] - self.centre[free]) / _PRIOR_SD[free]) ** 2).sum(axis=1) / 2
        densities = self._log_likelihoods(vectors).sum(axis=0) - prior
        return np.where(np.isfinite(densities), densities, -np.inf)
