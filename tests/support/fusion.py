"""Fusion models with known parameters, and scores against a simulated truth."""

from dataclasses import replace

import numpy as np

from drivers.simulation.degradation import Line
from pipelines.fusion.filter import DEFAULT_SETTINGS, every_state, final_state
from pipelines.fusion_model import FusionModel, Parameters, covariance
from pipelines.history import INDICATORS, SECONDS_PER_DAY, Source

PAPERS_LINE = Line(growth_spread=0, offset=(0, 0))
PAPER = Parameters(
    prior_mean=np.log([6.0, 4.0]),
    prior_covariance=covariance(0.5, 0.5, 0.5),
    drift_per_day=np.array([0.5, 0.25]) / 365,
    diffusion_per_day=covariance(0.25, 0.15, 0.5) / 365,
    tamped_mean=np.log([3.5, 3.0]),
    tamped_covariance=covariance(0.2, 0.2, 0.5),
    sensitivity=np.array([[0.9, 0.05], [0.1, 0.7]]),
    bias=np.array([-0.2, -0.1]),
    noise_covariance=covariance(0.1, 0.2, 0.2),
)
WITH_OWN_WAYS = replace(
    PAPER,
    drift_covariance=covariance(0.2, 0.1, 0.5) / 365**2,
    offset_covariance=covariance(0.12, 0.15, 0.1),
    offset_renewal_per_day=1e-4,
    offset_kept=0.6,
)


def model_of(parameters):
    return FusionModel(parameters, (parameters,))


def with_parameters(model, **changes):
    draws = tuple(replace(draw, **changes) for draw in model.draws)
    return replace(model, best=replace(model.best, **changes), draws=draws)


def band_coverage(model, years):
    """Of each indicator, after every pass."""
    uncalibrated = replace(model, calibrated=False)  # Spares the limit figures.
    inside = []
    for index, history in enumerate(years.histories.values()):
        history = history.ordered()
        for state, source in zip(every_state(uncalibrated, history), history.source, strict=True):
            if source == Source.ONBOARD:
                truth_mm = years.truth_mm[years.day_of(state.unix_s), index]
                inside.append(
                    [
                        state.values[f"{name}_low_mm"] <= mm <= state.values[f"{name}_high_mm"]
                        for name, mm in zip(INDICATORS, truth_mm, strict=True)
                        if state.values[f"{name}_mm"]
                    ]
                )
    return np.mean(inside, axis=0)


def days_coverage(model, years, every_days=53):
    """Of the days until a limit is passed. An end past the horizon covers what lies past it."""
    settings, line = DEFAULT_SETTINGS, years.line
    limits_mm = settings.top6_limit_mm, settings.align10_limit_mm
    truths, inside = {}, []
    for index, history in enumerate(years.histories.values()):
        for day in range(every_days, line.days, every_days):
            so_far = history.where(history.unix_s <= line.start_unix_s + day * SECONDS_PER_DAY)
            state = final_state(model, so_far)
            if (then := years.day_of(state.unix_s)) not in truths:
                truths[then] = years.days_to_limit(then, limits_mm, int(settings.horizon_days))
            low, high = (state.values[f"days_to_limit_{end}"] for end in ("low", "high"))
            low, high = (np.inf if end is None else end for end in (low, high))
            inside.append(low <= truths[then][index] <= np.ceil(high))
    return np.mean(inside)
