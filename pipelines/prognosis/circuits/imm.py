"""The interacting multiple-model filter, eqs. 3-5 to 3-10 of the thesis, for any linear bank."""

import math
from dataclasses import dataclass

import numpy as np

from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

NEGLIGIBLE_WEIGHT = 1e-14


@dataclass(frozen=True)
class Bank:
    """The first axis is the mode."""

    dynamics: Floats
    process_noise: Floats
    observation: Floats
    measurement_noise: Floats
    switching: Floats
    """From row to column. Entries above zero are the floor that keeps a mode alive."""
    gate_sd: float = math.inf
    """A reading further out than this counts as if it were that much noisier."""


@dataclass(frozen=True)
class Belief:
    log_probabilities: Floats
    means: Floats
    covariances: Floats


def advance(bank: Bank, belief: Belief, readings: Floats) -> tuple[Belief, Floats, Floats]:
    """One step a row, with NaN for a missing reading.

    Also gives, for each step, the combined state and the readings that it accounts for.
    """
    after = Belief(belief.log_probabilities.copy(), belief.means.copy(), belief.covariances.copy())
    states = np.zeros((len(readings), belief.means.shape[1]))
    explained = np.zeros(readings.shape)
    _steps(
        bank.dynamics, bank.process_noise, bank.observation, bank.measurement_noise,
        bank.switching, bank.gate_sd**2, after.log_probabilities, after.means, after.covariances,
        np.ascontiguousarray(readings), states, explained,
    )  # fmt: skip
    return after, states, explained


@compiled
def _steps(
    dynamics: Floats, process_noise: Floats, observation: Floats, measurement_noise: Floats,
    switching: Floats, gate: float, log_p: Floats, means: Floats, covariances: Floats,
    readings: Floats, states: Floats, explained: Floats,
) -> None:  # fmt: skip
    modes, n = means.shape
    outputs = readings.shape[1]
    size = n + outputs
    p, weights = np.empty(modes), np.empty(modes)
    mixed_means, mixed = np.empty((modes, n)), np.empty((modes, n, n))
    # The state and the readings as one Gaussian, of which only the lower triangle is kept.
    mean, joint = np.empty(size), np.empty((size, size))
    row = np.empty(size)
    for i in range(modes):
        p[i] = math.exp(log_p[i])

    for step in range(len(readings)):
        for j in range(modes):
            prior = 1e-300
            for i in range(modes):
                weights[i] = switching[i, j] * p[i]
                prior += weights[i]
            log_p[j] = math.log(prior)
            for a in range(n):
                mixed_means[j, a] = 0.0
                for b in range(a + 1):
                    mixed[j, a, b] = 0.0
            for i in range(modes):
                weights[i] /= prior
                if weights[i] > NEGLIGIBLE_WEIGHT:
                    for a in range(n):
                        mixed_means[j, a] += weights[i] * means[i, a]
            for i in range(modes):
                weight = weights[i]
                if weight > NEGLIGIBLE_WEIGHT:
                    for a in range(n):
                        row[a] = means[i, a] - mixed_means[j, a]
                        for b in range(a + 1):
                            mixed[j, a, b] += weight * (covariances[i, a, b] + row[a] * row[b])
            for a in range(n):
                for b in range(a):
                    mixed[j, b, a] = mixed[j, a, b]

        best = -math.inf
        for j in range(modes):
            for a in range(n):
                mean[a] = 0.0
                for b in range(n):
                    row[b] = 0.0
                for k in range(n):
                    factor = dynamics[j, a, k]
                    if factor != 0:
                        mean[a] += factor * mixed_means[j, k]
                        for b in range(n):
                            row[b] += factor * mixed[j, k, b]
                for b in range(a + 1):
                    total = process_noise[j, a, b]
                    for k in range(n):
                        total += row[k] * dynamics[j, b, k]
                    joint[a, b] = joint[b, a] = total
            for a in range(n, size):
                mean[a] = 0.0
                for b in range(n):
                    joint[a, b] = 0.0
                for k in range(n):
                    factor = observation[j, a - n, k]
                    if factor != 0:
                        mean[a] += factor * mean[k]
                        for b in range(n):
                            joint[a, b] += factor * joint[k, b]
                for b in range(n, a + 1):
                    total = measurement_noise[j, a - n, b - n]
                    for k in range(n):
                        total += joint[a, k] * observation[j, b - n, k]
                    joint[a, b] = total

            # Conditioning on one reading at a time, last first, needs no inverse.
            determinant = 1.0
            for c in range(size - 1, n - 1, -1):
                error = readings[step, c - n] - mean[c]
                if not math.isnan(error):
                    variance = max(joint[c, c], error * error / gate)
                    determinant *= variance
                    inverse = 1 / variance
                    log_p[j] -= 0.5 * error * error * inverse
                    for a in range(c):
                        gain = joint[c, a] * inverse
                        mean[a] += gain * error
                        for b in range(a + 1):
                            joint[a, b] -= gain * joint[c, b]
            log_p[j] -= 0.5 * math.log(determinant)
            best = max(best, log_p[j])
            for a in range(n):
                means[j, a] = mean[a]
                for b in range(a + 1):
                    covariances[j, a, b] = covariances[j, b, a] = joint[a, b]

        total = 0.0
        for j in range(modes):
            total += math.exp(log_p[j] - best)
        scale = best + math.log(total)
        for j in range(modes):
            log_p[j] -= scale
            p[j] = math.exp(log_p[j])
            if p[j] > NEGLIGIBLE_WEIGHT:
                for a in range(n):
                    states[step, a] += p[j] * means[j, a]
                    for c in range(outputs):
                        explained[step, c] += p[j] * observation[j, c, a] * means[j, a]
