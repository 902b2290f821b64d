"""The width of the band after a recording-car run, against the interval between passes.

Section 4.2 of Truong-Ba et al. A Kalman filter's covariance does not depend on the readings, so
one run with the expected readings takes the place of the paper's simulation.
"""

from dataclasses import dataclass

import numpy as np

from pipelines.fusion import mixture
from pipelines.fusion.filter import moments_of, questions, rows_of
from pipelines.fusion.kernel import DAY, KIND, QUESTION
from pipelines.fusion_model import FusionModel
from pipelines.history import SECONDS_PER_DAY, History, Source
from pipelines.inputs import Floats


@dataclass(frozen=True)
class Widths:
    """For each day asked for."""

    log_widths: Floats
    """Of each indicator's 95 % band; NaN for one that the model does not track."""
    generalised_variance: Floats
    """Equation 14."""


def widths(model: FusionModel, interval_days: float | None, days: Floats) -> Widths:
    """For a typical segment, which the car measured on day 0. None is no passes at all."""
    best = model.best
    count = 0 if interval_days is None else int(days.max() / interval_days + 1e-9)
    when = np.arange(count + 1) * (interval_days or 0.0)
    levels = best.prior_mean + np.outer(when, best.drift_per_day)
    levels[1:] = levels[1:] @ best.sensitivity.T + best.bias
    sources = np.where(when > 0, Source.ONBOARD, Source.TRC)
    rows = rows_of(model, History(when * SECONDS_PER_DAY, sources, np.exp(levels)))
    rows = np.vstack([rows, questions(days)])
    rows = rows[np.lexsort((rows[:, KIND], rows[:, DAY].round(6)))]
    moments = moments_of(model.packed_draws, rows, np.flatnonzero(rows[:, KIND] == QUESTION))

    bands = mixture.bands(moments)
    tracked = np.flatnonzero(model.tracked)
    means = moments[:, mixture.MEAN, tracked]
    apart = means - means.mean(axis=2, keepdims=True)
    within = moments[:, tracked][:, :, tracked].mean(axis=3)
    total = within + apart @ apart.transpose(0, 2, 1) / len(model.draws)
    return Widths(
        np.where(model.tracked, bands[:, :, 2] - bands[:, :, 1], np.nan),
        np.abs(np.linalg.det(total)) ** (1 / len(tracked)),
    )
