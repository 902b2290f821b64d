"""How track degrades and how a pass reads it: what `railmon calibrate fusion` fits.

Levels are natural logarithms of millimetres, Top6 then Align10. The symbols are those of
Truong-Ba et al., "Sensor Fusion for Track Geometry Monitoring".
"""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from pipelines.inputs import Floats


def covariance(top_sd: float, align_sd: float, correlation: float = 0.0) -> Floats:
    shared = correlation * top_sd * align_sd
    return np.array([[top_sd**2, shared], [shared, align_sd**2]])


@dataclass(frozen=True)
class Parameters:
    """With the defaults, this is the paper's model."""

    prior_mean: Floats
    """Of a segment about which nothing is known."""
    prior_covariance: Floats
    drift_per_day: Floats
    """μ"""
    diffusion_per_day: Floats
    """Σ"""
    tamped_mean: Floats
    """z⁺"""
    tamped_covariance: Floats
    """Σ⁺"""
    sensitivity: Floats
    """H"""
    bias: Floats
    """b"""
    noise_covariance: Floats
    """R: the part of a pass's error that is new each time."""
    drift_covariance: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    """How the drift per day differs between segments."""
    offset_covariance: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    """The part of a pass's error that belongs to the segment, and so comes again."""
    offset_renewal_per_day: float = 0.0
    """The offset's correlation over t days is exp(−t × this)."""
    offset_kept: float = 1.0
    """The offset's correlation across a tamping."""

    def packed(self) -> Floats:
        """The fields in order, as rows of two."""
        parts = [np.ravel(getattr(self, each.name)) for each in fields(self)]
        return np.concatenate(parts).reshape(-1, 2)


@dataclass(frozen=True)
class FusionModel:
    best: Parameters
    """The posterior's mode."""
    draws: tuple[Parameters, ...]
    """From the posterior; a state is the equal mixture over these."""
    calibrated: bool = True
    tracked: tuple[bool, bool] = (True, True)
    """The indicators whose degradation is known. The others have no state."""
    read: tuple[bool, bool] = (True, True)
    """The indicators whose on-board value is known to follow the track. The others' is unused."""

    @cached_property
    def packed_best(self) -> Floats:
        return self.best.packed()

    @cached_property
    def packed_draws(self) -> Floats:
        """The last axis runs over the draws."""
        return np.stack([draw.packed() for draw in self.draws], axis=-1)
