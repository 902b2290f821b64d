"""Sizes the blows that come once a turn, and tells a flat from its echoes at other axle boxes.

A flat passes in a sample or two, so its outline is lost, but the area of the dip that the axle
runs through is not. A fresh flat of length L gives L³/24R, and is L²/8R deep.
"""

import math
from dataclasses import dataclass

import numpy as np

from pipelines.results import Flag
from pipelines.vehicle import Vehicle
from pipelines.wheels.alarm import PLOT_POINTS, Defect
from pipelines.wheels.impacts import Impacts, Indices, Suddenness
from pipelines.wheels.looks import HIDING, Box, Look, partner_of
from pipelines.wheels.wheelset import Turn, ringing

BLOW_S = 0.003
# Below these orders the track is too rough, and above them a flat is no longer a point.
SIZING_ORDERS = (6, 18)
LEAST_HIDDEN_MPS2 = 40.0
RINGING_S, SMOOTHING_S = 0.05, 0.008
LEAST_RINGING_SHARE = 0.6
# A weaker blow is an echo: under the first share if it comes at the same moment, else the second.
ECHO_AT_ONCE, ECHO_LATER = 0.6, 0.1
AT_ONCE_S = 0.006


@dataclass(frozen=True)
class Flat:
    look: Look
    wheel: str
    impacts: Impacts
    turn: Turn
    impact_mps2: float
    force_mps2: float
    """The rms over a blow. What is hidden counts as the most that the sensor has shown."""
    area_m2: float | None

    @property
    def is_hidden(self) -> bool:
        return self.turn.is_hidden

    @property
    def length_mm(self) -> float | None:
        if self.area_m2 is None:
            return None
        return 1000 * math.cbrt(12 / math.pi * self.impacts.circumference_m * self.area_m2)

    @property
    def flags(self) -> frozenset[Flag]:
        return self.look.boxes[self.wheel].flags & HIDING if self.is_hidden else frozenset()

    def defect(self) -> Defect:
        length_mm, turn_m = self.length_mm, self.impacts.circumference_m
        return Defect(
            wheel_defect="flat",
            flat_length_mm=length_mm,
            flat_depth_mm=length_mm and math.pi * length_mm**2 / (4000 * turn_m),
            impact_mps2=None if self.is_hidden else self.impact_mps2,
            circumference_m=turn_m,
            speed_mps=self.look.speed_mps,
            shape_mm=None if self.is_hidden else self.turn.shape_mm(PLOT_POINTS),
            vibration_mps2=self.turn.vibration_mps2(PLOT_POINTS),
        )

    def echoes(self, other: "Flat") -> bool:
        apart = np.abs(self.impacts.samples[:, None] - other.impacts.samples).min(axis=1)
        at_once = np.median(apart) <= max(AT_ONCE_S * self.look.rate_hz, 3)
        ratio = self.force_mps2 / other.force_mps2
        if other.wheel != partner_of(self.wheel):
            return ratio < (ECHO_AT_ONCE if at_once else ECHO_LATER)
        if self.is_hidden or other.is_hidden or not (self.area_m2 and other.area_m2):
            # Clipping evens them out, so only the stronger is named.
            return ratio < (1 if at_once else ECHO_AT_ONCE)
        return math.sqrt(ratio * self.area_m2 / other.area_m2) < ECHO_AT_ONCE


def flats_in(look: Look, suddenness: dict[str, Suddenness], vehicle: Vehicle) -> dict[str, Flat]:
    found = [
        _sized(look, wheel, impacts, vehicle)
        for wheel, each in suddenness.items()
        if (impacts := each.impacts()) and not _partner_is_struck(look, wheel, impacts)
    ]
    return {flat.wheel: flat for flat in found if not any(map(flat.echoes, found))}


def _partner_is_struck(look: Look, wheel: str, impacts: Impacts) -> bool:
    """Far harder at the same moments, whether or not its own blows could be followed."""
    partner, around = look.boxes.get(partner_of(wheel)), _around(look, impacts)
    own_mps2 = _force_mps2(look.boxes[wheel], around)
    return partner is not None and own_mps2 < ECHO_AT_ONCE * _force_mps2(partner, around)


def _around(look: Look, impacts: Impacts) -> Indices:
    reach = max(round(BLOW_S * look.rate_hz), 2)
    samples = impacts.samples[:, None] + np.arange(-reach, reach + 1)
    return samples.clip(0, len(look.distance_m) - 1)


def _force_mps2(box: Box, around: Indices) -> float:
    blows = box.values_mps2[around].astype(float)
    blows -= blows.mean(axis=1, keepdims=True)
    if box.hidden is not None:
        blows[box.hidden[around]] = max(np.abs(box.values_mps2).max(), LEAST_HIDDEN_MPS2)
    return math.sqrt(np.median(np.mean(blows**2, axis=1))) + 1e-9


def _sized(look: Look, wheel: str, impacts: Impacts, vehicle: Vehicle) -> Flat:
    box, around = look.boxes[wheel], _around(look, impacts)
    hidden = np.zeros(len(around), bool) if box.hidden is None else box.hidden[around].any(axis=1)
    blows = box.values_mps2[around if hidden.all() else around[~hidden]]
    impact_mps2 = float(np.median(np.abs(blows - blows[:, :1]).max(axis=1)))
    turn = Turn(look, wheel, impacts.turns, vehicle)
    if turn.is_hidden:
        area_m2 = _area_by_ringing(look, wheel, impacts, turn, vehicle)
    else:
        last = min(SIZING_ORDERS[1], len(turn.orders_m))
        lines_m = turn.orders_m[max(min(SIZING_ORDERS[0], last - 2) - 1, 0) : last]
        area_m2 = float(np.median(np.abs(lines_m))) * impacts.circumference_m / 2
    force_mps2 = _force_mps2(box, around)
    return Flat(look, wheel, impacts, turn, impact_mps2, force_mps2, area_m2)


def _area_by_ringing(
    look: Look, wheel: str, impacts: Impacts, turn: Turn, vehicle: Vehicle
) -> float | None:
    """The wheelset's bounce after a blow shows its size, even if the blow itself is hidden."""
    box, rate_hz = look.boxes[wheel], look.rate_hz
    until_s = min(RINGING_S, 0.7 / turn.turn_hz)
    after = np.arange(round(BLOW_S * rate_hz), round(until_s * rate_hz))
    if not len(after):
        return None
    at = impacts.samples[impacts.samples + after[-1] < len(box.values_mps2), None] + after
    if box.missing is not None:
        spoilt = np.flatnonzero(box.missing[at].mean(axis=0) > 0.5)
        first = spoilt[-1] + 1 if len(spoilt) else 0
        at, after = at[:, first:], after[first:]
    # The rail rings too, and much faster.
    window = np.hanning(round(SMOOTHING_S * rate_hz) + 2)[1:-1]
    if len(after) < 2 * len(window) + 3:
        return None
    mean_mps2 = np.convolve(box.values_mps2[at].mean(axis=0), window, "valid")
    phasor = np.convolve(ringing(vehicle, after / rate_hz), window, "valid")
    basis = np.column_stack([phasor.real, phasor.imag, np.full(len(phasor), abs(phasor[0]))])
    parts_m_s = np.linalg.lstsq(basis, mean_mps2)[0]
    if (basis @ parts_m_s).var() <= LEAST_RINGING_SHARE * mean_mps2.var():
        return None
    return math.hypot(*parts_m_s[:2]) * look.speed_mps
