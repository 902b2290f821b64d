"""A body, two bogies and four wheelsets on their suspension, before they are put on a track.

Each part moves vertically and laterally, and rolls, pitches and yaws; a wheelset's pitch is its
free spin and is left out. Axes: x ahead, y to the left, z up.
"""

import numpy as np

from pipelines.inputs import AXLES, GRAVITY_MPS2, SIDES, Floats
from pipelines.vehicle import RAIL_SPACING_M, Vehicle

CONICITY = 0.1
CREEP_N = 1e7
YAW_DAMPER_NM_S = 6e5

SUSPENSION_OUT_M = 0.978
BODY_ABOVE_SPRINGS_M = 1.415
BOGIE_ABOVE_SPRINGS_M = 0.081
BOGIE_ABOVE_AXLE_M = 0.14

SIGNS = dict(zip(SIDES, (1, -1), strict=True))

Freedom = tuple[str, str]
"""A part, and one way in which it moves."""


class Multibody:
    """The secondary suspension's matrices stand apart, so that a fault can scale them."""

    def __init__(self, vehicle: Vehicle, further: dict[Freedom, float] | None = None):
        self.vehicle = vehicle
        inertias = _inertias(vehicle) | (further or {})
        self.index = {freedom: index for index, freedom in enumerate(inertias)}
        self.inertia = np.array(list(inertias.values()))
        size = len(inertias)
        self.stiffness, self.damping = np.zeros((2, size, size))
        self.secondary_stiffness, self.secondary_damping = np.zeros((2, size, size))

    @property
    def centring_n_per_m(self) -> float:
        """How hard gravity pushes a coned wheelset back to the middle of the track."""
        v = self.vehicle
        load_n = GRAVITY_MPS2 * (v.body_mass_kg / 4 + v.bogie_mass_kg / 2 + v.wheelset_mass_kg)
        return CONICITY * load_n / (RAIL_SPACING_M / 2)

    def suspend(self) -> None:
        for bogie in (1, 2):
            self._add_secondary(bogie)
        for axle in AXLES:
            self._add_primary(axle)

    def row(self, part: str, **shares: float) -> Floats:
        row = np.zeros(len(self.inertia))
        for freedom, share in shares.items():
            if (part, freedom) in self.index:
                row[self.index[part, freedom]] = share
        return row

    def point(self, part: str, axis: str, x: float = 0, y: float = 0, z: float = 0) -> Floats:
        """How a point of the part moves along an axis."""
        if axis == "x":
            return self.row(part, pitch=z, yaw=-y)
        if axis == "y":
            return self.row(part, y=1, roll=-z, yaw=x)
        return self.row(part, z=1, roll=y, pitch=-x)

    def join(self, stretch: Floats, stiffness: float, damping: float) -> None:
        self.stiffness += stiffness * np.outer(stretch, stretch)
        self.damping += damping * np.outer(stretch, stretch)

    def _add_secondary(self, bogie: int) -> None:
        v, frame = self.vehicle, f"bogie{bogie}"
        ahead_m = (1.5 - bogie) * v.bogie_spacing_m
        for sign in SIGNS.values():
            for axis, stiffness, damping in (
                ("y", v.secondary_lateral_n_per_m, v.secondary_lateral_ns_per_m),
                ("z", v.secondary_vertical_n_per_m, v.secondary_vertical_ns_per_m),
            ):
                out_m = sign * SUSPENSION_OUT_M
                stretch = self.point("body", axis, ahead_m, out_m, -BODY_ABOVE_SPRINGS_M)
                stretch -= self.point(frame, axis, 0, out_m, -BOGIE_ABOVE_SPRINGS_M)
                self.secondary_stiffness += stiffness * np.outer(stretch, stretch)
                self.secondary_damping += damping * np.outer(stretch, stretch)
        self.join(self.row("body", yaw=1) - self.row(frame, yaw=1), 0, YAW_DAMPER_NM_S)

    def _add_primary(self, axle: int) -> None:
        v, frame = self.vehicle, f"bogie{(axle + 1) // 2}"
        ahead_m = (axle % 2 - 0.5) * v.wheelbase_m
        for sign in SIGNS.values():
            for axis, below_m, stiffness, damping in (
                ("x", 0.0, v.primary_longitudinal_n_per_m, 0.0),
                ("y", BOGIE_ABOVE_AXLE_M, v.primary_lateral_n_per_m, 0.0),
                ("z", BOGIE_ABOVE_AXLE_M, v.primary_vertical_n_per_m, v.primary_vertical_ns_per_m),
            ):
                out_m = sign * SUSPENSION_OUT_M
                stretch = self.point(frame, axis, ahead_m, out_m, -below_m)
                self.join(stretch - self.point(f"axle{axle}", axis, 0, out_m), stiffness, damping)


def _inertias(v: Vehicle) -> dict[Freedom, float]:
    inertias: dict[Freedom, float] = {}

    def part(name: str, mass_kg: float, **turning_kg_m2: float) -> None:
        for freedom, inertia in {"y": mass_kg, "z": mass_kg, **turning_kg_m2}.items():
            inertias[name, freedom] = inertia

    part(
        "body",
        v.body_mass_kg,
        roll=v.body_roll_inertia_kg_m2,
        pitch=v.body_pitch_inertia_kg_m2,
        yaw=v.body_yaw_inertia_kg_m2,
    )
    for bogie in (1, 2):
        part(
            f"bogie{bogie}",
            v.bogie_mass_kg,
            roll=v.bogie_roll_inertia_kg_m2,
            pitch=v.bogie_pitch_inertia_kg_m2,
            yaw=v.bogie_yaw_inertia_kg_m2,
        )
    for axle in AXLES:
        about_axle = v.wheelset_roll_inertia_kg_m2
        part(f"axle{axle}", v.wheelset_mass_kg, roll=about_axle, yaw=about_axle)
    return inertias
