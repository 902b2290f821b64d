"""What a driver delivers: one layout, then blocks of samples with their fixes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]

Marks = NDArray[np.uint8]
STUCK, CLIPPED, SPIKE = 1, 2, 3

# Jitter, or two samples lost in a row, is interpolated; anything longer is a gap.
GAP_PERIODS = 3.5
GRAVITY_MPS2 = 9.80665
# Live drivers round to this, far below any sensor's noise, so that a recording can be exact.
RESOLUTION_MPS2 = 2.0**-12
AXLES = (1, 2, 3, 4)
SIDES = ("left", "right")
WHEELS = tuple(f"axle{axle}_{side}" for axle in AXLES for side in SIDES)
POSITIONS = ("body", *(f"bogie_{side}" for side in SIDES), *WHEELS)
CHANNELS = tuple(f"{position}_{axis}" for position in POSITIONS for axis in "xyz")


@dataclass(frozen=True)
class Layout:
    """What stays the same for a whole stream."""

    channels: tuple[str, ...]
    rate_hz: float
    """Nominal; the blocks carry the true times."""
    has_fixes: bool
    start_unix_s: float | None = None
    """UTC of the first sample, where it is known before any fix."""
    range_mps2: dict[str, float] = field(default_factory=dict)
    """Full scale of the channels for which it is known."""
    sensors: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Each device and its channels, where the driver knows them."""

    @property
    def sensor_channels(self) -> dict[str, tuple[str, ...]]:
        return self.sensors or {channel: (channel,) for channel in self.channels}


@dataclass(frozen=True)
class Fix:
    """One report of speed, position or both, timed on the samples' clock."""

    elapsed_s: float
    speed_mps: float | None = None
    """Negative from a tachometer that runs in reverse."""
    lat: float | None = None
    lon: float | None = None
    accuracy_m: float | None = None
    unix_s: float | None = None


@dataclass(frozen=True)
class Block:
    """Consecutive samples. A fix should come no later than the samples of one second after it."""

    elapsed_s: Floats
    """Strictly increasing, from 0 at the stream's first sample."""
    acceleration_mps2: Floats
    """One row per sample, one column per channel; NaN where a sensor gave nothing."""
    fixes: tuple[Fix, ...] = ()
    marks: Marks | None = None
    """The samples that the driver knows to be `STUCK` or `CLIPPED`; 0 for the others."""
    problems: dict[str, str] = field(default_factory=dict)
    """What the driver knows to be wrong with a sensor at present, with the mend."""
    lost_samples: int = 0
    overflows: int = 0


def at_resolution(acceleration_mps2: Floats) -> Floats:
    return np.asarray(np.rint(acceleration_mps2 / RESOLUTION_MPS2) * RESOLUTION_MPS2)
