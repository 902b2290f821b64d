"""The simulated train's accelerometers and GPS receiver, with their errors."""

import math

import numpy as np

from drivers.simulation.scenario import Scenario
from pipelines.inputs import GRAVITY_MPS2, Fix, Floats, at_resolution
from pipelines.lines import Line
from pipelines.signal import geodesy

# The line is a circle, so that an endless run stays on the map.
CENTRE_LAT, CENTRE_LON = 50.0, 10.0
LINE_RADIUS_M = 20_000.0
LINE_STEP_M = 50.0
GPS_ERROR_MEMORY_S = 30.0
WRONG_POSITION_M = 200.0


class Accelerometers:
    def __init__(self, scenario: Scenario):
        self.range_mps2 = scenario.range_g * GRAVITY_MPS2
        self._scenario = scenario
        self._random = np.random.default_rng([scenario.seed, 0])
        axes = np.array([name[-1] for name in scenario.channels])
        self._along = axes == "x"
        self._offset_mps2 = GRAVITY_MPS2 * (axes == "z")
        self._offset_mps2 += scenario.bias_mps2 * self._random.standard_normal(len(axes))
        density = scenario.noise_ug_per_sqrt_hz * 1e-6 * GRAVITY_MPS2
        self._noise_mps2 = density * math.sqrt(scenario.rate_hz / 2)
        self._stuck_mps2: dict[int, float] = {}

    def read(self, elapsed_s: Floats, vibration_mps2: Floats, train_mps2: Floats) -> Floats:
        readings: Floats = vibration_mps2 + self._offset_mps2 + np.outer(train_mps2, self._along)
        readings += self._noise_mps2 * self._random.standard_normal(readings.shape)
        readings = at_resolution(np.clip(readings, -self.range_mps2, self.range_mps2))
        for number, dead in enumerate(self._scenario.dead_sensors):
            since_s = elapsed_s - dead.start_s
            rows = np.flatnonzero((since_s >= 0) & (since_s < (dead.duration_s or math.inf)))
            if len(rows):
                column = self._scenario.channels.index(dead.channel)
                stuck_mps2 = self._stuck_mps2.setdefault(number, readings[rows[0], column])
                readings[rows, column] = stuck_mps2 if dead.mode == "stuck" else np.nan
        return readings


class Receiver:
    """One fix a second, with a slowly wandering error, now and then a wild one, none in tunnels."""

    def __init__(self, scenario: Scenario):
        self._scenario = scenario
        self._random = np.random.default_rng([scenario.seed, 1])
        self._error = self._random.standard_normal(2)

    def fix(self, elapsed_s: float, chainage_m: float, speed_mps: float) -> Fix | None:
        scenario = self._scenario
        kept = math.exp(-1 / GPS_ERROR_MEMORY_S)
        self._error = kept * self._error + math.sqrt(1 - kept**2) * self._random.standard_normal(2)
        if any(0 <= chainage_m - each.start_m < each.length_m for each in scenario.tunnels):
            return None
        error_m = scenario.gps_error_m * self._error
        speed_mps = abs(speed_mps + scenario.gps_speed_error_mps * self._random.standard_normal())
        if self._random.random() < scenario.gps_wrong_share:
            error_m = WRONG_POSITION_M * self._random.standard_normal(2)
            speed_mps = float(self._random.choice([0.0, speed_mps + 10]))
        lat, lon = place_of(chainage_m, *error_m)
        return Fix(elapsed_s, float(speed_mps), lat, lon, accuracy_m=2 * scenario.gps_error_m)


def place_of(chainage_m: float, north_m: float = 0, east_m: float = 0) -> tuple[float, float]:
    """Latitude and longitude of a point on the line, or beside it."""
    angle = chainage_m / LINE_RADIUS_M
    north_m += LINE_RADIUS_M * math.cos(angle)
    east_m += LINE_RADIUS_M * math.sin(angle)
    lat = CENTRE_LAT + north_m / geodesy.metres_per_degree(CENTRE_LAT)[0]
    return float(lat), float(CENTRE_LON + east_m / geodesy.metres_per_degree(lat)[1])


def simulated_line(length_m: float) -> Line:
    """From chainage 0, and once round at most."""
    round_m = 2 * math.pi * LINE_RADIUS_M
    along_m = np.append(np.arange(0, min(length_m, round_m), LINE_STEP_M), min(length_m, round_m))
    lat, lon = np.array([place_of(each) for each in along_m]).T
    return Line("simulated", lat, lon)
