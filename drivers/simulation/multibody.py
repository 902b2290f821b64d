"""The equations of motion of a coach on flexible track.

Each wheel presses through a Hertzian spring on a length of rail, which has mass and rests on a
spring and a damper; the two springs in series give the contact stiffness. Laterally, coned wheels
steer by linear creep, so that the wheelsets hunt.

The roughness filter's models have no rail that moves, no steering and no alignment, so it is never
judged on its own equations.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.simulation.track import ALIGNMENT
from pipelines.inputs import AXLES, GRAVITY_MPS2, SIDES, Floats
from pipelines.multibody import CONICITY, CREEP_N, SIGNS, SUSPENSION_OUT_M, Multibody
from pipelines.vehicle import RAIL_SPACING_M, Vehicle

HERTZ_N_PER_M = 1.35e9
MOVING_TRACK_MASS_KG = 80.0
# Linear creep divides by the speed.
CRAWL_MPS = 0.5
BODY_ABOVE_FLOOR_M = 0.7
INPUTS_PER_AXLE = 3


@dataclass(frozen=True)
class Equations:
    """x' = a·x + b·u, and the sensors read c·x + d·u; u is the track under each axle."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats


class Coach(Multibody):
    def __init__(self, vehicle: Vehicle, channels: tuple[str, ...]):
        rails = [(f"rail{axle}_{side}", "z") for axle in AXLES for side in SIDES]
        super().__init__(vehicle, dict.fromkeys(rails, MOVING_TRACK_MASS_KG))
        self.suspend()
        size = len(self.inertia)
        self._creep_damping, self._steering = np.zeros((2, size, size))
        self._forcing, self._steered = np.zeros((2, size, INPUTS_PER_AXLE * len(AXLES)))
        for axle in AXLES:
            self._add_track(axle)
            self._add_creep(axle)
        sensors = [self._sensor(name) for name in channels]
        self._sensor_motion = np.array([motion for motion, _ in sensors])
        self._sensor_tilt = np.array([tilt for _, tilt in sensors])

    def equations(
        self, speed_mps: float, stiffness_factor: float = 1, damping_factor: float = 1
    ) -> Equations:
        """The speed is negative in reverse. The factors scale the secondary suspension."""
        ahead = math.copysign(1, speed_mps)
        stiffness = self.stiffness + stiffness_factor * self.secondary_stiffness
        stiffness += ahead * self._steering
        damping = self.damping + damping_factor * self.secondary_damping
        damping += self._creep_damping / max(abs(speed_mps), CRAWL_MPS)
        size = len(self.inertia)
        from_state = -np.hstack([stiffness, damping]) / self.inertia[:, None]
        from_track = (self._forcing + ahead * self._steered) / self.inertia[:, None]
        return Equations(
            a=np.vstack([np.eye(size, 2 * size, size), from_state]),
            b=np.vstack([np.zeros_like(from_track), from_track]),
            c=self._sensor_motion @ from_state
            + GRAVITY_MPS2 * np.pad(self._sensor_tilt, ((0, 0), (0, size))),
            d=self._sensor_motion @ from_track,
        )

    def _add_track(self, axle: int) -> None:
        in_series = self.vehicle.contact_stiffness_n_per_m
        hertz = max(HERTZ_N_PER_M, 2 * in_series)
        support = 1 / (1 / in_series - 1 / hertz)
        damping = self.vehicle.contact_damping_ns_per_m * (support / in_series) ** 2
        for column, (side, sign) in enumerate(SIGNS.items()):
            rail = self.row(f"rail{axle}_{side}", z=1)
            contact = self.point(f"axle{axle}", "z", 0, sign * RAIL_SPACING_M / 2) - rail
            self.join(rail, support, damping)
            self.join(contact, hertz, 0)
            self._forcing[:, INPUTS_PER_AXLE * (axle - 1) + column] += hertz * contact

    def _add_creep(self, axle: int) -> None:
        v, wheelset, half_m = self.vehicle, f"axle{axle}", RAIL_SPACING_M / 2
        creep_n = 2 * (v.creep_coefficient_n or CREEP_N)
        sideways, yaw = self.point(wheelset, "y", z=-v.wheel_radius_m), self.row(wheelset, yaw=1)
        alignment = INPUTS_PER_AXLE * (axle - 1) + ALIGNMENT
        # Off centre, gravity pushes the wheelset back and its unequal radii steer it back.
        self.join(sideways, self.centring_n_per_m, 0)
        self._forcing[:, alignment] += self.centring_n_per_m * sideways
        turning = CONICITY * creep_n * half_m / v.wheel_radius_m * yaw
        self._steering += np.outer(turning, sideways) - creep_n * np.outer(sideways, yaw)
        self._steered[:, alignment] += turning
        self._creep_damping += creep_n * np.outer(sideways, sideways)
        self._creep_damping += creep_n * half_m**2 * np.outer(yaw, yaw)

    def _sensor(self, channel: str) -> tuple[Floats, Floats]:
        """The sensor's motion, and the tilt by which it feels gravity."""
        part, *side, axis = channel.split("_")
        sign = SIGNS[side[0]] if side else 0
        if part == "body":  # on the floor, above the first bogie
            place = self.vehicle.bogie_spacing_m / 2, 0.0, -BODY_ABOVE_FLOOR_M
        elif part == "bogie":  # midway along a side of the first one
            part, place = "bogie1", (0.0, sign * SUSPENSION_OUT_M, 0.0)
        else:
            place = 0.0, sign * self.vehicle.axlebox_spacing_m / 2, 0.0
        tilt = self.row(part, roll=axis == "y", pitch=-(axis == "x"))
        return self.point(part, axis, *place), tilt
