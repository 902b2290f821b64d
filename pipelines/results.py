"""What the analysis gives. Field names are those of the published records.

A value that cannot be trusted is None, and `flags` says why.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import ClassVar, Literal

from pipelines.inputs import Floats


class Flag(StrEnum):
    """docs/records.md explains each."""

    AXLES_DISAGREE = "axles_disagree"
    CLIPPED = "clipped"
    DEAD_RECKONED = "dead_reckoned"
    GAP = "gap"
    LIKELY_MAINTENANCE = "likely_maintenance"
    LOW_RATE = "low_rate"
    MISSING_CHANNEL = "missing_channel"
    NARROW_BAND = "narrow_band"
    NOISY = "noisy"
    NO_POSITION = "no_position"
    NO_ROUTE = "no_route"
    NO_SPEED = "no_speed"
    NOT_OBSERVED = "not_observed"
    OFF_ROUTE = "off_route"
    ONE_SIDE = "one_side"
    PARTIAL = "partial"
    PLACE_IN_DOUBT = "place_in_doubt"
    RATE_CHANGED = "rate_changed"
    SIDES_ASSUMED = "sides_assumed"
    SPIKE = "spike"
    STUCK = "stuck"
    TOO_SHORT = "too_short"
    TOO_SLOW = "too_slow"
    UNSETTLED = "unsettled"
    UNUSABLE_MODEL = "unusable_model"
    VEHICLE_FAULT = "vehicle_fault"
    WHEEL_FAULT = "wheel_fault"
    WILD_PASS = "wild_pass"


Direction = Literal["up", "down"]
Cause = Literal["vehicle", "track", "unknown"]
_CAUSES: dict[str, Cause] = {"limit": "track", "wheel": "vehicle"}


@dataclass(frozen=True, kw_only=True)
class Result:
    kind: ClassVar[str]
    elapsed_s: float
    flags: frozenset[Flag] = frozenset()


@dataclass(frozen=True, kw_only=True)
class Ride(Result):
    kind = "ride"
    duration_s: float
    measured_s: float
    start_m: float | None
    end_m: float | None
    speed_mps: float | None
    sperling_vertical: float | None
    sperling_lateral: float | None
    grade_vertical: str | None
    grade_lateral: str | None
    wz_vertical: float | None
    wz_lateral: float | None
    ccx_mps2: float | None
    ccy_mps2: float | None
    ccz_mps2: float | None
    ccx_max_mps2: float | None
    ccy_max_mps2: float | None
    ccz_max_mps2: float | None
    n_mv: float | None
    n_mv_duration_s: float
    lat: float | None = None
    lon: float | None = None
    sperling_vertical_expected: float | None = None
    sperling_vertical_low: float | None = None
    sperling_vertical_high: float | None = None
    sperling_vertical_log10_bayes_factor: float | None = None
    sperling_lateral_expected: float | None = None
    sperling_lateral_low: float | None = None
    sperling_lateral_high: float | None = None
    sperling_lateral_log10_bayes_factor: float | None = None


@dataclass(frozen=True)
class Place:
    segment: str
    start_m: float
    end_m: float
    lat: float | None
    lon: float | None
    speed_mps: float | None
    line: str | None = None
    sense: int | None = None
    chainage_sd_m: float | None = None
    aligned_by_m: float | None = None


@dataclass(frozen=True, kw_only=True)
class Geometry(Result):
    kind = "geometry"
    place: Place
    top6_mm: float | None
    align10_mm: float | None


@dataclass(frozen=True)
class BandLevel:
    sd_mm: float | None = None
    peak_mm: float | None = None
    error_mm: float | None = None


@dataclass(frozen=True)
class Peak:
    """An isolated defect."""

    at_m: float
    peak_mm: float
    size_mm: float
    length_m: float


Severity = Literal["alert", "intervention", "immediate"]


@dataclass(frozen=True)
class Finding:
    """A defect beside its limits."""

    peak: Peak
    rail: str
    band: Literal["level", "long_level"]
    severity: Severity | None
    limit_mm: float
    alert_mm: float
    line_speed_kmh: float


@dataclass(frozen=True, kw_only=True)
class Roughness(Result):
    kind = "roughness"
    place: Place
    levels: dict[str, BandLevel]
    """Keyed by rail and band, as in `left_d1`."""
    left_d1_sd200_mm: float | None = None
    right_d1_sd200_mm: float | None = None
    quality_class: str | None = None
    line_speed_kmh: float | None = None
    axle_boxes: int = 0
    reversing: bool = False
    reversing_known: bool = False
    defects: dict[str, Peak] = field(default_factory=dict)
    """Each rail's worst, if it has one, as in `left_defect`."""
    short_waves: dict[str, float] = field(default_factory=dict)
    """Those that could be measured, by field, as in `left_250mm_db`."""


@dataclass(frozen=True, kw_only=True)
class State(Result):
    kind = "state"
    place: Place
    top6_mm: float | None
    top6_low_mm: float | None
    top6_high_mm: float | None
    align10_mm: float | None
    align10_low_mm: float | None
    align10_high_mm: float | None
    calibrated: bool
    top6_limit_mm: float | None = None
    align10_limit_mm: float | None = None
    limit_probability: float | None = None
    limiting: Literal["top6", "align10"] | None = None
    days_to_limit: float | None = None
    days_to_limit_low: float | None = None
    days_to_limit_high: float | None = None


@dataclass(frozen=True, kw_only=True)
class Alarm(Result):
    kind = "alarm"
    type: Literal["outlier", "change", "limit", "sensor", "wheel"]
    phase: Literal["open", "clear"] = "open"
    signal: str
    direction: Direction | None = None
    log10_bayes_factor: float | None = None
    run_length: int | None = None
    onset_elapsed_s: float | None
    """None if it began in an earlier stream."""
    onset_unix_s: float | None = None
    value: float | None = None
    expected: float | None = None
    cause: Cause | None = None
    """It follows from the type, where that tells."""
    message: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "cause", self.cause or _CAUSES.get(self.type))


@dataclass(frozen=True)
class Grounds:
    """Why a ride alarm has its cause, and where it was felt. A unit stores these."""

    evidence: str
    witness: str | None = None
    input_ratio: float | None = None
    transmission_ratio: float | None = None
    segments_compared: int | None = None
    segments_changed: int | None = None
    passes: int | None = None
    line: str | None = None
    start_m: float | None = None
    end_m: float | None = None
    segment: str | None = None


@dataclass(frozen=True, kw_only=True)
class ChangeAlarm(Alarm):
    pattern: str


@dataclass(frozen=True, kw_only=True)
class RideAlarm(ChangeAlarm):
    grounds: Grounds


@dataclass(frozen=True, kw_only=True)
class LimitAlarm(Alarm):
    place: Place
    """Its `lat` and `lon` are the defect's own."""
    finding: Finding


@dataclass(frozen=True)
class ProfilePiece:
    """Part of the rails' estimated profile; not a record."""

    distance_m: Floats
    height_m: Floats
    """Columns left and right; NaN where that rail has no estimate."""
    trusted_to_m: Floats
    """The longest wavelength that can be relied on at each point."""
    line: str | None = None
    chainage_m: Floats | None = None
    """None off the route, and where the place is in doubt."""


Output = Result | ProfilePiece
