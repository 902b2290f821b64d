"""The `[fusion]` table."""

from pydantic import Field

from pipelines.settings import Positive, Table


class FusionSettings(Table):
    model: str | None = Field(default=None, min_length=1)
    """The file from `railmon calibrate fusion`."""
    inspections: str | None = Field(default=None, min_length=1)
    """A file of observations: recording-car values and tamping."""
    # Round figures for a line of moderate speed. They are those of no standard.
    top6_limit_mm: Positive = 12.0
    align10_limit_mm: Positive = 10.0
    horizon_days: float = Field(default=1095.0, gt=0, le=36_500)
