"""The dual Kalman filter: one filter for the unknown input, a second for the state.

Algorithm 1 of Stoura et al., whose step 4 should subtract K·C·P.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from pipelines.inputs import Floats
from pipelines.roughness.state_space import StateSpace
from pipelines.signal.compiled import compiled


@dataclass(frozen=True)
class Noises:
    """Standard deviations per step; the input is taken to be a random walk."""

    input_sd: float
    state_sd: float
    measurement_sd: float


def published_inputs(model: StateSpace, noises: Noises, measurements: Floats) -> Floats:
    """The reference: the input at each row, from rest, with the covariances carried along."""
    a, b, c, d = model.a, model.b, model.c, model.d
    q_input = noises.input_sd**2 * np.eye(b.shape[1])
    q_state = noises.state_sd**2 * np.eye(len(a))
    r = noises.measurement_sd**2 * np.eye(len(c))
    force, p_input = np.zeros(b.shape[1]), q_input
    state, p_state = np.zeros(len(a)), q_state
    estimates = np.empty((len(measurements), len(force)))
    for step, measured in enumerate(measurements):
        gain = np.linalg.solve(d @ p_input @ d.T + r, d @ p_input).T
        estimates[step] = force = force + gain @ (measured - c @ state - d @ force)
        p_input = p_input - gain @ d @ p_input + q_input

        gain = np.linalg.solve(c @ p_state @ c.T + r, c @ p_state).T
        state = a @ (state + gain @ (measured - c @ state - d @ force)) + b @ force
        p_state = a @ (p_state - gain @ c @ p_state) @ a.T + q_state
        p_state = (p_state + p_state.T) / 2
    return estimates


class FixedGainFilter:
    """The model does not change with time, so both gains converge and are solved for once."""

    def __init__(self, model: StateSpace, noises: Noises):
        self._matrices = [
            np.ascontiguousarray(each) for each in (model.a, model.b, model.c, model.d)
        ]
        walk = np.eye(model.d.shape[1])
        self._input_gain = _steady_gain(walk, model.d, noises.input_sd / noises.measurement_sd)
        self._state_gain = _steady_gain(model.a, model.c, noises.state_sd / noises.measurement_sd)

    def run(self, measurements: Floats) -> tuple[Floats, float]:
        """The input at each row, starting from rest, and the mean square that it leaves."""
        a, b, c, d = self._matrices
        rows = np.ascontiguousarray(measurements)
        return _filter(a, b, c, d, self._input_gain, self._state_gain, rows)

    def closed_loop(self) -> StateSpace:
        """The filter itself as a system, from the measurements to the estimated input."""
        a, b, c, d = self._matrices
        states, inputs = b.shape
        # Each as a function of the predicted state, the last input and the measurement.
        state, last, measured = np.split(np.eye(states + inputs + len(c)), [states, -len(c)])
        force = last + self._input_gain @ (measured - c @ state - d @ last)
        state = a @ (state + self._state_gain @ (measured - c @ state - d @ force)) + b @ force
        transition, driving = np.hsplit(np.vstack([state, force]), [states + inputs])
        return StateSpace(transition, driving, transition[states:], driving[states:])


def _steady_gain(transition: Floats, output: Floats, noise_ratio: float) -> Floats:
    # Scaled to unit process noise, which keeps the Riccati equation well conditioned.
    scaled, unit = output * noise_ratio, np.eye(len(output))
    covariance = solve_discrete_are(transition.T, scaled.T, np.eye(len(transition)), unit)
    gain = np.linalg.solve(scaled @ covariance @ scaled.T + unit, scaled @ covariance).T
    return np.ascontiguousarray(gain * noise_ratio)


@compiled
def _filter(
    a: Floats,
    b: Floats,
    c: Floats,
    d: Floats,
    input_gain: Floats,
    state_gain: Floats,
    measurements: Floats,
) -> tuple[Floats, float]:
    states, inputs = b.shape
    outputs = len(c)
    estimates = np.empty((len(measurements), inputs))
    state, updated = np.zeros(states), np.zeros(states)
    force, change = np.zeros(inputs), np.zeros(inputs)
    innovation = np.zeros(outputs)
    squares = 0.0
    for step in range(len(measurements)):
        for i in range(outputs):
            total = measurements[step, i]
            for j in range(states):
                total -= c[i, j] * state[j]
            for j in range(inputs):
                total -= d[i, j] * force[j]
            innovation[i] = total
        for i in range(inputs):
            total = 0.0
            for j in range(outputs):
                total += input_gain[i, j] * innovation[j]
            change[i] = total
            force[i] += total
            estimates[step, i] = force[i]
        # The state filter sees only what the new input leaves unexplained.
        for i in range(outputs):
            for j in range(inputs):
                innovation[i] -= d[i, j] * change[j]
            squares += innovation[i] ** 2
        for i in range(states):
            total = state[i]
            for j in range(outputs):
                total += state_gain[i, j] * innovation[j]
            updated[i] = total
        for i in range(states):
            total = 0.0
            for j in range(states):
                total += a[i, j] * updated[j]
            for j in range(inputs):
                total += b[i, j] * force[j]
            state[i] = total
    return estimates, squares / measurements.size
