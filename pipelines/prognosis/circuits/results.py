"""What the monitor gives. `edge.messages.record_of` makes a record of each."""

from dataclasses import dataclass
from enum import StrEnum

from pipelines.results import Alarm, Result


class Fault(StrEnum):
    HEALTHY = "healthy"
    INSULATED_JOINT = "insulated_joint"
    CONDUCTIVE_OBJECT = "conductive_object"
    MECHANICAL_DEFECT = "mechanical_defect"
    ELECTRICAL_DISTURBANCE = "electrical_disturbance"
    BALLAST_DEGRADATION = "ballast_degradation"

    @property
    def words(self) -> str:
        return "insulated joint defect" if self is Fault.INSULATED_JOINT else self.replace("_", " ")


GRADUAL = (Fault.INSULATED_JOINT, Fault.MECHANICAL_DEFECT, Fault.BALLAST_DEGRADATION)
SOURCES = ("classification", "parameters", "state", "noise", "weather")


class CircuitFlag(StrEnum):
    """docs/circuits.md explains each."""

    BEYOND_HORIZON = "beyond_horizon"
    LEARNING = "learning"
    NO_MARGIN = "no_margin"
    NO_OTHER_TRACK = "no_other_track"
    NO_RAIN = "no_rain"
    NO_READINGS = "no_readings"
    NO_SAME_TRACK = "no_same_track"
    OCCUPIED = "occupied"
    POOR_FIT = "poor_fit"
    REPAIRED = "repaired"
    UNSTEADY_LEARNING = "unsteady_learning"


SILENT = frozenset({CircuitFlag.OCCUPIED, CircuitFlag.NO_READINGS})


@dataclass(frozen=True)
class Life:
    """Medians and 95 % intervals, and each source's share of the first failure's interval."""

    remaining_life_days: float | None = None
    remaining_life_low_days: float | None = None
    remaining_life_high_days: float | None = None
    first_failure_days: float | None = None
    first_failure_low_days: float | None = None
    first_failure_high_days: float | None = None
    share_classification: float | None = None
    share_parameters: float | None = None
    share_state: float | None = None
    share_noise: float | None = None
    share_weather: float | None = None


@dataclass(frozen=True, kw_only=True)
class Circuit(Result):
    kind = "circuit"
    flags: frozenset[CircuitFlag]  # type: ignore[assignment]
    section: str
    index: int
    fault: str
    probabilities: dict[str, float]
    """By field name, such as `p_healthy`."""
    current_a: float | None
    healthy_current_a: float | None
    failure_current_a: float
    intensity: float | None
    life: Life


@dataclass(frozen=True, kw_only=True)
class CircuitAlarm(Alarm):
    index: int
    fault: str | None
