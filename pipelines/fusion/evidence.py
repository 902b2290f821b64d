"""What a history shows before any filter is run: pairs, intervals, and a first, robust model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipelines.fusion.events import Booleans
from pipelines.fusion.kernel import CAR, COUNTS, DAY, KIND, LEVELS, PASS, REPEAT_RUN_DAYS, TAMPING
from pipelines.fusion_model import Parameters, covariance
from pipelines.inputs import Floats

SMALLEST_SD = 0.01
# The sd of a level after tamping, where the history has too few to show it.
ASSUMED_TAMPED_SD = 0.4


@dataclass(frozen=True)
class Line:
    """On-board level against the car's, by equation 6, with wild pairs left out."""

    slope: float
    intercept: float
    residual_sd: float
    significance: float
    """The slope over its standard error."""


@dataclass(frozen=True)
class Evidence:
    """For one indicator."""

    car: Floats
    passes: int
    pairs: Floats
    """Columns: the car's level, and that of the nearest pass with no tamping between."""
    intervals: Floats
    """Columns: the days between two car runs with no tamping on record, and the rise."""
    after_tamping: Floats

    @staticmethod
    def of(segments: Sequence[Floats], indicator: int, pair_days: float) -> "Evidence":
        cars, pairs, intervals, after, passes = [], [], [], [], 0
        for rows in segments:
            day, level = rows[:, DAY], rows[:, LEVELS + indicator]
            era = np.cumsum(rows[:, KIND] == TAMPING)
            car = np.flatnonzero((rows[:, KIND] == CAR) & ~np.isnan(level))
            onboard = np.flatnonzero((rows[:, KIND] == PASS) & ~np.isnan(level))
            passes += len(onboard)
            cars.append(level[car])
            steps = np.column_stack([np.diff(day[car]), np.diff(level[car])])
            intervals.append(steps[(np.diff(era[car]) == 0) & (steps[:, 0] >= REPEAT_RUN_DAYS)])
            after.append(level[car[np.diff(era[car], prepend=0) > 0]])
            if len(onboard):
                around = np.searchsorted(onboard, car)[:, None] + [-1, 0]
                near = onboard[around.clip(0, len(onboard) - 1)]
                apart = np.abs(day[near] - day[car, None])
                apart[era[near] != era[car, None]] = np.inf
                nearest = near[np.arange(len(car)), apart.argmin(axis=1)]
                both = np.column_stack([level[car], level[nearest]])
                pairs.append(both[apart.min(axis=1) <= pair_days])
        return Evidence(
            np.concatenate(cars),
            passes,
            np.vstack([np.empty((0, 2)), *pairs]),
            np.vstack(intervals),
            np.concatenate(after),
        )

    def line(self) -> Line:
        car, onboard = self.pairs.T
        kept: Booleans = np.ones(len(car), dtype=bool)
        for _ in range(4):
            centred = car[kept] - car[kept].mean()
            leverage = float(centred @ centred) + 1e-12
            slope = float(centred @ onboard[kept]) / leverage
            intercept = float((onboard[kept] - slope * car[kept]).mean())
            residuals = onboard - slope * car - intercept
            sd = max(float(residuals[kept].std(ddof=2)), SMALLEST_SD)
            kept = np.abs(residuals - np.median(residuals)) <= 3.5 * _robust_sd(residuals)
        return Line(slope, intercept, sd, slope * leverage**0.5 / sd)


def first_guess(evidence: Sequence[Evidence], tracked: Booleans, read: Booleans) -> Parameters:
    """From medians, which tamping that is not on record hardly moves."""
    # For an indicator that is left out, any valid numbers do.
    mean, sd, tamped = np.ones(2), np.ones(2), np.ones(2)
    drift, wander = np.zeros(2), np.full(2, 0.01)
    slope, bias, error = np.ones(2), np.zeros(2), np.ones(2)
    for i, each in enumerate(evidence):
        if tracked[i]:
            days, rise = each.intervals.T
            mean[i], sd[i] = each.car.mean(), max(float(each.car.std()), 0.1)
            drift[i] = np.median(rise / days)
            wander[i] = _robust_sd((rise - drift[i] * days) / np.sqrt(days), SMALLEST_SD / 20)
            after = each.after_tamping
            tamped[i] = np.median(after) if len(after) > 2 else np.quantile(each.car, 0.1)
        if read[i]:
            line = each.line()
            slope[i], bias[i], error[i] = line.slope, line.intercept, line.residual_sd
    return Parameters(
        prior_mean=mean,
        prior_covariance=np.diag(sd**2),
        drift_per_day=drift,
        diffusion_per_day=np.diag(wander**2),
        tamped_mean=tamped,
        tamped_covariance=covariance(ASSUMED_TAMPED_SD, ASSUMED_TAMPED_SD),
        sensitivity=np.diag(slope),
        bias=bias,
        noise_covariance=np.diag(error**2),
        drift_covariance=np.diag((drift / 3) ** 2 + wander**2 / 3000),
        offset_covariance=np.diag(error**2 / 2),
        offset_renewal_per_day=1 / 2000,
        offset_kept=0.7,
    )


def network_spread(segments: Sequence[Floats], guess: Parameters) -> tuple[Floats, Floats]:
    """The prior for a segment never seen: all the car's values, widened if segments are few."""
    levels = np.vstack([rows[rows[:, KIND] == CAR, LEVELS:COUNTS] for rows in segments])
    both = levels[~np.isnan(levels).any(axis=1)]
    varied = len(both) > 10 and both.std(axis=0).min() > SMALLEST_SD
    correlation = float(np.asarray(np.corrcoef(both.T))[0, 1].clip(-0.9, 0.9)) if varied else 0.0
    top_sd, align_sd = np.sqrt(np.diag(guess.prior_covariance) + 1 / len(segments))
    return guess.prior_mean, covariance(top_sd, align_sd, correlation)


def _robust_sd(values: Floats, least: float = SMALLEST_SD) -> float:
    return max(1.4826 * float(np.median(np.abs(values - np.median(values)))), least)
