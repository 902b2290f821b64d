"""Runs a linear system in discrete time, many steps to each matrix product."""

import math

import numpy as np

from pipelines.inputs import Floats
from pipelines.roughness.state_space import StateSpace
from pipelines.signal.compiled import compiled

STEPS = 16


class Stepper:
    """Over a block of steps, the outputs and the last state are linear in the inputs and the first
    state. So only the states between blocks must be worked out in turn.
    """

    def __init__(self, system: StateSpace):
        states, inputs = system.b.shape
        # Each as a function of a block's inputs, one input after another, and of its first state.
        given, state = np.split(np.eye(inputs * STEPS + states), [inputs * STEPS])
        outputs = []
        for step in range(STEPS):
            outputs.append(system.c @ state + system.d @ given[step::STEPS])
            state = system.a @ state + system.b @ given[step::STEPS]
        self._outputs = np.ascontiguousarray(np.transpose(outputs, (1, 2, 0)))
        self._driving = state[:, :-states].T.copy()
        self._transition = state[:, -states:].copy()

    def run(self, inputs: Floats) -> Floats:
        """From rest. Inputs and outputs have a row for each step."""
        count, driven = len(inputs), len(self._driving)
        whole, rest = divmod(count, STEPS)
        blocks = np.empty((math.ceil(count / STEPS), self._outputs.shape[1]))
        blocks[whole:] = 0
        for first, column in zip(range(0, driven, STEPS), inputs.T, strict=True):
            blocks[:whole, first : first + STEPS] = column[: count - rest].reshape(whole, STEPS)
            blocks[whole:, first : first + rest] = column[count - rest :]
        blocks[:, driven:] = _first_states(self._transition, blocks[:, :driven] @ self._driving)
        return (blocks @ self._outputs).reshape(len(self._outputs), -1)[:, :count].T


@compiled
def _first_states(transition: Floats, driven: Floats) -> Floats:
    states = np.zeros(driven.shape)
    for block in range(1, len(driven)):
        for i in range(len(transition)):
            total = driven[block - 1, i]
            for j in range(len(transition)):
                total += transition[i, j] * states[block - 1, j]
            states[block, i] = total
    return states
