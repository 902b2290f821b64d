"""Runs the coach along the track and samples its true accelerations."""

import math
from functools import lru_cache

import numpy as np
from scipy.signal import firwin, upfirdn

from drivers.interface import InputError
from drivers.simulation.multibody import Coach, Equations
from drivers.simulation.scenario import Scenario
from drivers.simulation.timetable import Timetable
from drivers.simulation.track import Track
from pipelines.inputs import AXLES, Floats
from pipelines.signal.compiled import compiled
from pipelines.vehicle import Vehicle

LOWEST_STEP_RATE_HZ = 3000
# The anti-alias filter reaches this many samples either way.
FILTER_REACH = 12
LEAD_IN_S = 8
SPEED_BIN_MPS = 0.5


class Dynamics:
    """Newmark's average-acceleration rule, at a multiple of the sample rate."""

    def __init__(self, scenario: Scenario, vehicle: Vehicle, timetable: Timetable, track: Track):
        self._scenario, self._timetable, self._track = scenario, timetable, track
        self._coach = Coach(vehicle, scenario.channels)
        self._behind_m = [timetable.facing * vehicle.behind_axle1_m(axle) for axle in AXLES]
        self._factor = max(2, math.ceil(LOWEST_STEP_RATE_HZ / scenario.rate_hz))
        self._step_rate_hz = self._factor * scenario.rate_hz
        taps = 2 * FILTER_REACH * self._factor + 1
        self._anti_alias = firwin(taps, 0.85 / self._factor, window=("kaiser", 7.0))
        self._stepper = lru_cache(maxsize=256)(self._make_stepper)
        self._refuse_hunting()

        # Running ahead by the filter's reach cancels its delay.
        self._step = (FILTER_REACH - LEAD_IN_S * scenario.rate_hz) * self._factor
        self._input = self._inputs(np.array([(self._step - 1) / self._step_rate_hz]))[0]
        at_rest = self._coach.equations(0)
        self._state = np.linalg.solve(at_rest.a, -at_rest.b @ self._input)
        self._tail = np.zeros((taps - 1, len(scenario.channels)))
        self._lead_in = True

    def advance(self, samples: int) -> Floats:
        """The next samples, without gravity or the train's own acceleration."""
        if self._lead_in:
            self._lead_in = False
            self.advance(LEAD_IN_S * self._scenario.rate_hz)
        steps = samples * self._factor
        times_s = (self._step + np.arange(steps)) / self._step_rate_hz
        self._step += steps
        inputs = self._inputs(times_s)
        middle_s = times_s[steps // 2, None]
        speed_bin = round(self._timetable.at(middle_s).speed_mps[0] / SPEED_BIN_MPS)
        stepper = self._stepper(speed_bin * SPEED_BIN_MPS, *self._wear(middle_s[0]))

        pushes = (inputs + np.vstack([self._input, inputs[:-1]])) @ stepper.b.T
        states = _march(np.ascontiguousarray(stepper.a.T), self._state, pushes)
        self._state, self._input = states[-1], inputs[-1]
        fine = np.vstack([self._tail, states @ stepper.c.T + inputs @ stepper.d.T])
        self._tail = fine[steps:]
        sampled = upfirdn(self._anti_alias, fine, down=self._factor, axis=0)
        return np.asarray(sampled[2 * FILTER_REACH :][:samples])

    def _inputs(self, times_s: Floats) -> Floats:
        chainage_m = self._timetable.at(times_s).chainage_m
        return np.hstack([self._track.felt_at(chainage_m - each_m) for each_m in self._behind_m])

    def _wear(self, elapsed_s: float) -> tuple[float, float]:
        stiffness, damping = 1.0, 1.0
        for fault in self._scenario.ride_faults:
            if elapsed_s >= fault.start_s:
                since_s = elapsed_s - fault.start_s
                share = round(since_s / fault.ramp_s, 2) if since_s < fault.ramp_s else 1.0
                stiffness *= 1 + share * (fault.stiffness_factor - 1)
                damping *= 1 + share * (fault.damping_factor - 1)
        return stiffness, damping

    def _make_stepper(self, speed_mps: float, stiffness: float, damping: float) -> Equations:
        """As x₁ = a·x₀ + b·(u₀ + u₁)."""
        continuous = self._coach.equations(speed_mps, stiffness, damping)
        half_s, unit = 0.5 / self._step_rate_hz, np.eye(len(continuous.a))
        implicit = np.linalg.inv(unit - half_s * continuous.a)
        a, b = implicit @ (unit + half_s * continuous.a), implicit @ (half_s * continuous.b)
        return Equations(a, b, continuous.c, continuous.d)

    def _refuse_hunting(self) -> None:
        """With no flanges in the model, an unstable vehicle would sway without bound."""
        speed_mps = max(abs(leg.speed_mps) for leg in self._scenario.legs)
        for wear in {(1.0, 1.0), self._wear(math.inf)}:
            if np.linalg.eigvals(self._coach.equations(speed_mps, *wear).a).real.max() > 1e-6:
                raise InputError(
                    f"The simulated vehicle is unstable at {speed_mps:g} m/s. Lower the speed, or "
                    "change [vehicle] or the ride fault."
                )


@compiled
def _march(transposed: Floats, start: Floats, pushes: Floats) -> Floats:
    states = pushes.copy()
    previous = start.copy()
    for step in range(len(states)):
        state = states[step]
        for j in range(len(previous)):
            for i in range(len(state)):
                state[i] += transposed[j, i] * previous[j]
        previous[:] = state
    return states
