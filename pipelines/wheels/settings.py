"""The `[wheels]` table."""

import numpy as np
from pydantic import Field

from pipelines.inputs import Floats
from pipelines.settings import Positive, Table


class WheelSettings(Table):
    enabled: bool = True
    flat_length_mm: Positive = 20
    impact_mps2: Positive = 10
    eccentricity_mm: Positive = 0.15
    polygon_mm: Positive = 0.02
    radius_tolerance: float = Field(default=0.15, ge=0.01, le=0.3)

    def amplitude_limit_m(self, order: Floats) -> Floats:
        """Short waves strike far harder than long ones of the same height."""
        limit_mm = self.polygon_mm + (self.eccentricity_mm - self.polygon_mm) / order.clip(1)
        return np.asarray(limit_mm / 1000)
