"""Runs the coach along the track and samples its true accelerations."""

import math
from functools import lru_cache

import numpy as np

from drivers.interface import InputError
from drivers.simulation.multibody import INPUTS_PER_AXLE, Coach
from drivers.simulation.scenario import Scenario
from drivers.simulation.stepping import Decimator, Stepper
from drivers.simulation.timetable import Timetable
from drivers.simulation.track import Track
from drivers.simulation.treads import Treads
from pipelines.inputs import AXLES, Floats
from pipelines.signal.resample import low_pass
from pipelines.vehicle import Vehicle

LOWEST_STEP_RATE_HZ = 3000
# The anti-alias filter reaches this many samples either way.
FILTER_REACH = 12
LEAD_IN_S = 8
SPEED_BIN_MPS = 0.5
# Each takes about a quarter of a megabyte.
MOST_STEPPERS = 128


class Dynamics:
    """Newmark's average-acceleration rule, at a multiple of the sample rate."""

    def __init__(self, scenario: Scenario, vehicle: Vehicle, timetable: Timetable, track: Track):
        self._scenario, self._timetable, self._track = scenario, timetable, track
        self._coach = Coach(vehicle, scenario.channels)
        self._behind_m = [timetable.facing * vehicle.behind_axle1_m(axle) for axle in AXLES]
        self._factor = max(2, math.ceil(LOWEST_STEP_RATE_HZ / scenario.rate_hz))
        self._step_rate_hz = self._factor * scenario.rate_hz
        anti_alias = low_pass(FILTER_REACH * self._factor, 0.85 / self._factor, 7.0)
        self._decimator = Decimator(
            anti_alias, self._factor, scenario.rate_hz, len(scenario.channels)
        )
        self._treads = Treads(scenario, vehicle.wheel_radius_m, self._step_rate_hz)
        self._stepper = lru_cache(maxsize=MOST_STEPPERS)(self._make_stepper)
        self._refuse_hunting()

        # Running ahead by the filter's reach cancels its delay.
        self._step = (FILTER_REACH - LEAD_IN_S * scenario.rate_hz) * self._factor
        input_m = self._inputs(np.array([(self._step - 1) / self._step_rate_hz]))[0]
        at_rest = self._coach.equations(0)
        self._state = np.linalg.solve(at_rest.a, -at_rest.b @ input_m)
        self._lead_in = True

    def advance(self, samples: int) -> Floats:
        """The next whole seconds, without gravity or the train's own acceleration."""
        if self._lead_in:
            self._lead_in = False
            self.advance(LEAD_IN_S * self._scenario.rate_hz)
        steps = samples * self._factor
        times_s = (self._step + np.arange(-1, steps)) / self._step_rate_hz
        self._step += steps
        middle_s = times_s[1 + steps // 2, None]
        speed_bin = round(self._timetable.at(middle_s).speed_mps[0] / SPEED_BIN_MPS)
        stepper = self._stepper(speed_bin * SPEED_BIN_MPS, *self._wear(middle_s[0]))
        self._state, fine = stepper.run(self._state, self._inputs(times_s))
        return self._decimator.push(fine)

    def _inputs(self, times_s: Floats) -> Floats:
        progress = self._timetable.at(times_s)
        under_m = np.column_stack([progress.chainage_m - each_m for each_m in self._behind_m])
        inputs = self._track.felt_at(under_m.ravel()).reshape(-1, INPUTS_PER_AXLE * len(AXLES))
        rolled_m = self._timetable.facing * (progress.chainage_m - self._scenario.start_m)
        self._treads.add_to(inputs, times_s, rolled_m, progress.speed_mps)
        return inputs

    def _wear(self, elapsed_s: float) -> tuple[float, float]:
        stiffness, damping = 1.0, 1.0
        for fault in self._scenario.ride_faults:
            if elapsed_s >= fault.start_s:
                since_s = elapsed_s - fault.start_s
                share = round(since_s / fault.ramp_s, 2) if since_s < fault.ramp_s else 1.0
                stiffness *= 1 + share * (fault.stiffness_factor - 1)
                damping *= 1 + share * (fault.damping_factor - 1)
        return stiffness, damping

    def _make_stepper(self, speed_mps: float, stiffness: float, damping: float) -> Stepper:
        return Stepper.of(self._coach.equations(speed_mps, stiffness, damping), self._step_rate_hz)

    def _refuse_hunting(self) -> None:
        """With no flanges in the model, an unstable vehicle would sway without bound."""
        speed_mps = max(abs(leg.speed_mps) for leg in self._scenario.legs)
        for wear in {(1.0, 1.0), self._wear(math.inf)}:
            if np.linalg.eigvals(self._coach.equations(speed_mps, *wear).a).real.max() > 1e-6:
                raise InputError(
                    f"The simulated vehicle is unstable at {speed_mps:g} m/s. Lower the speed, or "
                    "change [vehicle] or the ride fault."
                )
