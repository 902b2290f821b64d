"""Months of a train's Sperling indices, far more quickly than from raw accelerations.

The index rises with speed, and has noise that is correlated from one window to the next. A fault
raises it steadily from its first day. The figures are plausible assumptions, not measurements.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pipelines.inputs import Floats


@dataclass(frozen=True)
class RideDays:
    """A row for each day, and a column for each window."""

    speed_mps: Floats
    vertical: Floats
    lateral: Floats


def simulate_rides(
    days: int, windows: int, seed: int, fault_day: float = np.inf, rise_per_day: float = 0.02
) -> RideDays:
    random = np.random.default_rng(seed)
    usual_mps = random.choice([22.0, 28.0, 33.0, 39.0], (days, windows))
    speed_mps = usual_mps + random.normal(0, 1.5, usual_mps.shape)
    noise = scipy.signal.lfilter([1], [1, -0.3], random.normal(0, 0.035, (2, days, windows)))
    healthy = (speed_mps / 30) ** 0.25 * random.uniform(1.75, 1.95, (2, 1, 1)) + noise
    since_days = np.maximum(
        np.arange(days * windows).reshape(days, windows) / windows - fault_day, 0
    )
    return RideDays(speed_mps, healthy[0] + rise_per_day * since_days, healthy[1])
