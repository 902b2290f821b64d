"""Flats and out-of-round wheels, as the heights that they add to the rail under them."""

import math

import numpy as np

from drivers.interface import InputError
from drivers.simulation.multibody import INPUTS_PER_AXLE
from drivers.simulation.scenario import Flat, Scenario, WheelFault
from pipelines.inputs import WHEELS, Floats

# A fault that came at once would be a step in the rail.
FADE_S = 0.5
OUTLINE_POINTS = 257


class Treads:
    """The wheels roll without slip."""

    def __init__(self, scenario: Scenario, radius_m: float, step_rate_hz: int):
        self._scenario, self._radius_m, self._step_rate_hz = scenario, radius_m, step_rate_hz
        self._turn_m = 2 * math.pi * radius_m
        self._outlines = [self._outline(flat) for flat in scenario.flats]

    def add_to(self, inputs: Floats, times_s: Floats, rolled_m: Floats, speed_mps: Floats) -> None:
        for wave in self._scenario.out_of_round:
            angle = rolled_m / self._radius_m - math.radians(wave.angle_deg)
            _add(inputs, times_s, wave, wave.amplitude_mm / 1000 * np.cos(wave.order * angle))
        for flat, (along_m, area_m2) in zip(self._scenario.flats, self._outlines, strict=True):
            # A flat may pass in a step or two, so each step takes its mean over that step.
            half_m = np.maximum(np.abs(speed_mps) / self._step_rate_hz / 2, 1e-6)
            from_m = (rolled_m / self._turn_m - flat.angle_deg / 360 + 0.5) % 1 - 0.5
            ends_m2 = np.interp(from_m * self._turn_m + [-half_m, half_m], along_m, area_m2)
            _add(inputs, times_s, flat, (ends_m2[0] - ends_m2[1]) / (2 * half_m))

    def _outline(self, flat: Flat) -> tuple[Floats, Floats]:
        """Places about the flat's middle, and the integral of the axle's drop up to each."""
        half_m = flat.length_mm / 2000
        if half_m > self._radius_m:
            raise InputError(
                f"A flat of {flat.length_mm:g} mm is longer than the wheel is wide. Shorten it, or "
                "raise vehicle.wheel_radius_m."
            )
        share = np.linspace(-1, 1, OUTLINE_POINTS)
        if flat.depth_mm is None:  # The wheel pivots on one edge of the chord, then on the other.
            rise = 1 + np.sign(share) * (1 - (1 - np.abs(share)) ** 3)
            return half_m * share, half_m**3 / (6 * self._radius_m) * rise
        rise = 1 + share + np.sin(np.pi * share) / np.pi
        return half_m * share, flat.depth_mm / 2000 * half_m * rise


def _add(inputs: Floats, times_s: Floats, fault: WheelFault, height_m: Floats) -> None:
    since_s = times_s - fault.start_s if fault.start_s else np.inf
    until_s = fault.start_s + (fault.duration_s or math.inf) - times_s
    share = np.clip(np.minimum(since_s, until_s) / FADE_S, 0, 1)
    axle, side = divmod(WHEELS.index(fault.wheel), 2)
    inputs[:, INPUTS_PER_AXLE * axle + side] += share * height_m
