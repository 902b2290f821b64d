"""The L-curve: what the filter leaves unexplained, against the input noise that it is given."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipelines.roughness.bands import D0, D2, FILTER_ORDER
from pipelines.roughness.dual_kalman import FixedGainFilter
from pipelines.roughness.observer import Observer
from pipelines.signal.bands import DoubleIntegral, butterworth_gain, without_trend
from pipelines.track.stretch import Run

WALKS_M_PER_SQRT_S = np.logspace(-7, 1, 33)
# Past the corner, the profile is settled once no larger input noise changes it by this share.
SETTLED = 0.002


@dataclass(frozen=True)
class LCurve:
    residuals_mps2: list[float]
    """The rms, for each of `WALKS_M_PER_SQRT_S`."""
    changes: list[float]
    """How far the profile is from that of the largest, as a share of it."""
    corner: int
    choice: int


def l_curve(observer: Observer, run: Run, rate_hz: int) -> LCurve:
    """The corner alone is too low a choice: the long waves, which are most of the profile, are a
    tiny part of the acceleration, and are lost well before the residual shows it.
    """
    measured = run.acceleration_mps2 - run.acceleration_mps2.mean(axis=0)
    model, noises = observer.discrete(rate_hz)
    step_m = float(run.speed_mps.mean()) / rate_hz
    residuals, profiles = [], []
    for walk in WALKS_M_PER_SQRT_S:
        own = replace(noises, input_sd=walk / math.sqrt(rate_hz))
        input_m, mean_square = FixedGainFilter(model, own).run(measured)
        curvature = np.diff(without_trend(input_m, 2), 2, axis=0) / step_m**2
        integral = DoubleIntegral(curvature, step_m, D2.longest_m, 2 * D2.longest_m, every=4)
        gain = butterworth_gain(
            integral.frequency, 1 / D2.longest_m, 1 / D0.shortest_m, FILTER_ORDER
        )
        residuals.append(math.sqrt(mean_square))
        profiles.append(integral.within(gain).astype(np.float32))
    changes = np.array([np.linalg.norm(each - profiles[-1]) for each in profiles])
    changes /= np.linalg.norm(profiles[-1])

    # The corner is the point furthest below the line from the curve's top to its end.
    squares = np.square(residuals)
    top = int(squares.argmax())
    chord = np.linspace(squares[top], squares[-1], len(squares) - top)
    corner = top + int(np.argmax(chord - squares[top:]))
    choice = max(corner, int(np.flatnonzero(changes > SETTLED).max(initial=-1)) + 1)
    return LCurve(residuals, changes.tolist(), corner, choice)
