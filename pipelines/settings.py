"""The settings of the analysis. They are also the tables of the configuration file."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: object, info: ValidationInfo) -> object:
        if (
            isinstance(value, bool)
            and cls.model_fields[str(info.field_name)].annotation is not bool
        ):
            raise ValueError("it cannot be true or false")
        return value


class RideSettings(Table):
    window_s: int = Field(default=100, ge=5, le=600)
    record_s: int = Field(default=5, ge=2)
    grade_limits: tuple[Positive, Positive, Positive] = (2.5, 2.75, 3.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window_s % self.record_s:
            raise ValueError("window_s must be a whole number of times record_s")
        if list(self.grade_limits) != sorted(self.grade_limits):
            raise ValueError("grade_limits must rise")
        return self


class RoughnessSettings(Table):
    noise_ug_per_sqrt_hz: Positive = 300
    reduction: Literal["substructure", "modal", "none"] | None = None
    modes: int | None = Field(default=None, ge=2)
    filter: Literal["fixed_gain", "published"] = "fixed_gain"
    input_noise_m_per_sqrt_s: float | None = Field(default=None, ge=1e-7, le=100)
    model_uncertainty: float = Field(default=0.2, ge=0, le=1)


class AlarmSettings(Table):
    preset: Literal["default", "paper"] = "default"
    false_alarms_per_1000_h: float = Field(default=1, ge=0.001, le=1000)


class RouteSettings(Table):
    file: str | None = Field(default=None, min_length=1)
    reference: str | None = Field(default=None, min_length=1)
    antenna_behind_axle1_m: float = Field(default=0, ge=-500, le=500)
