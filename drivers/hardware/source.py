"""What acquisition asks of anything that samples accelerations."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats


class SensorError(Exception):
    """Worded for a fitter: what was expected, what was found, and the likely cause."""


class SamplesLost(Exception):  # noqa: N818
    """The buffer overflowed or its contents are out of step. `flush` resumes."""


class Clock(Protocol):
    """The `time` module is one."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Drained(NamedTuple):
    raw: bytes
    """Whole samples, still encoded, because decoding a few at a time is slow."""
    samples: int
    """All that were in the buffer at some moment between the two times."""
    asked_s: float
    answered_s: float


@dataclass(frozen=True)
class Decoded:
    acceleration_g: Floats
    """Three columns for each sensor, in the sensor's own axes."""
    clipped: NDArray[np.bool_]


@dataclass(frozen=True)
class Started:
    rate_hz: float
    self_test: str
    rate_tolerance: float = 0.05
    """A chip runs on an RC oscillator."""
    delivery_jitter_s: float = 0.0
    """For a source whose samples reach us through someone else's buffer."""


class Source(Protocol):
    def start(self) -> Started: ...

    def drain(self) -> Drained: ...

    def decode(self, raw: bytes) -> Decoded: ...

    def flush(self) -> None: ...

    def verify(self) -> None:
        """Raise if its settings have changed, as after a dip in the supply."""

    def close(self) -> None: ...


def at_full_scale(counts: NDArray[np.int64] | Floats, full_scale: int) -> NDArray[np.bool_]:
    """A chip may stop a few counts short of it."""
    return np.abs(counts) >= min(0.999 * full_scale, full_scale - 2)
