"""The [settlement] table."""

from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pipelines.history import DAYS_PER_YEAR
from pipelines.prognosis.settlement.ballast import LARGEST_BETA, MOST_CYCLES, Ballast
from pipelines.settings import Table

Amount = Annotated[float, Field(ge=1e-12, le=MOST_CYCLES)]
Beta = Annotated[float, Field(ge=0, le=LARGEST_BETA)]
Strain = Annotated[float, Field(ge=1e-9, le=1)]

PAPER = {
    "filter": "published",
    "forecast": "physics",
    "noise_step": "duty_cycle",
    "alpha_tails": 0,
    "hindsight": True,
}
ALTERNATIVES = (
    ("limit", "limit_mm"),
    ("cycles_per_day", "mgt_per_year"),
    ("delay_cycles", "delay_days"),
)


class SettlementSettings(Table):
    preset: Literal["default", "paper"] = "default"

    limit: Amount | None = None
    limit_mm: Amount | None = None
    horizon_cycles: float = Field(default=1e8, ge=10, le=MOST_CYCLES)
    delay_cycles: Amount | None = None
    delay_days: Amount | None = None
    reference_eol: Amount | None = None
    reference_cov: Amount = 0.1
    hindsight: bool = False

    cycles_per_day: float | None = Field(default=None, ge=1, le=1e7)
    mgt_per_year: float | None = Field(default=None, ge=0.01, le=1e3)
    axle_load_t: float = Field(default=20, ge=1, le=60)
    ballast_depth_mm: float = Field(default=300, ge=50, le=3000)

    measurement_cov: float = Field(default=0.05, ge=0, le=0.5)
    measurement_floor: Strain = 1e-4
    outlier_share: float = Field(default=0.01, ge=0, le=0.2)

    gamma: Amount = 2.99
    critical_ratio: Amount = 1.9
    lambda_cs: Amount = 0.194
    kappa: Amount = 0.007
    voids_ratio: Amount = 0.8
    confining_kpa: Amount = 30
    min_stress_kpa: float = Field(default=30, ge=0)
    max_stress_kpa: Amount = 210

    alpha: tuple[Amount, Amount] = (1, 10)
    alpha_tails: float = Field(default=0.3, ge=0, lt=1)
    beta: tuple[Beta, Beta] = (0, 1)
    log_slope: tuple[Strain, Strain] = (1e-4, 1)
    log_onset_cycles: tuple[Amount, Amount] = (0.01, 1e9)
    model_noise: tuple[Strain, Strain] = (5e-5, 5e-4)
    noise_step: Literal["strain", "doubling", "duty_cycle"] = "strain"
    duty_cycle: float = Field(default=50, ge=1, le=MOST_CYCLES)

    filter: Literal["marginal", "published"] = "marginal"
    forecast: Literal["average", "physics", "log"] = "average"
    particles: int = Field(default=5000, ge=200, le=100_000)
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("preset") == "paper":
            return PAPER | values
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        for one, other in ALTERNATIVES:
            if getattr(self, one) and getattr(self, other):
                raise ValueError(f"give {one} or {other}, not both")
        for name in ("alpha", "beta", "log_slope", "log_onset_cycles", "model_noise"):
            low, high = getattr(self, name)
            if low >= high:
                raise ValueError(f"{name} must be a lower and then a higher value")
        if (self.limit_strain or 0) > 1:
            raise ValueError(
                "the limit is more than the ballast's depth. A strain is a fraction: for 1.25 % "
                "give 0.0125, and for millimetres use limit_mm (--limit-mm)"
            )
        if self.delay_days and not self.traffic_per_day:
            raise ValueError("delay_days needs the traffic. Give cycles_per_day or mgt_per_year")
        lowest_kpa = self.confining_kpa + abs(self.min_stress_kpa - self.confining_kpa)
        if self.max_stress_kpa <= lowest_kpa:
            raise ValueError(f"max_stress_kpa must be above {lowest_kpa:g}")
        if not self.ballast.bears_its_load():
            raise ValueError(
                "the model holds only for ballast that is denser than its critical state and bears "
                "its load. Lower max_stress_kpa or voids_ratio, or check gamma (a specific "
                "volume, 1 + e), lambda_cs and critical_ratio"
            )
        return self

    @property
    def ballast(self) -> Ballast:
        return Ballast(**{each.name: getattr(self, each.name) for each in fields(Ballast)})

    @property
    def limit_strain(self) -> float | None:
        return self.limit_mm / self.ballast_depth_mm if self.limit_mm else self.limit

    @property
    def traffic_per_day(self) -> float | None:
        """In load cycles, of which each axle is one."""
        if self.mgt_per_year:
            return 1e6 * self.mgt_per_year / self.axle_load_t / DAYS_PER_YEAR
        return self.cycles_per_day

    @property
    def delay(self) -> float | None:
        """In cycles."""
        if self.delay_days and self.traffic_per_day:
            return self.delay_days * self.traffic_per_day
        return self.delay_cycles
