"""The train's place, speed and acceleration at any time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.simulation.scenario import Scenario
from pipelines.inputs import Floats


class Progress(NamedTuple):
    distance_m: Floats
    """Travelled, whichever way."""
    chainage_m: Floats
    """Of axle 1, on the line."""
    speed_mps: Floats
    """Negative in reverse."""
    acceleration_mps2: Floats


class Timetable:
    """The legs repeat for ever. The train is already at the first leg's speed when time starts."""

    def __init__(self, scenario: Scenario):
        self.facing = -1 if scenario.turned else 1
        """Whether axle 1 is at the train's end of higher chainage."""
        self._start_m = scenario.start_m
        self._cycle_s = sum(leg.duration_s for leg in scenario.legs)
        start_s, speed_mps = 0.0, scenario.legs[0].speed_mps
        covered_m = np.zeros(2)  # Whichever way, and forwards.
        phases = []
        cycle_ends_m = []
        for _ in range(2):  # The second round differs from the first, and all later ones equal it.
            for leg in scenario.legs:
                rate_mps2 = math.copysign(scenario.acceleration_mps2, leg.speed_mps - speed_mps)
                ramp_s = (leg.speed_mps - speed_mps) / rate_mps2
                for span_s, acceleration_mps2 in (ramp_s, rate_mps2), (leg.duration_s - ramp_s, 0):
                    phases.append((start_s, *covered_m, speed_mps, acceleration_mps2))
                    step_m = (speed_mps + acceleration_mps2 * span_s / 2) * span_s
                    covered_m = covered_m + np.array([abs(step_m), step_m])
                    start_s, speed_mps = start_s + span_s, leg.speed_mps
            cycle_ends_m.append(covered_m)
        self._cycle_m = cycle_ends_m[1] - cycle_ends_m[0]
        self._phases = np.array(phases)

    def at(self, elapsed_s: Floats) -> Progress:
        if len(elapsed_s) > 2:
            skipped, phase = self._phase_at(np.array([elapsed_s.min(), elapsed_s.max()]))
            if skipped[0] == skipped[1] and phase[0] == phase[1]:  # Far faster, and usual.
                return self._progress(elapsed_s, skipped[:1], phase[:1])
        return self._progress(elapsed_s, *self._phase_at(elapsed_s))

    def _phase_at(self, elapsed_s: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """The whole rounds to skip, and the row of the phase after that."""
        skipped = np.maximum(elapsed_s // self._cycle_s - 1, 0)
        within_s = elapsed_s - skipped * self._cycle_s
        return skipped, np.maximum(np.searchsorted(self._phases[:, 0], within_s, "right") - 1, 0)

    def _progress(self, elapsed_s: Floats, skipped: Floats, phase: NDArray[np.intp]) -> Progress:
        within_s = elapsed_s - skipped * self._cycle_s
        start_s, travelled_m, forwards_m, start_mps, acceleration_mps2 = self._phases[phase].T
        since_s = within_s - start_s
        speed_mps = start_mps + acceleration_mps2 * since_s
        step_m = (start_mps + speed_mps) / 2 * since_s
        travelled_m = travelled_m + skipped * self._cycle_m[0] + np.copysign(step_m, since_s)
        forwards_m = forwards_m + skipped * self._cycle_m[1] + step_m
        chainage_m = self._start_m + self.facing * forwards_m
        acceleration_mps2 = np.full(speed_mps.shape, acceleration_mps2)
        return Progress(travelled_m, chainage_m, speed_mps, acceleration_mps2)
