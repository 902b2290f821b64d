"""What repeats along the track, too finely for its grid: sleepers, joints and corrugation."""

import numpy as np

from drivers.simulation.scenario import Scenario
from pipelines.inputs import Floats

RAILS = {"left": slice(0, 1), "right": slice(1, 2), "both": slice(0, 2)}
SLEEPER_OVERTONE = 0.25
CORRUGATION_WAVES = 12
CORRUGATION_FADE_M = 5.0


class Features:
    def __init__(self, scenario: Scenario):
        self._scenario = scenario
        random = np.random.default_rng([scenario.track_seed, 0, 2])
        shape = len(scenario.corrugation), CORRUGATION_WAVES
        self._detuning = random.uniform(-1, 1, shape)
        self._phases = random.uniform(0, 2 * np.pi, shape)

    def add_to(self, values_m: Floats, chainage_m: Floats) -> None:
        """The first two columns are the left and right rails' heights."""
        if sleepers := self._scenario.sleepers:
            angle = 2 * np.pi * chainage_m / sleepers.spacing_m
            wave = np.cos(angle) + SLEEPER_OVERTONE * np.cos(2 * angle)
            values_m[:, :2] += sleepers.amplitude_mm / 1000 * wave[:, None]
        if joints := self._scenario.joints:
            for rail, offset in enumerate([0.5, 0.0 if joints.staggered else 0.5]):
                off_m = np.abs((chainage_m / joints.spacing_m + offset) % 1 - 0.5)
                near = np.maximum(1 - 2 * off_m * joints.spacing_m / joints.length_m, 0)
                values_m[:, rail] -= joints.depth_mm / 1000 * near**2
        for patch, detuning, phases in zip(
            self._scenario.corrugation, self._detuning, self._phases, strict=True
        ):
            along_m = chainage_m - patch.start_m
            share = np.minimum(along_m, patch.length_m - along_m) / CORRUGATION_FADE_M
            rows = np.flatnonzero(share > 0)
            waves = CORRUGATION_WAVES if patch.spread else 1
            per_m = (1 + patch.spread * detuning[:waves]) / patch.wavelength_m
            wave = np.cos(2 * np.pi * np.outer(along_m[rows], per_m) + phases[:waves]).sum(axis=1)
            height_m = patch.amplitude_mm / 1000 / np.sqrt(waves) * np.minimum(share[rows], 1)
            values_m[rows, RAILS[patch.rail]] += (height_m * wave)[:, None]
