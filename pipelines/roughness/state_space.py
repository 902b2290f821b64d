"""A linear system."""

from dataclasses import dataclass

import numpy as np

from pipelines.inputs import Complexes, Floats


@dataclass(frozen=True)
class StateSpace:
    """x' = a·x + b·p and y = c·x + d·p, where x' is the rate of change or the next state."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    def response(self, at: Complexes) -> Complexes:
        """One matrix for each value of s or, in discrete time, of z."""
        unit = np.eye(len(self.a))
        states = [np.linalg.solve(each * unit - self.a, self.b) for each in at]
        return np.asarray(self.c @ np.array(states) + self.d)

    def discretised(self, rate_hz: float) -> "StateSpace":
        """By Tustin's rule."""
        unit, half_s = np.eye(len(self.a)), 0.5 / rate_hz
        implicit = np.linalg.inv(unit - half_s * self.a)
        a, b = implicit @ (unit + half_s * self.a), 2 * half_s * implicit @ self.b
        return StateSpace(a, b, self.c @ implicit, self.d + self.c @ b / 2)

    def then(self, later: "StateSpace") -> "StateSpace":
        """With `later` driven by this one's outputs."""
        a = np.block([[self.a, np.zeros((len(self.a), len(later.a)))], [later.b @ self.c, later.a]])
        b, c = np.vstack([self.b, later.b @ self.d]), np.hstack([later.d @ self.c, later.c])
        return StateSpace(a, b, c, later.d @ self.d)
