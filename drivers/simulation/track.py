"""An endless track: the same at the same place, however and whenever it is run over."""

import math
from functools import lru_cache

import numpy as np
import scipy
from scipy import fft

from drivers.files.profile import read_profile
from drivers.simulation.features import RAILS, Features
from drivers.simulation.scenario import Scenario
from drivers.simulation.spectra import spectra
from pipelines.inputs import Floats
from pipelines.signal.bands import smooth_step
from pipelines.signal.compiled import compiled
from pipelines.signal.interpolate import ON_NODE

LEFT, RIGHT, ALIGNMENT = range(3)
STEP_M = 0.0625
TILE_POINTS = 8192
SHORTEST_M, LONGEST_M = 0.5, 100.0
STENCIL_POINTS = 6


class Track:
    """White noise, seeded tile by tile, is filtered to the spectrum.

    A measured profile replaces the rails' heights; beyond its ends it is mirrored.
    """

    def __init__(self, scenario: Scenario):
        self._scenario = scenario
        self._features = Features(scenario)
        self._tile = lru_cache(maxsize=4)(self._make_tile)
        per_m = np.arange(1, TILE_POINTS + 1) / (2 * TILE_POINTS * STEP_M)
        band = smooth_step(per_m, 0.5 / LONGEST_M, 1 / LONGEST_M)
        band *= smooth_step(per_m, 1.25 / SHORTEST_M, 1 / SHORTEST_M)
        gain = (
            scenario.roughness_factor
            * band
            * np.sqrt(spectra(scenario.spectrum, per_m) / (2 * STEP_M))
        )
        kernels = fft.fftshift(fft.irfft(np.pad(gain, ((0, 0), (1, 0)))), axes=1)
        self._responses = fft.rfft(kernels, 3 * TILE_POINTS)
        self._measured: scipy.interpolate.CubicSpline | None = None
        if scenario.profile:
            profile = read_profile(scenario.profile)
            along_m = profile.distance_m - profile.distance_m[0]
            self._measured = scipy.interpolate.CubicSpline(
                along_m, profile.height_m, bc_type="clamped"
            )

    def at(self, chainage_m: Floats) -> Floats:
        """Columns `LEFT`, `RIGHT` and `ALIGNMENT`, in metres, at any chainages."""
        first = math.floor(chainage_m.min() / STEP_M) - STENCIL_POINTS
        last = math.ceil(chainage_m.max() / STEP_M) + STENCIL_POINTS
        pieces = [
            self._tile(tile)[max(first - tile * TILE_POINTS, 0) : last - tile * TILE_POINTS]
            for tile in range(first // TILE_POINTS, last // TILE_POINTS + 1)
        ]
        values_m = _between(np.concatenate(pieces), first, np.ascontiguousarray(chainage_m, float))
        self._features.add_to(values_m, chainage_m)
        return values_m

    def felt_at(self, chainage_m: Floats) -> Floats:
        """The same with the train's own left and right."""
        values_m = self.at(chainage_m)
        if self._scenario.turned:
            return np.column_stack([values_m[:, RIGHT], values_m[:, LEFT], -values_m[:, ALIGNMENT]])
        return values_m

    def _make_tile(self, tile: int) -> Floats:
        noise = np.hstack([self._noise(tile + offset) for offset in (-1, 0, 1)])
        # Only the last third is free of what wraps round.
        level, cross, alignment = fft.irfft(fft.rfft(noise) * self._responses)[:, -TILE_POINTS:]
        values_m = np.column_stack([level + cross / 2, level - cross / 2, alignment])
        distance_m = (tile * TILE_POINTS + np.arange(TILE_POINTS)) * STEP_M
        if self._measured:
            length_m = self._measured.x[-1]
            mirrored_m = length_m - np.abs(distance_m % (2 * length_m) - length_m)
            values_m[:, :ALIGNMENT] = self._measured(mirrored_m)
        for dip in self._scenario.dips:
            depth_m = (
                dip.depth_mm / 1000 * smooth_step(abs(distance_m - dip.at_m), dip.length_m / 2, 0)
            )
            values_m[:, RAILS[dip.rail]] -= depth_m[:, None]
        return values_m

    def _noise(self, tile: int) -> Floats:
        generator = np.random.default_rng([self._scenario.track_seed, abs(tile), tile < 0])
        return generator.standard_normal((3, TILE_POINTS))


@compiled
def _between(nodes_m: Floats, first: int, chainage_m: Floats) -> Floats:
    """What `interpolate` gives through six points; even steps make it several times faster."""
    values_m = np.empty((len(chainage_m), 3))
    for row in range(len(chainage_m)):
        place = chainage_m[row] / STEP_M
        node = math.floor(place + ON_NODE)
        x = place - node if place - node > ON_NODE else 0.0
        at = node - first
        below, inner, above = (x + 2) * (x + 1), x * (x - 1), (x - 2) * (x - 3)
        for column in range(3):
            far = (x - 2) * nodes_m[at + 3, column] * below
            far -= (x + 1) * nodes_m[at - 2, column] * above
            near = (x + 2) * nodes_m[at - 1, column] * above
            near -= (x - 3) * nodes_m[at + 2, column] * below
            nearest = x * nodes_m[at + 1, column] - (x - 1) * nodes_m[at, column]
            values_m[row, column] = (inner * (far + 5 * near) + 10 * below * above * nearest) / 120
    return values_m
