"""The state of one segment, as a pure function of the model and the segment's history.

After Truong-Ba et al., "Sensor Fusion for Track Geometry Monitoring". The history is put in one
order and its repeats dropped, so it makes no difference how or when the observations arrived.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pipelines.fusion import kernel, mixture
from pipelines.fusion.events import Booleans, Findings, examine
from pipelines.fusion.kernel import COLUMNS, COUNTS, DAY, KIND, LEVELS, SPAN, Integers
from pipelines.fusion.settings import FusionSettings
from pipelines.fusion_model import FusionModel, Parameters, covariance
from pipelines.history import INDICATORS, SECONDS_PER_DAY, History, Source
from pipelines.inputs import Floats
from pipelines.results import Flag

# How long `likely_maintenance` stays on a segment's states, unless a tamping is put on record.
FLAGGED_DAYS = 30.0
DEFAULT_SETTINGS = FusionSettings()
_BAND_FIELDS = [f"{name}{end}_mm" for name in INDICATORS for end in ("", "_low", "_high")]
_DAYS_FIELDS = ("days_to_limit", "days_to_limit_low", "days_to_limit_high")
_NO_LIMITS = dict.fromkeys(
    ("top6_limit_mm", "align10_limit_mm", "limit_probability", "limiting", *_DAYS_FIELDS)
)
_NO_LIKELIHOODS = np.empty((0, 0))

# Assumed, not fitted: a prior that spans new to worn-out track, slow decay, and a bogie that
# follows the track to within a factor of two or so. Most of that error is the same at each pass,
# so that no number of passes can stand in for a calibration.
_ASSUMED = Parameters(
    prior_mean=np.log([3.0, 3.0]),
    prior_covariance=covariance(1.5, 1.5, 0.3),
    drift_per_day=np.array([0.3, 0.15]) / 365,
    diffusion_per_day=covariance(0.3, 0.3, 0.3) / 365,
    tamped_mean=np.log([2.0, 2.0]),
    tamped_covariance=covariance(0.6, 0.6, 0.3),
    sensitivity=np.eye(2),
    bias=np.zeros(2),
    noise_covariance=covariance(0.4, 0.5) / 4,
    offset_covariance=covariance(0.4, 0.5) * 3 / 4,
)
DEFAULT_MODEL = FusionModel(_ASSUMED, (_ASSUMED,), calibrated=False)


@dataclass(frozen=True)
class Estimate:
    unix_s: float
    flags: frozenset[Flag]
    values: dict[str, Any]
    """The fields of a `state` record, from `top6_mm` on."""


def every_state(
    model: FusionModel, history: History, settings: FusionSettings = DEFAULT_SETTINGS
) -> list[Estimate]:
    """After each row of `history.ordered()`, from that row and those before it."""
    rows = rows_of(model, history.ordered())
    return estimates(model, rows, examine(model.packed_best, rows), np.arange(len(rows)), settings)


def final_state(
    model: FusionModel, history: History, settings: FusionSettings = DEFAULT_SETTINGS
) -> Estimate:
    """The last of `every_state`. The history must not be empty."""
    rows = rows_of(model, history.ordered())
    last = np.array([len(rows) - 1])
    return estimates(model, rows, examine(model.packed_best, rows), last, settings)[0]


def forecast(
    model: FusionModel,
    history: History,
    days_ahead: Sequence[float],
    settings: FusionSettings = DEFAULT_SETTINGS,
) -> list[Estimate]:
    """The states so many days after the last observation, if nobody tamps. The days must rise."""
    rows = rows_of(model, history.ordered())
    if (np.diff(days_ahead, prepend=0) < 0).any():
        raise ValueError("the days ahead must rise from 0 or more")
    asked = len(rows) + np.arange(len(days_ahead))
    rows = np.vstack([rows, questions(rows[-1, DAY] + np.asarray(days_ahead))])
    return estimates(model, rows, examine(model.packed_best, rows), asked, settings)


def assumed_state(model: FusionModel, values_mm: Floats) -> Estimate:
    """`final_state` of one pass under an uncalibrated model, which has one draw.

    In closed form, so that a run with no route never waits for the kernel to compile.
    """
    best, seen = model.best, values_mm > 0
    weights = best.sensitivity[seen]
    error = (best.noise_covariance + best.offset_covariance)[np.ix_(seen, seen)]
    shared = weights @ best.prior_covariance
    gain = np.linalg.solve(shared @ weights.T + error, shared).T
    surprise = np.log(values_mm[seen]) - weights @ best.prior_mean - best.bias[seen]
    mean, sd = (
        best.prior_mean + gain @ surprise,
        np.diag(best.prior_covariance - gain @ shared) ** 0.5,
    )
    bands_mm = np.where(seen[:, None], np.exp(mean[:, None] + np.outer(sd, mixture.SCORES)), np.nan)
    flags = frozenset(() if seen.all() else [Flag.NOT_OBSERVED])
    return Estimate(0.0, flags, _named(bands_mm) | {"calibrated": False} | _NO_LIMITS)


def rows_of(model: FusionModel, ordered: History) -> Floats:
    """In the kernel's form, without the values that this model cannot use."""
    rows = np.ones((len(ordered), COLUMNS))
    rows[:, DAY], rows[:, KIND], rows[:, SPAN] = ordered.unix_s / SECONDS_PER_DAY, ordered.source, 0
    rows[:, LEVELS:COUNTS] = np.log(ordered.values_mm)
    return usable(model, rows)


