"""The driver that is a simulated train."""

import math
from collections.abc import Generator
from itertools import count

import numpy as np

from drivers.simulation.dynamics import Dynamics
from drivers.simulation.instruments import Accelerometers, Receiver
from drivers.simulation.scenario import Scenario
from drivers.simulation.timetable import Timetable
from drivers.simulation.track import Track
from pipelines.inputs import Block, Floats, Layout
from pipelines.vehicle import Vehicle


class SimulatedTrain:
    """`timetable` and `track` are the truth that the results can be held to."""

    def __init__(
        self,
        scenario: Scenario,
        vehicle: Vehicle,
        duration_s: float = math.inf,
        start_unix_s: float | None = None,
    ):
        self.timetable = Timetable(scenario)
        self.track = Track(scenario)
        self._duration_s = duration_s
        self._rate_hz = scenario.rate_hz
        self._dynamics = Dynamics(scenario, vehicle, self.timetable, self.track)
        self._accelerometers = Accelerometers(scenario)
        self._receiver = Receiver(scenario)
        self.layout = Layout(
            channels=scenario.channels,
            rate_hz=scenario.rate_hz,
            has_fixes=True,
            start_unix_s=start_unix_s,
            range_mps2=dict.fromkeys(scenario.channels, self._accelerometers.range_mps2),
        )

    def truth_at(self, distance_m: Floats) -> Floats:
        """The track under axle 1 when it has travelled so far, as `Track.felt_at` gives it."""
        progress = self.timetable.at(np.linspace(0, self._duration_s, 100_001))
        # A straight line carries on past the ends, so that the last sample has its neighbours.
        beyond_m = distance_m - np.clip(distance_m, 0, progress.distance_m[-1])
        beyond_m *= self.timetable.facing * np.sign(progress.speed_mps[-1])
        chainage_m = np.interp(distance_m, progress.distance_m, progress.chainage_m)
        return self.track.felt_at(chainage_m + beyond_m)

    def blocks(self) -> Generator[Block, None, None]:
        """A second at a time."""
        for second in count():
            elapsed_s = second + np.arange(self._rate_hz) / self._rate_hz
            elapsed_s = elapsed_s[elapsed_s < self._duration_s]
            if not len(elapsed_s):
                return
            progress = self.timetable.at(elapsed_s)
            vibration_mps2 = self._dynamics.advance(self._rate_hz)[: len(elapsed_s)]
            readings = self._accelerometers.read(
                elapsed_s, vibration_mps2, progress.acceleration_mps2
            )
            fix = self._receiver.fix(float(second), progress.chainage_m[0], progress.speed_mps[0])
            yield Block(elapsed_s, readings, (fix,) if fix else ())
