"""A wheel's alarm, and its sentence."""

from dataclasses import dataclass
from typing import Literal

from pipelines.inputs import GRAVITY_MPS2
from pipelines.results import Alarm
from pipelines.wheels.looks import partner_of

PLOT_POINTS = 128
WheelDefect = Literal["flat", "out_of_round"]


@dataclass(frozen=True, kw_only=True)
class Defect:
    """docs/wheels.md explains each field."""

    wheel_defect: WheelDefect
    flat_length_mm: float | None = None
    flat_depth_mm: float | None = None
    impact_mps2: float | None = None
    order: int | None = None
    order_known: bool | None = None
    amplitude_mm: float | None = None
    wavelength_m: float | None = None
    circumference_m: float | None = None
    speed_mps: float
    shape_mm: tuple[float, ...] | None = None
    vibration_mps2: tuple[float | None, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class WheelAlarm(Alarm):
    defect: Defect


def opening_words(wheel: str, defect: Defect, partner_watched: bool) -> str:
    if defect.wheel_defect == "flat":
        words = f"The {_name(wheel)} has a flat"
        if defect.flat_length_mm:
            words += f" about {defect.flat_length_mm:.0f} mm long"
            words += f" and {defect.flat_depth_mm:.2g} mm deep"
        force = "too hard or sharp to measure"
        if defect.impact_mps2:
            force = f"with {defect.impact_mps2 / GRAVITY_MPS2:.1f} g"
        words += f". At {3.6 * defect.speed_mps:.0f} km/h it strikes once a turn, {force}."
        words += " Inspect the tread, and its partner's."
    else:
        run_out_mm = 2 * (defect.amplitude_mm or 0)
        shape = {1: "off centre", 2: "oval"}.get(defect.order or 0) or (
            f"{'' if defect.order_known else 'about '}{defect.order} lobes, "
            f"{1000 * (defect.wavelength_m or 0):.0f} mm apart"
        )
        words = (
            f"The {_name(wheel)} is out of round: {shape}, with {run_out_mm:.2g} mm from high to "
            "low. Measure its run-out, and have it turned if that agrees."
        )
    if not partner_watched:
        words += f" The {_name(partner_of(wheel))} gave no signal, and could be the cause."
    return words


def clearing_words(wheel: str, defect: WheelDefect) -> str:
    state = "no longer shows a flat" if defect == "flat" else "runs round again"
    return f"The {_name(wheel)} {state}."


def _name(wheel: str) -> str:
    axle, side = wheel.removeprefix("axle").split("_")
    return f"{side} wheel of axle {axle}"
