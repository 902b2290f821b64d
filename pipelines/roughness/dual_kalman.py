"""The dual Kalman filter: one filter for the unknown input, a second for the state.

Algorithm 1 of Stoura et al., whose step 4 should subtract K·C·P.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from pipelines.inputs import Floats
from pipelines.roughness.state_space import StateSpace
from pipelines.roughness.stepper import Stepper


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
        a, b, c, d = model.a, model.b, model.c, model.d
        states, inputs = b.shape
        input_gain = _steady_gain(np.eye(inputs), d, noises.input_sd / noises.measurement_sd)
        state_gain = _steady_gain(a, c, noises.state_sd / noises.measurement_sd)
        # Each as a function of the predicted state, the last input and the measurement.
        state, last, measured = np.split(np.eye(states + inputs + len(c)), [states, -len(c)])
        force = last + input_gain @ (measured - c @ state - d @ last)
        # The state filter sees only what the new input leaves unexplained.
        unexplained = measured - c @ state - d @ force
        state = a @ (state + state_gain @ unexplained) + b @ force
        rows = np.vstack([state, force, force, unexplained])
        (transition, driving), (output, through) = (
            np.hsplit(part, [states + inputs]) for part in np.vsplit(rows, [states + inputs])
        )
        self.closed_loop = StateSpace(transition, driving, output[:inputs], through[:inputs])
        """The filter itself as a system, from the measurements to the estimated input."""
        self._with_residual = StateSpace(transition, driving, output, through)

    def run(self, measurements: Floats) -> tuple[Floats, float]:
        """The input at each row, starting from rest, and the mean square that it leaves."""
        outputs = Stepper(self._with_residual).run(measurements)
        estimates, residual = np.hsplit(outputs, [len(self.closed_loop.c)])
        return estimates, float(np.mean(residual**2))


def _steady_gain(transition: Floats, output: Floats, noise_ratio: float) -> Floats:
    # Scaled to unit process noise, which keeps the Riccati equation well conditioned.
    scaled, unit = output * noise_ratio, np.eye(len(output))
    covariance = solve_discrete_are(transition.T, scaled.T, np.eye(len(transition)), unit)
    gain = np.linalg.solve(scaled @ covariance @ scaled.T + unit, scaled @ covariance).T
    return np.ascontiguousarray(gain * noise_ratio)
