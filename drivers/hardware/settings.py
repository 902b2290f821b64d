"""One accelerometer's part, wiring and mounting: a `[[sensors]]` table."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.files.headings import did_you_mean
from drivers.hardware.parts import PARTS, PartName
from pipelines.inputs import POSITIONS
from pipelines.settings import Positive, Table

Direction = Literal["+x", "-x", "+y", "-y", "+z", "-z"]
Input = Annotated[int, Field(ge=0, le=7)]

_COMMON_KEYS = {"position", "part", "forward", "up", "offset_g", "rate_hz", "noise_ug_per_sqrt_hz"}
_REQUIRED_KEYS = {"iio": {"device", "rate_hz"}, "mcc118": {"inputs", "supply_input"}}
_OPTIONAL_KEYS = {"iio": set(), "mcc118": {"address", "range_g", "supply_share_per_g"}}
_CHIP_KEYS = {"address", "range_g", "bus_hz"}
_BUS_WORDS = "bus must be a device such as /dev/i2c-1 or /dev/spidev0.0"
# An ADXL326, whose noise the board's 86 mg steps swamp.
_MCC118_DEFAULTS = {"rate_hz": 2000, "range_g": 16, "address": 0, "noise_ug_per_sqrt_hz": 2000}


def _known_position(name: str) -> str:
    if name not in POSITIONS:
        hint = did_you_mean(name, POSITIONS) or f" Known: {', '.join(POSITIONS)}"
        raise ValueError(f"{name!r} is not a position.{hint}")
    return name


def _check_choices(values: dict[str, Any], name: str) -> None:
    for key, choices in ("rate_hz", PARTS[name].rates_hz), ("range_g", PARTS[name].ranges_g):
        if isinstance(values.get(key), int | float) and values[key] not in choices:
            raise ValueError(f"{key} of {name} must be one of {list(choices)}")


class SensorSettings(Table):
    position: Annotated[str, AfterValidator(_known_position)]
    part: PartName
    forward: Direction = "+x"
    up: Direction = "+z"
    offset_g: tuple[float, float, float] = (0, 0, 0)
    rate_hz: int = Field(default=1000, ge=20, le=10_000)
    range_g: Positive = 16
    noise_ug_per_sqrt_hz: Positive = 300

    bus: Path = Path()
    bus_hz: int | None = Field(default=None, ge=10_000)
    address: int = Field(default=0, ge=0, le=0x7F)

    device: str = ""

    inputs: tuple[Input, Input, Input] = (0, 1, 2)
    supply_input: Input = 7
    supply_share_per_g: Positive = 0.019

    @model_validator(mode="before")
    @classmethod
    def _fill_from_part(cls, given: Any) -> Any:
        name = given.get("part") if isinstance(given, dict) else None
        if not isinstance(name, str) or name not in (*PARTS, *_REQUIRED_KEYS):
            return given
        required = _REQUIRED_KEYS.get(name, {"bus"})
        allowed = _COMMON_KEYS | required | _OPTIONAL_KEYS.get(name, _CHIP_KEYS)
        if stray := sorted(given.keys() & cls.model_fields.keys() - allowed):
            raise ValueError(f"{stray[0]} does not apply to part {name!r}")
        if given.keys() <= cls.model_fields.keys() and (absent := sorted(required - given.keys())):
            raise ValueError(f"part {name!r} needs the key {absent[0]}")
        if part := PARTS.get(name):
            if not isinstance(given.get("bus", ""), str | Path):
                raise ValueError(_BUS_WORDS)
            _check_choices(given, name)  # Before the general limits, which would mislead.
            return {
                "rate_hz": part.default_rate_hz,
                "range_g": part.ranges_g[-1],
                "address": part.addresses[0],
                "noise_ug_per_sqrt_hz": part.noise_ug_per_sqrt_hz,
            } | given
        return (_MCC118_DEFAULTS if name == "mcc118" else {}) | given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.forward[1] == self.up[1]:
            raise ValueError(f"forward and up are both along {self.up[1]}; set both keys")
        if self.part == "mcc118" and (
            self.address > 7 or len({*self.inputs, self.supply_input}) < 4
        ):
            raise ValueError("an mcc118 needs an address from 0 to 7, and four different inputs")
        if self.part == "mcc118" and self.rate_hz < 500:  # Slower, its samples come in late lumps.
            raise ValueError("rate_hz of an mcc118 must be 500 or more")
        if part := PARTS.get(self.part):
            _check_choices({"rate_hz": self.rate_hz, "range_g": self.range_g}, self.part)
            if not (self.on_spi or self.on_i2c):
                raise ValueError(_BUS_WORDS)
            if self.on_i2c and self.address not in part.addresses:
                raise ValueError(f"address must be {' or '.join(map(hex, part.addresses))}")
            if self.on_spi and part.spi is None:
                raise ValueError(f"{self.part} has no SPI; wire it to an I²C bus")
            if self.on_spi and part.spi and (self.bus_hz or 0) > part.spi.max_hz:
                raise ValueError(f"bus_hz of {self.part} can be {part.spi.max_hz} at most")
        return self

    @property
    def on_i2c(self) -> bool:
        return self.bus.name.startswith("i2c")

    @property
    def on_spi(self) -> bool:
        return self.bus.name.startswith("spidev")

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(f"{self.position}_{axis}" for axis in "xyz")

    @property
    def connection(self) -> str:
        """Where it is wired. Only sensors on one analogue board share this."""
        if self.part == "iio":
            return f"IIO device {self.device}"
        if self.part == "mcc118":
            return f"MCC 118 board {self.address}"
        return f"{self.bus} address {self.address:#04x}" if self.on_i2c else str(self.bus)


def by_connection(sensors: tuple[SensorSettings, ...]) -> list[tuple[SensorSettings, ...]]:
    connections = dict.fromkeys(each.connection for each in sensors)
    return [tuple(each for each in sensors if each.connection == one) for one in connections]


def check_together(sensors: tuple[SensorSettings, ...]) -> tuple[SensorSettings, ...]:
    positions = [each.position for each in sensors]
    if twice := [each for each in positions if positions.count(each) > 1]:
        raise ValueError(f"two sensors have the position {twice[0]}")
    for first, *others in by_connection(sensors):
        if others and first.part != "mcc118":
            raise ValueError(
                f"{first.position} and {others[0].position} are both on {first.connection}"
            )
        inputs = [number for each in (first, *others) for number in each.inputs]
        supplies = {each.supply_input for each in (first, *others)}
        if len({*inputs, *supplies}) < len(inputs) + len(supplies):
            raise ValueError(f"an input of {first.connection} is used twice")
        if any(each.rate_hz != first.rate_hz for each in others):
            raise ValueError(f"the sensors on {first.connection} must have one rate_hz")
    return sensors
