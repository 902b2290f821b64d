"""What goes into a detector of changes, and what comes out."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pipelines.results import Direction

LOWEST_SPEED_MPS = 5.0
SIGNS: dict[Direction, int] = {"up": 1, "down": -1}


class Witness(NamedTuple):
    """What a sensor below the suspension felt. Each number is the logarithm of an rms value."""

    channel: str
    slow_input: float
    fast_input: float
    slow_passed: float
    """The body's vibration over this sensor's."""
    fast_passed: float


class Observation(NamedTuple):
    """One window. A unit stores these as lists, so new fields go last, with a default."""

    row: int
    elapsed_s: float
    value: float
    speed_mps: float | None = None
    unix_s: float | None = None
    stream: str = ""
    standing_share: float = 0.0
    speed_spread: float = 0.0
    """The variance of the logarithm of speed."""
    known_share: float = 0.0
    """Of the window, on segments that have a baseline."""
    baseline: float = 0.0
    """How much rougher than usual those segments have been."""
    witness: Witness | None = None
    faulty_wheels: int = 0
    age: float = 0.0
    """The regressor of a trend; 0 where there is to be none."""


class Forecast(NamedTuple):
    expected: float
    low: float
    high: float
    log10_bayes_factor: float


Event = Literal["outlier", "step", "drift", "further_step", "return", "new_normal"]


@dataclass(frozen=True)
class Finding:
    event: Event
    direction: Direction
    """Where an alarm is cleared, that alarm's."""
    log10_bayes_factor: float | None
    run_length: int
    notified: Observation
    onset: Observation
    value: float
    """For a change, the mean over its run."""
    expected: float
    run: tuple[Observation, ...] = ()
    before: tuple[Observation, ...] = ()
    """The windows that the run differs from."""
