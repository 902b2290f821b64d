"""What the simulated train does, and what goes wrong with it: the `[simulation]` table."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.files.headings import did_you_mean
from pipelines.inputs import CHANNELS, WHEELS
from pipelines.settings import NonNegative, Positive, Table


def _known_channel(name: str) -> str:
    if name not in CHANNELS:
        raise ValueError(f"{name!r} is not a channel.{did_you_mean(name, CHANNELS)}")
    return name


def _known_wheel(name: str) -> str:
    if name not in WHEELS:
        raise ValueError(f"{name!r} is not a wheel such as axle1_left.{did_you_mean(name, WHEELS)}")
    return name


Wheel = Annotated[str, AfterValidator(_known_wheel)]
Channel = Annotated[str, AfterValidator(_known_channel)]
SpectrumName = Literal["german_low", "german_high", "fra1", "fra2", "fra3", "fra4", "fra5", "fra6"]


class Leg(Table):
    """The train changes to this speed and holds it, for this long in all. Negative is reverse."""

    speed_mps: float = Field(ge=-100, le=100)
    duration_s: Positive


class Tunnel(Table):
    start_m: float
    length_m: Positive


class Dip(Table):
    at_m: float
    depth_mm: float = 10
    length_m: float = Field(default=6, ge=0.5)
    rail: Literal["left", "right", "both"] = "both"


class Sleepers(Table):
    """The rail gives more between sleepers than on them, which a wheel feels as a wave."""

    spacing_m: float = Field(default=0.6, ge=0.3, le=10)
    amplitude_mm: float = Field(default=0.02, ge=0, le=5)


class Joints(Table):
    """Each is a dip with a cusp. A shallow one stands for a weld."""

    spacing_m: float = Field(default=25, ge=5)
    depth_mm: float = Field(default=1, ge=-20, le=20)
    length_m: float = Field(default=1, ge=0.1, le=5)
    staggered: bool = False


class Corrugation(Table):
    start_m: float
    length_m: Positive
    wavelength_m: float = Field(default=0.2, ge=0.02, le=10)
    amplitude_mm: float = Field(default=0.03, ge=0, le=5)
    spread: float = Field(default=0.1, ge=0, le=0.5)
    """The share by which its waves differ from that wavelength. 0 gives a pure sine."""
    rail: Literal["left", "right", "both"] = "both"


class WheelFault(Table):
    wheel: Wheel
    start_s: NonNegative = 0
    duration_s: Positive | None = None
    angle_deg: float = Field(default=180, ge=0, le=360)


class Flat(WheelFault):
    """A fresh chord or, given a depth, a rounded hollow."""

    length_mm: float = Field(default=40, gt=0, le=500)
    depth_mm: float | None = Field(default=None, gt=0, le=10)


class OutOfRound(WheelFault):
    order: int = Field(default=1, ge=1, le=100)
    amplitude_mm: float = Field(default=0.3, gt=0, le=10)


class RideFault(Table):
    """By default the air springs go flat and the body sits on its far stiffer emergency springs."""

    start_s: NonNegative
    ramp_s: NonNegative = 0
    stiffness_factor: Positive = 6
    damping_factor: NonNegative = 1


class DeadSensor(Table):
    channel: Channel
    start_s: NonNegative
    duration_s: Positive | None = None
    mode: Literal["stuck", "silent"] = "stuck"


class Scenario(Table):
    pace: Positive = 1
    seed: int = Field(default=0, ge=0)
    track_seed: int = Field(default=0, ge=0)

    spectrum: SpectrumName = "german_low"
    roughness_factor: NonNegative = 1
    profile: Path | None = None
    legs: tuple[Leg, ...] = Field(
        default=(
            Leg(speed_mps=40, duration_s=240),
            Leg(speed_mps=25, duration_s=120),
            Leg(speed_mps=0, duration_s=90),
        ),
        min_length=1,
    )
    acceleration_mps2: float = Field(default=0.6, gt=0, le=2)
    start_m: float = 0
    turned: bool = False

    rate_hz: int = Field(default=1000, ge=50, le=10_000)
    channels: tuple[Channel, ...] = Field(
        default=(
            *("body_x", "body_y", "body_z"),
            *("bogie_left_y", "bogie_left_z", "bogie_right_y", "bogie_right_z"),
            *("axle1_left_z", "axle1_right_z"),
        ),
        min_length=1,
    )
    noise_ug_per_sqrt_hz: NonNegative = 300
    bias_mps2: NonNegative = 0.1
    range_g: Positive = 16

    gps_error_m: NonNegative = 2
    gps_speed_error_mps: NonNegative = 0.05
    gps_wrong_share: float = Field(default=0.005, ge=0, le=1)
    tunnels: tuple[Tunnel, ...] = ()

    dips: tuple[Dip, ...] = ()
    sleepers: Sleepers | None = None
    joints: Joints | None = None
    corrugation: tuple[Corrugation, ...] = ()
    flats: tuple[Flat, ...] = ()
    out_of_round: tuple[OutOfRound, ...] = ()
    ride_faults: tuple[RideFault, ...] = ()
    dead_sensors: tuple[DeadSensor, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names one channel twice")
        for dead in self.dead_sensors:
            if dead.channel not in self.channels:
                raise ValueError(f"the dead sensor {dead.channel} is not among the channels")
        for before, leg in zip((self.legs[-1], *self.legs), self.legs, strict=False):
            if before.speed_mps * leg.speed_mps < 0:
                raise ValueError("the train must stop to reverse: put a leg at speed 0 in between")
            needed_s = abs(leg.speed_mps - before.speed_mps) / self.acceleration_mps2
            if leg.duration_s < needed_s:
                raise ValueError(
                    f"a leg needs {needed_s:.0f} s to go from {before.speed_mps:g} to "
                    f"{leg.speed_mps:g} m/s, but its duration_s is {leg.duration_s:g}"
                )
        return self
