"""From the axle boxes' accelerations to the treads' shapes.

The wheelset is rigid, and bounces and rolls on its two contact springs. Undoing that takes each
wheel's share out of its partner's sensor.
"""

import numpy as np
from scipy import fft

from pipelines.inputs import Complexes, Floats
from pipelines.vehicle import RAIL_SPACING_M, Vehicle
from pipelines.wheels.looks import HIDING, Look, partner_of

# Of the sample rate. Sensors' own filters take over above it.
HIGHEST_SHARE = 0.4
# Turns with hidden samples are left out, unless they are more than this share.
MOST_SPOILT_TURNS = 0.8
# A place on the wheel is not drawn if it is hidden in this share of turns.
MOSTLY = 0.3


def heights(
    vehicle: Vehicle, hz: Floats, accelerations: dict[str, Complexes]
) -> dict[str, Complexes]:
    """Each wheel's spectrum, in metres. A partner with no sensor is taken to be round."""
    s, outboard = 2j * np.pi * hz, vehicle.axlebox_spacing_m / RAIL_SPACING_M
    give = 1 / (vehicle.contact_stiffness_n_per_m + vehicle.contact_damping_ns_per_m * s)
    rolling_kg = 2 * vehicle.wheelset_roll_inertia_kg_m2 / RAIL_SPACING_M**2
    following = -1 / (2 * np.pi * hz) ** 2
    bounce = following + vehicle.wheelset_mass_kg / 2 * give
    roll = (following + rolling_kg * give) / outboard
    same, other = (bounce + roll) / 2, (bounce - roll) / 2
    heights_m: dict[str, Complexes] = {}
    for wheel, own in accelerations.items():
        partner = accelerations.get(partner_of(wheel))
        height_m = own * bounce * roll / same if partner is None else same * own + other * partner
        heights_m[wheel] = np.asarray(height_m)
    return heights_m


def ringing(vehicle: Vehicle, after_s: Floats) -> Complexes:
    """An axle box's acceleration after a dip of 1 m·s under its wheel, as a turning phasor."""
    mobility = 1 / vehicle.wheelset_mass_kg
    mobility += (RAIL_SPACING_M / 2) ** 2 / vehicle.wheelset_roll_inertia_kg_m2
    natural = np.sqrt(vehicle.contact_stiffness_n_per_m * mobility)
    ratio = min(vehicle.contact_damping_ns_per_m * mobility / (2 * natural), 0.7)
    root = natural * complex(-ratio, np.sqrt(1 - ratio**2))
    return np.asarray(natural**4 / root.imag * np.exp(root * after_s))


def evenly(values: Floats, at: Floats) -> Floats:
    """At places along the last axis, in samples. Straight lines, whose loss `droop` gives."""
    before = np.minimum(at.astype(np.intp), values.shape[-1] - 2)
    low = values.take(before, axis=-1)
    rise = values.take(before + 1, axis=-1) - low
    return np.asarray(low + rise * (at - before).astype(values.dtype))


def droop(hz: Floats, rate_hz: int) -> Floats:
    return np.sinc(hz / rate_hz) ** 2


class Turn:
    """The mean over many turns, in which the track cancels and the wheel remains."""

    def __init__(self, look: Look, wheel: str, turns: Floats, vehicle: Vehicle):
        """`turns` is the wheel's angle at each sample. A whole number is the middle of a turn."""
        whole = np.arange(np.ceil(turns[0] + 0.5), np.floor(turns[-1] - 0.5) + 1)
        self.turn_hz = float(turns[-1] - turns[0]) * look.rate_hz / (len(turns) - 1)
        points = 2 ** int(np.ceil(np.log2(max(1.5 * look.rate_hz / self.turn_hz, 128))))
        grid = whole[:, None] + np.arange(points) / points - 0.5
        at = np.interp(grid, turns, np.arange(len(turns)))
        boxes = [look.boxes[wheel]]
        partner = look.boxes.get(partner_of(wheel))
        if partner and not partner.flags & HIDING:
            boxes.append(partner)
        rows = {box.wheel: evenly(box.values_mps2, at) for box in boxes}
        # A turn that crossed a joint counts for little.
        power = rows[wheel].var(axis=1) + 1e-12
        weights = 1 / np.maximum(power, np.median(power))
        hidden = np.zeros(at.shape, bool)
        if boxes[0].hidden is not None:
            hidden = boxes[0].hidden[np.rint(at).astype(int)]
        spoilt = hidden.any(axis=1)
        self.is_hidden = bool(spoilt.mean() > MOST_SPOILT_TURNS)
        if not self.is_hidden:
            weights[spoilt] = 0
        means = {name: weights @ each / weights.sum() for name, each in rows.items()}
        self.acceleration_mps2: Floats = means[wheel].copy()
        self.acceleration_mps2[weights @ hidden > MOSTLY * weights.sum()] = np.nan
        hz = self.turn_hz * np.arange(1, int(HIGHEST_SHARE * look.rate_hz / self.turn_hz) + 1)
        scale = 2 / points / droop(hz, look.rate_hz)
        lines = {name: fft.rfft(each)[1 : len(hz) + 1] * scale for name, each in means.items()}
        self.orders_m = heights(vehicle, hz, lines)[wheel]
        """Complex amplitudes of the tread's shape, from order 1."""

    def shape_mm(self, points: int) -> tuple[float, ...]:
        lines = np.append(0, self.orders_m[: points // 2 - 1])
        return tuple((500 * points * fft.irfft(lines, points)).round(4).tolist())

    def vibration_mps2(self, points: int) -> tuple[float | None, ...]:
        """Each point is the extreme of its part of the turn, so that an impact keeps its height."""
        parts = self.acceleration_mps2.reshape(points, -1)
        extremes = parts[np.arange(points), np.abs(parts).argmax(axis=1)]
        return tuple(None if np.isnan(each) else round(float(each), 2) for each in extremes)