def usable(model: FusionModel, rows: Floats) -> Floats:
    """Blanks, in place, the values that this model cannot use."""
    for i in range(2):
        if not model.tracked[i]:
            rows[:, LEVELS + i] = np.nan
        elif not model.read[i]:
            rows[rows[:, KIND] == Source.ONBOARD, LEVELS + i] = np.nan
    return rows


def questions(days: Floats) -> Floats:
    """Rows that observe nothing, at which to ask for the state."""
    rows = np.full((len(days), COLUMNS), np.nan)
    rows[:, DAY], rows[:, KIND] = days, kernel.QUESTION
    return rows


def moments_of(packed: Floats, rows: Floats, asked: Integers) -> Floats:
    """The plain filter's belief, in each lane of `packed`, after each row asked for."""
    slots = np.full(len(rows), -1)
    slots[asked] = np.arange(len(asked))
    moments = np.empty((len(asked), 5, 4, packed.shape[2]))
    kernel.run(packed, rows, slots, moments, _NO_LIKELIHOODS)
    return moments


def moments_as_known(
    model: FusionModel, rows: Floats, findings: Findings, asked: Integers
) -> Floats:
    """Each with only the events that were known by then."""
    pieces: list[Floats] = [np.empty((0, 5, 4, len(model.draws)))]
    for first, end in pairwise([0, *(each.known_at for each in findings.events), len(rows)]):
        if len(these := asked[(asked >= first) & (asked < end)]):
            amended, places = findings.amended(rows, end)
            pieces.append(moments_of(model.packed_draws, amended, places[these]))
    return np.concatenate(pieces)


def estimates(
    model: FusionModel, rows: Floats, findings: Findings, asked: Integers, settings: FusionSettings
) -> list[Estimate]:
    """The states after the rows asked for, which must rise."""
    moments = moments_as_known(model, rows, findings, asked)
    tamped = rows[:, KIND] == Source.TAMPING
    known = ~np.isnan(rows[:, LEVELS:COUNTS])
    if model.calibrated:
        known[tamped] = model.tracked
    known = np.logical_or.accumulate(known)[asked]
    maintained, wild = np.zeros(len(rows), dtype=bool), findings.wild_at_first.copy()
    for event in findings.events:
        since = slice(event.known_at, None)
        wild[event.known_at] = findings.wild[event.known_at]
        recent = rows[since, DAY] <= rows[event.known_at, DAY] + FLAGGED_DAYS
        if event.improved:
            maintained[since] |= recent & ~np.logical_or.accumulate(tamped[since])

    bands_mm = np.where(known[:, :, None], np.exp(mixture.bands(moments).clip(max=50)), np.nan)
    found = []
    for n, (row, limits) in enumerate(
        zip(asked.tolist(), _limits(model, moments, known, settings), strict=True)
    ):
        values = _named(bands_mm[n])
        raised = (
            (Flag.NOT_OBSERVED, None in values.values()),
            (Flag.LIKELY_MAINTENANCE, maintained[row]),
            (Flag.WILD_PASS, wild[row]),
        )
        found.append(
            Estimate(
                round(float(rows[row, DAY]) * SECONDS_PER_DAY, 3),
                frozenset(flag for flag, is_raised in raised if is_raised),
                values | {"calibrated": model.calibrated} | limits,
            )
        )
    return found


def _named(bands_mm: Floats) -> dict[str, Any]:
    named = zip(_BAND_FIELDS, bands_mm.ravel().tolist(), strict=True)
    return {name: None if math.isnan(value) else value for name, value in named}


def _limits(
    model: FusionModel, moments: Floats, known: Booleans, settings: FusionSettings
) -> list[dict[str, Any]]:
    """Null from an assumed model, whose forecast would be a guess that looks like a result."""
    limits_mm = (settings.top6_limit_mm, settings.align10_limit_mm)
    found: list[dict[str, Any]] = [_NO_LIMITS] * len(moments)
    cases = known[:, 0] + 2 * known[:, 1]
    for case in set(cases.tolist()) - {0} if model.calibrated else ():
        these = np.flatnonzero(cases == case)
        limits = np.where(known[these[0]], np.log(limits_mm), math.inf)
        figures = mixture.outlook(moments[these], model.packed_draws, limits)
        for n, probability, days, firsts in zip(these, *(f.tolist() for f in figures), strict=True):
            within = [each if each <= settings.horizon_days else None for each in days]
            found[n] = {
                "top6_limit_mm": limits_mm[0] if case & 1 else None,
                "align10_limit_mm": limits_mm[1] if case & 2 else None,
                "limit_probability": probability,
                "limiting": None if within[1] is None else INDICATORS[firsts[1] > firsts[0]],
                **dict(zip(_DAYS_FIELDS, within, strict=True)),
            }
    return found
