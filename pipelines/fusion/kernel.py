"""The compiled Kalman filter: equations 7 to 12 of Truong-Ba et al.

The state has six parts: the two levels, the segment's own drift less the network's, and the
offset with which every pass reads this segment. The last four stay at zero in the paper's model.
Every array's last axis is a lane. Lanes run side by side through the same rows, and are posterior
draws, trial parameters or rival explanations, as the caller likes. The loops are written out
because array expressions take several times as long to compile.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pipelines.history import Source
from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

Integers = NDArray[np.int64]

# The columns of a row. One row may stand for the mean of COUNT passes spread over SPAN days.
DAY, KIND, LEVELS, COUNTS, SPAN, COLUMNS = 0, 1, 2, 4, 6, 7
TAMPING, PASS, CAR = int(Source.TAMPING), int(Source.ONBOARD), int(Source.TRC)
# A step of unknown size; only a question, which changes nothing; the start of another segment.
JUMP, QUESTION, BEGIN = 3, 4, 5

# The rows of `Parameters.packed`.
PRIOR, PRIOR_COV, DRIFT, DIFFUSION, TAMPED, TAMPED_COV = 0, 1, 3, 4, 6, 7
SENSITIVITY, BIAS, NOISE, DRIFT_COV, OFFSET_COV, OFFSET_LIFE = 9, 11, 12, 14, 16, 18

# A belief is the covariance, a row for the mean, and a row with each level's last car day.
OWN_DRIFT, OFFSET, SIZE = 2, 4, 6
MEAN, CAR_DAY, BELIEF_ROWS = 6, 7, 8
# The rows of the work space: one reading's weights on the state, and so on.
WEIGHTS, GAIN, READING, VARIANCE, MISFIT, SPREAD, WORK_ROWS = 0, 6, 12, 13, 14, 15, 16

JUMP_VARIANCE, JUMP_COVARIANCE = 1.0, 0.5
# Two runs of the car this close differ by its own error, which must not be taken for drift.
REPEAT_RUN_DAYS = 3.0


@compiled
def begin(belief: Floats, model: Floats) -> None:
    for lane in range(belief.shape[2]):
        for i in range(BELIEF_ROWS):
            for j in range(SIZE):
                belief[i, j, lane] = -math.inf if i == CAR_DAY else 0.0
        for i in range(2):
            belief[MEAN, i, lane] = model[PRIOR, i, lane]
            for j in range(2):
                belief[i, j, lane] = model[PRIOR_COV + i, j, lane]
                belief[OWN_DRIFT + i, OWN_DRIFT + j, lane] = model[DRIFT_COV + i, j, lane]
                belief[OFFSET + i, OFFSET + j, lane] = model[OFFSET_COV + i, j, lane]


@compiled
def _fade_offset(belief: Floats, model: Floats, lane: int, kept: float) -> None:
    for i in range(2):
        belief[MEAN, OFFSET + i, lane] *= kept
        for j in range(OFFSET):
            belief[OFFSET + i, j, lane] *= kept
            belief[j, OFFSET + i, lane] *= kept
        for j in range(2):
            renewed = (1 - kept * kept) * model[OFFSET_COV + i, j, lane]
            belief[OFFSET + i, OFFSET + j, lane] *= kept * kept
            belief[OFFSET + i, OFFSET + j, lane] += renewed


@compiled
def predict(belief: Floats, model: Floats, days: float) -> None:
    lanes = belief.shape[2]
    for i in range(2):
        for j in range(SIZE):
            for lane in range(lanes):
                belief[i, j, lane] += days * belief[OWN_DRIFT + i, j, lane]
    for i in range(2):
        for j in range(MEAN + 1):
            for lane in range(lanes):
                belief[j, i, lane] += days * belief[j, OWN_DRIFT + i, lane]
        for lane in range(lanes):
            belief[MEAN, i, lane] += days * model[DRIFT, i, lane]
            belief[0, i, lane] += days * model[DIFFUSION, i, lane]
            belief[1, i, lane] += days * model[DIFFUSION + 1, i, lane]
    for lane in range(lanes):
        if model[OFFSET_LIFE, 0, lane] > 0:
            _fade_offset(belief, model, lane, math.exp(-days * model[OFFSET_LIFE, 0, lane]))


@compiled
def disturb(belief: Floats, model: Floats, lane: int, kind: float) -> None:
    """By a TAMPING or a JUMP."""
    for i in range(2):
        belief[CAR_DAY, i, lane] = -math.inf
        if kind == TAMPING:
            belief[MEAN, i, lane] = model[TAMPED, i, lane]
            for j in range(SIZE):
                belief[i, j, lane] = model[TAMPED_COV + i, j, lane] if j < 2 else 0.0
                belief[j, i, lane] = belief[i, j, lane]
        else:
            belief[i, i, lane] += JUMP_VARIANCE
            belief[i, 1 - i, lane] += JUMP_COVARIANCE
    if kind == TAMPING:
        _fade_offset(belief, model, lane, model[OFFSET_LIFE, 1, lane])


@compiled
def _update(belief: Floats, work: Floats) -> None:
    """By one scalar reading."""
    lanes = belief.shape[2]
    for i in range(SIZE):
        for lane in range(lanes):
            total = 0.0
            for j in range(SIZE):
                total += belief[i, j, lane] * work[WEIGHTS + j, lane]
            work[GAIN + i, lane] = total
    for lane in range(lanes):
        variance, error = work[VARIANCE, lane] + 1e-18, work[READING, lane]
        for i in range(SIZE):
            variance += work[WEIGHTS + i, lane] * work[GAIN + i, lane]
            error -= work[WEIGHTS + i, lane] * belief[MEAN, i, lane]
        variance = max(variance, 1e-18)
        work[READING, lane], work[VARIANCE, lane] = error / variance, 1 / variance
        work[MISFIT, lane] += error * error / variance
        work[SPREAD, lane] *= variance
    for i in range(SIZE):
        for lane in range(lanes):
            belief[MEAN, i, lane] += work[GAIN + i, lane] * work[READING, lane]
        for j in range(SIZE):
            for lane in range(lanes):
                shared = work[GAIN + i, lane] * work[GAIN + j, lane]
                belief[i, j, lane] -= shared * work[VARIANCE, lane]


@compiled
def observe(belief: Floats, model: Floats, row: Floats, work: Floats) -> None:
    """Leaves the squared normalised innovation in MISFIT, and its determinant in SPREAD."""
    lanes = belief.shape[2]
    for lane in range(lanes):
        work[MISFIT, lane], work[SPREAD, lane] = 0.0, 1.0
    for i in range(2):
        level = row[LEVELS + i]
        if math.isnan(level):
            continue
        for j in range(SIZE):
            for lane in range(lanes):
                work[WEIGHTS + j, lane] = 0.0
        if row[KIND] == CAR:
            repeat = row[DAY] - belief[CAR_DAY, i, 0] < REPEAT_RUN_DAYS
            if not repeat:
                for lane in range(lanes):
                    work[WEIGHTS + i, lane] = 1.0
                    work[READING, lane], work[VARIANCE, lane] = level, 0.0
                _update(belief, work)
            for lane in range(lanes):
                belief[MEAN, i, lane], belief[CAR_DAY, i, lane] = level, row[DAY]
                for j in range(SIZE):
                    belief[i, j, lane] = belief[j, i, lane] = 0.0
            continue

        for lane in range(lanes):
            top, align = model[SENSITIVITY + i, 0, lane], model[SENSITIVITY + i, 1, lane]
            # The mean of a Wiener process over a span is not quite its value in the middle.
            wander = (top * top + align * align) * model[DIFFUSION + i, i, lane] * row[SPAN] / 12
            work[WEIGHTS, lane], work[WEIGHTS + 1, lane] = top, align
            work[WEIGHTS + OFFSET + i, lane] = 1.0
            work[READING, lane] = level - model[BIAS, i, lane]
            work[VARIANCE, lane] = model[NOISE + i, i, lane] / row[COUNTS + i] + wander
        if i == 1 and not math.isnan(row[LEVELS]):
            # Take out the noise shared with Top6: then one at a time equals both at once.
            for lane in range(lanes):
                shared = model[NOISE, 1, lane] / max(row[COUNTS], row[COUNTS + 1])
                share = shared * row[COUNTS] / model[NOISE, 0, lane]
                work[WEIGHTS, lane] -= share * model[SENSITIVITY, 0, lane]
                work[WEIGHTS + 1, lane] -= share * model[SENSITIVITY, 1, lane]
                work[WEIGHTS + OFFSET, lane] = -share
                work[READING, lane] -= share * (row[LEVELS] - model[BIAS, 0, lane])
                work[VARIANCE, lane] -= share * shared
        _update(belief, work)


@compiled
def run(
    model: Floats, rows: Floats, slots: Integers, moments: Floats, log_likelihoods: Floats
) -> None:
    """Filter the rows, in order.

    After each row whose slot is not negative, `moments[slot]` takes the covariance of the levels
    and drifts (four rows) and their mean (a fifth). `log_likelihoods` has all rows or none.
    """
    lanes = model.shape[2]
    belief, work = np.empty((BELIEF_ROWS, SIZE, lanes)), np.empty((WORK_ROWS, lanes))
    for n in range(len(rows)):
        kind = rows[n, KIND]
        if n == 0 or kind == BEGIN:
            begin(belief, model)
        elif rows[n, DAY] > rows[n - 1, DAY]:
            predict(belief, model, rows[n, DAY] - rows[n - 1, DAY])
        if kind == PASS or kind == CAR:  # noqa: SIM109
            observe(belief, model, rows[n], work)
            if len(log_likelihoods):
                for lane in range(lanes):
                    fit = work[MISFIT, lane] + math.log(work[SPREAD, lane])
                    log_likelihoods[n, lane] = -fit / 2
        elif kind == TAMPING or kind == JUMP:  # noqa: SIM109
            for lane in range(lanes):
                disturb(belief, model, lane, kind)
        if slots[n] >= 0:
            for j in range(OFFSET):
                for lane in range(lanes):
                    for i in range(OFFSET):
                        moments[slots[n], i, j, lane] = belief[i, j, lane]
                    common = model[DRIFT, j - OWN_DRIFT, lane] if j >= OWN_DRIFT else 0.0
                    moments[slots[n], OFFSET, j, lane] = belief[MEAN, j, lane] + common
