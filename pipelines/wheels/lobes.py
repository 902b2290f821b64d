"""Judges whether a steady wave is a wheel's, and counts its lobes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from pipelines.inputs import Floats
from pipelines.vehicle import Vehicle
from pipelines.wheels.alarm import PLOT_POINTS, Defect
from pipelines.wheels.waves import SHARED, Wave
from pipelines.wheels.wheelset import Turn, evenly

# Corrugation and sleepers are shorter than this.
LONG_WAVE_M = 0.8
# Machines seldom shake an axle box by as much as this many times a wheel's limit, or by this.
BEYOND_MACHINES, BEYOND_MACHINES_MPS2 = 2.5, 4.0
LEAK = 0.75
LINE_PROMINENCE = 12.0
POINTS_A_LOBE = 6


@dataclass(frozen=True)
class Proof:
    """What it takes before a suspect is reported."""

    looks: int
    at_two_speeds: bool = False
    """An engine keeps its frequency when the speed changes, and a wheel its wavelength."""


OWN, PAST_CORRUGATION, PAST_ANY_TRACK = 3, 5, 20


def proof_for(wave: Wave, turn_m: float, tolerance: float) -> Proof | None:
    """None for a wave that is not this wheel's."""
    partner, rail = wave.partner_share, wave.rail_share
    if not _orders(wave, turn_m, tolerance) or (partner and LEAK * partner > 1):
        return None
    one_sided = partner is not None and partner < SHARED
    one_axle = rail is not None and rail < SHARED
    if wave.like_sleepers and not (one_axle or (one_sided and rail is None)):
        return None
    off_track = one_axle or (rail is None and wave.wavelength_m > LONG_WAVE_M)
    if not off_track and (rail is not None or (partner is not None and not one_sided)):
        return Proof(PAST_ANY_TRACK, at_two_speeds=True)
    violent = partner is None and wave.acceleration_mps2 > BEYOND_MACHINES_MPS2
    doubted = not (one_sided or violent or wave.over_limit > BEYOND_MACHINES)
    return Proof(OWN if off_track else PAST_CORRUGATION, at_two_speeds=doubted)


def defect_of(wave: Wave, vehicle: Vehicle, tolerance: float) -> Defect:
    look, turn_m = wave.look, 2 * math.pi * vehicle.wheel_radius_m
    cycles = np.interp(look.distance_m, np.linspace(0, look.length_m, len(wave.phase)), wave.phase)
    orders = _orders(wave, turn_m, tolerance)
    counted = orders[0] if len(orders) == 1 else _counted(wave, cycles, orders)
    order = counted or min(orders, key=lambda each: abs(each * wave.wavelength_m - turn_m))
    turn = Turn(look, wave.wheel, cycles / order, vehicle)
    return Defect(
        wheel_defect="out_of_round",
        order=order,
        order_known=counted is not None,
        amplitude_mm=1000 * wave.amplitude_m,
        wavelength_m=wave.wavelength_m,
        circumference_m=order * wave.wavelength_m if counted else None,
        speed_mps=look.speed_mps,
        shape_mm=turn.shape_mm(max(PLOT_POINTS, POINTS_A_LOBE * order)),
        vibration_mps2=turn.vibration_mps2(PLOT_POINTS) if order <= PLOT_POINTS // 4 else None,
    )


def _orders(wave: Wave, turn_m: float, tolerance: float) -> range:
    lobes = turn_m / wave.wavelength_m
    return range(math.ceil(lobes * (1 - tolerance)), math.floor(lobes * (1 + tolerance)) + 1)


def _counted(wave: Wave, cycles: Floats, orders: range) -> int | None:
    """A real wheel has weaker waves too, and they fit a whole number of times in one turn only."""
    samples, span = len(cycles), cycles[-1] - cycles[0]
    at = np.interp(np.linspace(cycles[0], cycles[-1], samples), cycles, np.arange(samples))
    values = evenly(wave.look.boxes[wave.wheel].values_mps2, at) * np.hanning(samples)
    power = np.abs(fft.rfft(values, 2 * samples)) ** 2
    lines = power > LINE_PROMINENCE * median_filter(power, 65) / np.log(2)
    counts = []
    for order in orders:
        others = np.array([each for each in range(1, 2 * order) if each != order])
        bins = np.rint(2 * span * others / order).astype(int)
        counts.append(int(lines[bins[bins < len(lines)]].sum()))
    second, best = sorted(counts)[-2:]
    return orders[counts.index(best)] if best >= 2 * second + 4 else None
