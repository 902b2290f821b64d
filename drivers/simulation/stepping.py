"""Runs a linear system and decimates its outputs, by few large matrix products."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.simulation.multibody import Equations
from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

MOST_STEPS_A_STRIDE = 10
MOST_SAMPLES_A_CHUNK = 25


@dataclass(frozen=True)
class Stepper:
    """The trapezoidal rule, several steps at a stride, so that most states are never formed.

    A stride's inputs are those of its steps and of the step before. Matrices act from the right.
    """

    stride: int
    state_to_state: Floats
    inputs_to_state: Floats
    state_to_outputs: Floats
    inputs_to_outputs: Floats

    @staticmethod
    def of(system: Equations, step_rate_hz: int) -> "Stepper":
        stride = _largest_divisor(step_rate_hz, MOST_STEPS_A_STRIDE)
        half_s, unit = 0.5 / step_rate_hz, np.eye(len(system.a))
        implicit = np.linalg.inv(unit - half_s * system.a)
        a, b = implicit @ (unit + half_s * system.a), implicit @ (half_s * system.b)
        width = b.shape[1]
        driven, seen = np.zeros((len(a), (stride + 1) * width)), system.c
        free, forced = [], []
        for step in range(stride):
            before, now = (slice(at * width, (at + 1) * width) for at in (step, step + 1))
            driven[:, : before.stop] = a @ driven[:, : before.stop]
            driven[:, before] += b
            driven[:, now] += b
            seen = seen @ a
            free.append(seen)
            forced.append(system.c @ driven)
            forced[-1][:, now] += system.d
        matrices = np.linalg.matrix_power(a, stride), driven, np.vstack(free), np.vstack(forced)
        return Stepper(stride, *(np.ascontiguousarray(each.T) for each in matrices))

    def run(self, state: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The last state and each step's outputs. `inputs` begins with the step before."""
        steps, width = len(inputs) - 1, inputs.shape[1]
        windows = sliding_window_view(inputs.ravel(), (self.stride + 1) * width)
        strides = np.ascontiguousarray(windows[:: self.stride * width])
        states = _march(self.state_to_state, state, strides @ self.inputs_to_state)
        outputs = states[:-1] @ self.state_to_outputs
        outputs += strides @ self.inputs_to_outputs
        return states[-1].copy(), outputs.reshape(steps, -1)


class Decimator:
    """Filters by symmetric `taps` and keeps every `factor`th row, in whole seconds."""

    def __init__(self, taps: Floats, factor: int, rate_hz: int, columns: int):
        samples = _largest_divisor(rate_hz, MOST_SAMPLES_A_CHUNK)
        self._chunk = samples * factor
        self._banded = np.zeros((samples, self._chunk + len(taps) - 1))
        for sample, row in enumerate(self._banded):
            row[sample * factor :][: len(taps)] = taps
        self._tail: Floats = np.zeros((len(taps) - 1, columns))

    def push(self, fine: Floats) -> Floats:
        joined = np.vstack([self._tail, fine])
        self._tail = joined[len(fine) :]
        windows = sliding_window_view(joined, self._banded.shape[1], axis=0)[:: self._chunk]
        return np.asarray(self._banded @ windows.swapaxes(1, 2)).reshape(-1, fine.shape[1])


def _largest_divisor(number: int, most: int) -> int:
    return next(each for each in range(most, 0, -1) if number % each == 0)


@compiled
def _march(transition: Floats, start: Floats, pushes: Floats) -> Floats:
    states = np.empty((len(pushes) + 1, len(start)))
    previous = start.copy()
    for step in range(len(states)):
        for i in range(len(start)):
            states[step, i] = previous[i]
        if step < len(pushes):
            state = pushes[step].copy()
            for j in range(len(start)):
                weight, row = previous[j], transition[j]
                for i in range(len(state)):
                    state[i] += row[i] * weight
            previous = state
    return states
