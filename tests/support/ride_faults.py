"""A unit that has learnt its healthy ride, and then meets a fault in its raw signals."""

from copy import copy

import numpy as np

from pipelines.results import Alarm, Geometry, Place
from tests.support.passes import LINE, Unit
from tests.support.signals import only

BODY = ["body_z", "body_y"]
SENSORS = {
    "body": BODY,
    "body, bogie": [*BODY, "bogie_left_z", "bogie_right_z", "bogie_left_y"],
    "body, axle box": [*BODY, "axle1_left_z"],
}
LENGTH_M = 3800
SETTINGS = {"ride": {"window_s": 10}}


class Trained:
    """Each pass is at another speed. Each trial starts from the same healthy state."""

    def __init__(self, sensors, on_route=True, passes=8, seed=0, **track):
        self._channels, self._track = SENSORS[sensors], {"track_seed": seed} | track
        self._random = np.random.default_rng(seed)
        self._unit = Unit(lines=(LINE,) if on_route else ())
        self.healthy = [each for _ in range(passes) for each in self._pass(self._unit)]

    def trial(self, *scenarios):
        """The outputs of a further pass for each scenario."""
        unit = copy(self._unit)
        return [self._pass(unit, **each) for each in scenarios]

    def _pass(self, unit, **scenario):
        speed_mps, seed = self._random.uniform(26, 32), int(self._random.integers(2**31))
        scenario = {"rate_hz": 100, "start_m": 30, "seed": seed} | self._track | scenario
        return unit.run(LENGTH_M, speed_mps, self._channels, SETTINGS, **scenario)[1]


def failed_damper(start_s):
    return {"ride_faults": [{"start_s": start_s, "stiffness_factor": 1, "damping_factor": 0.05}]}


def passed(route, factors, everywhere=1.0, random=None, segments=30, unix_s=0.0):
    """The alarms of a pass over uneven track, with Top6 multiplied at the numbered segments."""
    alarms = []
    for n in range(segments):
        top6_mm = (2 + np.sin(n / 3)) * everywhere * factors.get(n, 1)
        top6_mm *= np.exp(0.06 * random.standard_t(5)) if random else 1
        place = Place(
            f"coast:{100 * n:06d}", 100.0 * n, 100.0 * n + 100, None, None, 30, "coast", 1
        )
        geometry = Geometry(elapsed_s=3.0 * n, place=place, top6_mm=float(top6_mm), align10_mm=None)
        alarms += route.observe(geometry, unix_s)
    return alarms


def changes(outputs, phase="open"):
    return [each for each in only(outputs, Alarm) if (each.type, each.phase) == ("change", phase)]
