"""Limits by line speed: the `[limits]` table. They are settings, and claim no conformity."""

from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from pipelines.results import Severity
from pipelines.settings import Positive, Table

SEVERITIES: tuple[Severity, ...] = ("alert", "intervention", "immediate")
CLASSES = "ABCDE"
# A train that keeps to a line's speed is measured a little over it.
SPEED_TOLERANCE = 1.03


def _rising(limits: tuple[float, ...]) -> tuple[float, ...]:
    if list(limits) != sorted(limits):
        raise ValueError("the limits must rise")
    return limits


ThreeLimits = Annotated[tuple[Positive, Positive, Positive], AfterValidator(_rising)]


class SpeedClass(Table):
    up_to_kmh: Positive


class DefectLimits(SpeedClass):
    level_mm: ThreeLimits
    long_level_mm: ThreeLimits | None = None


class QualityLimits(SpeedClass):
    sd_mm: Annotated[tuple[Positive, Positive, Positive, Positive], AfterValidator(_rising)]


Limits = TypeVar("Limits", bound=SpeedClass)


class LimitSettings(Table):
    line_speed_kmh: Positive | None = None
    shortest_wave_m: float = Field(default=1, ge=0.5, le=3)
    report_from_mm: Positive = 5
    defects: tuple[DefectLimits, ...] = Field(
        default=(
            DefectLimits(up_to_kmh=40, level_mm=(12, 15, 28)),
            DefectLimits(up_to_kmh=80, level_mm=(10, 12, 28)),
            DefectLimits(up_to_kmh=120, level_mm=(8, 10, 26)),
            DefectLimits(up_to_kmh=160, level_mm=(6, 8, 23)),
            DefectLimits(up_to_kmh=200, level_mm=(5, 7, 20), long_level_mm=(14, 18, 33)),
            DefectLimits(up_to_kmh=230, level_mm=(4, 6, 20), long_level_mm=(14, 18, 33)),
            DefectLimits(up_to_kmh=300, level_mm=(4, 6, 16), long_level_mm=(12, 16, 28)),
        ),
        min_length=1,
    )
    quality: tuple[QualityLimits, ...] = Field(
        default=(
            QualityLimits(up_to_kmh=80, sd_mm=(1.25, 1.75, 2.75, 3.75)),
            QualityLimits(up_to_kmh=120, sd_mm=(0.75, 1.10, 1.80, 2.50)),
            QualityLimits(up_to_kmh=160, sd_mm=(0.65, 0.85, 1.40, 1.85)),
            QualityLimits(up_to_kmh=230, sd_mm=(0.60, 0.75, 1.15, 1.60)),
            QualityLimits(up_to_kmh=300, sd_mm=(0.40, 0.55, 0.85, 1.15)),
        ),
        min_length=1,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, rows in ("defects", self.defects), ("quality", self.quality):
            speeds_kmh = [each.up_to_kmh for each in rows]
            if speeds_kmh != sorted(set(speeds_kmh)):
                raise ValueError(f"up_to_kmh must rise from each of {name} to the next")
        return self

    def speed_kmh(self, train_mps: float) -> float:
        """The line's speed or, if that is not given, the train's."""
        return self.line_speed_kmh or round(3.6 * train_mps)

    def for_speed(self, rows: tuple[Limits, ...], speed_kmh: float) -> Limits:
        speed_kmh /= 1 if self.line_speed_kmh else SPEED_TOLERANCE
        return next((each for each in rows if speed_kmh <= each.up_to_kmh), rows[-1])

    def quality_class(self, sd_mm: float, speed_kmh: float) -> str:
        limits_mm = self.for_speed(self.quality, speed_kmh).sd_mm
        return CLASSES[sum(sd_mm > limit_mm for limit_mm in limits_mm)]
