"""A railway vehicle's masses, dimensions and suspension."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pipelines.inputs import CHANNELS, WHEELS
from pipelines.settings import NonNegative, Positive, Table

RAIL_SPACING_M = 1.5

# What each preset changes of the defaults, which are the Manchester benchmark's passenger coach.
PRESETS: dict[str, dict[str, float]] = {
    "manchester": {},
    "high_speed_coach": {
        "wheelset_mass_kg": 1400,
        "wheelset_roll_inertia_kg_m2": 915,
        "wheelbase_m": 2.4,
        "bogie_spacing_m": 18.0,
        "wheel_radius_m": 0.4575,
        "body_mass_kg": 34000,
        "body_roll_inertia_kg_m2": 75060,
        "body_pitch_inertia_kg_m2": 2.277e6,
        "body_yaw_inertia_kg_m2": 2.086e6,
        "bogie_mass_kg": 3000,
        "bogie_roll_inertia_kg_m2": 2260,
        "bogie_pitch_inertia_kg_m2": 2710,
        "bogie_yaw_inertia_kg_m2": 3160,
        "primary_vertical_n_per_m": 5.5e5,
        "primary_lateral_n_per_m": 5e6,
        "primary_vertical_ns_per_m": 6e3,
        "secondary_vertical_n_per_m": 4e5,
        "secondary_lateral_n_per_m": 1.5e5,
        "secondary_vertical_ns_per_m": 8e4,
        "secondary_lateral_ns_per_m": 6e4,
    },
    "china_star": {
        "wheelset_mass_kg": 1843.5,
        "wheelset_roll_inertia_kg_m2": 1263,
        "wheelbase_m": 3.0,
        "bogie_spacing_m": 11.46,
        "wheel_radius_m": 0.525,
        "body_mass_kg": 59364.2,
        "body_roll_inertia_kg_m2": 130500,
        "body_pitch_inertia_kg_m2": 1.723e6,
        "body_yaw_inertia_kg_m2": 1.796e6,
        "bogie_mass_kg": 5630.8,
        "bogie_roll_inertia_kg_m2": 2202,
        "bogie_pitch_inertia_kg_m2": 9487,
        "bogie_yaw_inertia_kg_m2": 11233,
        "primary_vertical_n_per_m": 2.3996e6,
        "primary_lateral_n_per_m": 4.878e6,
        "primary_longitudinal_n_per_m": 3.08e7,
        "primary_vertical_ns_per_m": 3e4,
        "secondary_vertical_n_per_m": 8.858e5,
        "secondary_lateral_n_per_m": 3.156e5,
        "secondary_vertical_ns_per_m": 4.5e4,
        "secondary_lateral_ns_per_m": 5e4,
    },
    "coach": {
        "wheelset_mass_kg": 2200,
        "wheelset_roll_inertia_kg_m2": 730,
        "wheelbase_m": 2.5,
        "bogie_spacing_m": 17.5,
        "wheel_radius_m": 0.43,
        "body_mass_kg": 34500,
        "body_roll_inertia_kg_m2": 124304,
        "body_pitch_inertia_kg_m2": 1.5604e6,
        "body_yaw_inertia_kg_m2": 1.521e6,
        "bogie_mass_kg": 3500,
        "bogie_roll_inertia_kg_m2": 2522,
        "bogie_pitch_inertia_kg_m2": 1722,
        "bogie_yaw_inertia_kg_m2": 3100,
        "primary_vertical_n_per_m": 1.173e6,
        "primary_lateral_n_per_m": 7.4e6,
        "primary_longitudinal_n_per_m": 1.168e7,
        "primary_vertical_ns_per_m": 1.96e4,
        "secondary_vertical_n_per_m": 6.1e5,
        "secondary_lateral_n_per_m": 1.79e5,
        "secondary_vertical_ns_per_m": 9.8e3,
        "secondary_lateral_ns_per_m": 5.48e4,
    },
    # Only its vertical and pitch values are published.
    "ice3": {
        "wheelset_mass_kg": 1800,
        "wheelbase_m": 2.5,
        "bogie_spacing_m": 17.375,
        "body_mass_kg": 47800,
        "body_pitch_inertia_kg_m2": 1.957888e6,
        "bogie_mass_kg": 3500,
        "bogie_pitch_inertia_kg_m2": 1715,
        "primary_vertical_ns_per_m": 1e4,
        "secondary_vertical_n_per_m": 3.5e5,
    },
}


Matrix = tuple[tuple[float, ...], ...]


class Matrices(Table):
    """A user's own model in continuous time: x' = a·x + b·u and y = c·x + d·u, in SI units."""

    file: str | None = None
    """Where the matrices were read from."""
    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix
    inputs: tuple[str, ...] = WHEELS
    outputs: tuple[str, ...] = tuple(f"{wheel}_z" for wheel in WHEELS)
    input_kind: Literal["force", "height"] = "force"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, given, known in (
            ("inputs", self.inputs, WHEELS),
            ("outputs", self.outputs, CHANNELS),
        ):
            if not set(given) <= set(known) or len(set(given)) < len(given):
                raise ValueError(f"{name} must be distinct names such as {known[-1]}")
        if not any(f"{wheel}_z" in self.outputs for wheel in self.inputs):
            raise ValueError("no wheel among the inputs has its axle box among the outputs")
        states, inputs, outputs = len(self.a), len(self.inputs), len(self.outputs)
        for name, rows, columns in (
            ("a", states, states),
            ("b", states, inputs),
            ("c", outputs, states),
            ("d", outputs, inputs),
        ):
            matrix = getattr(self, name)
            if len(matrix) != rows or {len(row) for row in matrix} != {columns}:
                raise ValueError(
                    f"{name} must have {rows} rows of {columns}, for {states} states, {inputs} "
                    f"inputs and {outputs} outputs. List the model's inputs and outputs in order"
                )
        return self


class Vehicle(Table):
    """Contact values are per wheel, primary ones per axle box, secondary ones per bogie side."""

    preset: Literal["manchester", "high_speed_coach", "china_star", "coach", "ice3"] = "manchester"

    wheelset_mass_kg: Positive = 1813
    wheelset_roll_inertia_kg_m2: Positive = 1020
    wheelbase_m: float = Field(default=2.56, gt=0, le=10)
    bogie_spacing_m: float = Field(default=19.0, gt=0, le=40)
    axlebox_spacing_m: float = Field(default=1.5, ge=0.5, le=3)
    contact_stiffness_n_per_m: float = Field(default=7.5e7, ge=1e6, le=1e11)
    contact_damping_ns_per_m: NonNegative = 1e5
    creep_coefficient_n: float | None = Field(default=None, ge=1e5, le=1e8)
    wheel_radius_m: Positive = 0.46
    state_space: Matrices | None = None

    # Only the whole-vehicle model and the simulated train need the rest.
    body_mass_kg: Positive = 32000
    body_roll_inertia_kg_m2: Positive = 56800
    body_pitch_inertia_kg_m2: Positive = 1.97e6
    body_yaw_inertia_kg_m2: Positive = 1.97e6
    bogie_mass_kg: Positive = 2615
    bogie_roll_inertia_kg_m2: Positive = 1722
    bogie_pitch_inertia_kg_m2: Positive = 1476
    bogie_yaw_inertia_kg_m2: Positive = 3067
    primary_vertical_n_per_m: Positive = 1.2e6
    primary_lateral_n_per_m: Positive = 3.884e6
    primary_longitudinal_n_per_m: Positive = 1e7
    primary_vertical_ns_per_m: NonNegative = 4e3
    secondary_vertical_n_per_m: Positive = 4.3e5
    secondary_lateral_n_per_m: Positive = 1.6e5
    secondary_vertical_ns_per_m: NonNegative = 2e4
    secondary_lateral_ns_per_m: NonNegative = 3.2e4

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return PRESETS.get(str(given.get("preset")), {}) | given
        return given

    def behind_axle1_m(self, axle: int) -> float:
        bogie, trailing = divmod(axle - 1, 2)
        return bogie * self.bogie_spacing_m + trailing * self.wheelbase_m
