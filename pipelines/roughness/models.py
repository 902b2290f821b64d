"""The filter's models of the vehicle, from the rails' input to the axle boxes' accelerations.

After Stoura et al., "A Model-Based Bayesian Inference Approach for On-Board Monitoring of Rail
Roughness Profiles". The contact damper acts on wheel-minus-rail velocity, so a rail of height r
puts in the force k·r + c·dr/dt. The input here is that force over k, in metres.

A model has one input for each of its sensors: the wheel at that axle box. A wheel with no sensor is
taken to run on the same height as its partner or, if that has none either, on perfect rail.
"""

import numpy as np

from pipelines.inputs import AXLES, SIDES, WHEELS, Floats
from pipelines.multibody import CREEP_N, SIGNS, SUSPENSION_OUT_M, Multibody
from pipelines.roughness.state_space import StateSpace
from pipelines.vehicle import RAIL_SPACING_M, Matrices, Vehicle


def axle_of(channel: str) -> int:
    return int(channel[len("axle")])


def side_of(channel: str) -> int:
    return SIDES.index(channel.split("_")[1])


def lag_s(vehicle: Vehicle) -> float:
    """The input is r + lag·dr/dt."""
    if vehicle.state_space and vehicle.state_space.input_kind == "height":
        return 0.0
    return vehicle.contact_damping_ns_per_m / vehicle.contact_stiffness_n_per_m


def wheelset_model(vehicle: Vehicle, channels: tuple[str, ...], speed_mps: float) -> StateSpace:
    """The substructure of §3.2: one wheelset, under a bogie that is taken to stand still.

    That suits the short waves, where the primary dampers matter. The paper keeps the primary
    springs too; but they act on long waves, over which the bogie moves with the wheel.
    """
    parts = _on_track(vehicle, speed_mps)
    for wheel in WHEELS:
        parts.join(_above(parts, wheel, 2 * SUSPENSION_OUT_M), 0, vehicle.primary_vertical_ns_per_m)
    freedoms = ("z", "roll", "y") if vehicle.creep_coefficient_n else ("z", "roll")
    kept = [parts.index[f"axle{axle_of(channels[0])}", each] for each in freedoms]
    return _state_space(parts, channels, kept)


def whole_model(vehicle: Vehicle, channels: tuple[str, ...], speed_mps: float) -> StateSpace:
    """All seven bodies, or the user's own matrices."""
    if vehicle.state_space:
        return _users_model(vehicle, vehicle.state_space, channels)
    parts = _on_track(vehicle, speed_mps)
    parts.suspend()
    return _state_space(parts, channels, list(parts.index.values()))


def _on_track(vehicle: Vehicle, speed_mps: float) -> Multibody:
    parts = Multibody(vehicle)
    for wheel in WHEELS:
        contact = _above(parts, wheel, RAIL_SPACING_M)
        parts.join(contact, vehicle.contact_stiffness_n_per_m, vehicle.contact_damping_ns_per_m)
    # Creep holds the wheels sideways at the rail's top, and so resists their rolling. Without a
    # coefficient it acts at the axle's centre, where it only keeps the vehicle on the track.
    below_m = vehicle.wheel_radius_m if vehicle.creep_coefficient_n else 0.0
    creep_ns_per_m = 2 * (vehicle.creep_coefficient_n or CREEP_N) / speed_mps
    for wheelset in (f"axle{axle}" for axle in AXLES):
        parts.join(parts.point(wheelset, "y", z=-below_m), parts.centring_n_per_m, creep_ns_per_m)
        parts.join(parts.row(wheelset, yaw=RAIL_SPACING_M / 2), 0, creep_ns_per_m)
    return parts


def _above(parts: Multibody, wheel: str, spacing_m: float) -> Floats:
    wheelset, side = wheel.split("_")[:2]
    return parts.point(wheelset, "z", y=SIGNS[side] * spacing_m / 2)


def _state_space(parts: Multibody, channels: tuple[str, ...], kept: list[int]) -> StateSpace:
    vehicle, size = parts.vehicle, len(kept)
    inertia, square = parts.inertia[kept, None], np.ix_(kept, kept)
    stiffness = (parts.stiffness + parts.secondary_stiffness)[square]
    damping = (parts.damping + parts.secondary_damping)[square]
    restoring = -np.hstack([stiffness, damping]) / inertia
    wheels = np.array([_above(parts, wheel, RAIL_SPACING_M)[kept] for wheel in WHEELS])
    forcing = vehicle.contact_stiffness_n_per_m * wheels.T @ _driven(WHEELS, channels) / inertia
    sensors = np.array([_above(parts, name, vehicle.axlebox_spacing_m)[kept] for name in channels])
    return StateSpace(
        a=np.vstack([np.eye(size, 2 * size, size), restoring]),
        b=np.vstack([np.zeros_like(forcing), forcing]),
        c=sensors @ restoring,
        d=sensors @ forcing,
    )


def _users_model(vehicle: Vehicle, given: Matrices, channels: tuple[str, ...]) -> StateSpace:
    driven = _driven(given.inputs, channels)
    if given.input_kind == "force":
        driven = driven * vehicle.contact_stiffness_n_per_m
    rows = [given.outputs.index(name) for name in channels]
    a, b, c, d = (np.array(each) for each in (given.a, given.b, given.c, given.d))
    return StateSpace(a, b @ driven, c[rows], d[rows] @ driven)


def _driven(wheels: tuple[str, ...], channels: tuple[str, ...]) -> Floats:
    """Which of the inputs, by column, each wheel runs on."""
    driven = np.zeros((len(wheels), len(channels)))
    for row, wheel in enumerate(wheels):
        own = [f"{wheel}_z"] if f"{wheel}_z" in channels else channels
        for name in own:
            driven[row, channels.index(name)] = axle_of(name) == axle_of(wheel)
    return driven
