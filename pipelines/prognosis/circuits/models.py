"""The thirteen models of the thesis's table 4-1 and figure 4-3.

The three signals are the losses of the section, of its track and of the other tracks, once the
daily cycle and the gauged rain are taken out. They are in shares of the section's margin, so
that a fault of intensity 1 is a failure. Time is in days.
"""

import math
from enum import IntEnum

import numpy as np

from pipelines.circuit_layout import CircuitSettings
from pipelines.inputs import Floats
from pipelines.prognosis.circuits.grid import SLOT_DAYS
from pipelines.prognosis.circuits.imm import Bank, Belief
from pipelines.prognosis.circuits.learning import Scatter

OWN, SAME_TRACK, OTHER_TRACK = range(3)
# The first three states are the slow drift of each signal.
DRIFTS = slice(0, 3)
WETNESS, INTENSITY, RATE = 3, 4, 5
STATES = 6


class Mode(IntEnum):
    HEALTHY = 0
    JOINT_LINEAR = 1
    JOINT_EXPONENTIAL = 2
    OBJECT = 3
    MECHANICAL = 4
    DISTURBANCE = 5
    BALLAST_LINEAR = 6
    BALLAST_EXPONENTIAL = 7
    TRACK_LINEAR = 8
    TRACK_EXPONENTIAL = 9
    STEP = 10
    RATE_STEP = 11
    TRACK_RATE_STEP = 12


ABRUPT = [Mode.OBJECT, Mode.STEP]
LOCAL = [
    *(Mode.JOINT_LINEAR, Mode.JOINT_EXPONENTIAL, Mode.MECHANICAL),
    *(Mode.BALLAST_LINEAR, Mode.BALLAST_EXPONENTIAL, Mode.RATE_STEP),
]
TRACK_WIDE = [Mode.TRACK_LINEAR, Mode.TRACK_EXPONENTIAL, Mode.TRACK_RATE_STEP]
_GROWING = LOCAL[:-1] + TRACK_WIDE[:-1]

# How many times a fault's rate grows by e between onset and failure: mean and deviation.
MILD, STEEP = (2.2, 0.9), (5.5, 1.2)
DRIFT_DAYS = 200
OWN_DRIFT = 0.4
"""Of one signal, as a multiple of the drift that they share."""
STEP_SD = 0.4
GATE_SD = 5
# Probabilities per slot.
ONSET, SPIKE, CHANGE_OF_SHAPE, FLOOR = 1e-6, 1e-3, 1e-6, 1e-12


def _drift(settings: CircuitSettings) -> Floats:
    return (1.4 * settings.season_share) ** 2 * (1 + OWN_DRIFT**2 * np.eye(3))


def bank_for(scatter: Scatter, settings: CircuitSettings) -> Bank:
    count = len(Mode)
    dynamics, noise = np.zeros((2, count, STATES, STATES))
    observation = np.zeros((count, 3, STATES))

    sizes, axes = np.linalg.eigh(scatter.wet)
    loading = axes[:, -1] * math.copysign(math.sqrt(sizes[-1]), axes[:, -1].sum())
    drift_kept = math.exp(-SLOT_DAYS / DRIFT_DAYS)
    wetness_kept = math.exp(-SLOT_DAYS / scatter.drying_days)
    dynamics[:, DRIFTS, DRIFTS] = drift_kept * np.eye(3)
    noise[:, DRIFTS, DRIFTS] = (1 - drift_kept**2) * _drift(settings)
    dynamics[:, WETNESS, WETNESS] = wetness_kept
    noise[:, WETNESS, WETNESS] = 1 - wetness_kept**2
    observation[:, :, DRIFTS], observation[:, :, WETNESS] = np.eye(3), loading
    # Wetness that the signals do not share has no state. It lasts, so it counts several times.
    unshared = scatter.wet - np.outer(loading, loading)
    measurement = np.tile(scatter.white + 8 * unshared, (count, 1, 1))

    faulty = ABRUPT + LOCAL + TRACK_WIDE
    dynamics[faulty, INTENSITY, INTENSITY] = observation[faulty, OWN, INTENSITY] = 1
    observation[TRACK_WIDE, SAME_TRACK, INTENSITY] = 1
    # Ballast does not foul equally along a track.
    noise[TRACK_WIDE, SAME_TRACK, SAME_TRACK] += 0.003**2 * SLOT_DAYS
    joint, mechanical, ballast = (
        math.sqrt(math.prod(days))
        for days in (
            settings.insulated_joint_days,
            settings.mechanical_defect_days,
            settings.ballast_degradation_days,
        )
    )
    for mode, days, steepness in (
        (Mode.JOINT_LINEAR, joint, 0),
        (Mode.JOINT_EXPONENTIAL, joint, MILD[0]),
        (Mode.MECHANICAL, mechanical, STEEP[0]),
        (Mode.BALLAST_LINEAR, ballast, 0),
        (Mode.BALLAST_EXPONENTIAL, ballast, MILD[0]),
        (Mode.TRACK_LINEAR, ballast, 0),
        (Mode.TRACK_EXPONENTIAL, ballast, MILD[0]),
    ):
        dynamics[mode, INTENSITY, RATE] = SLOT_DAYS
        dynamics[mode, RATE, RATE] = math.exp(steepness / days * SLOT_DAYS)
        noise[mode, RATE, RATE] = (1 + steepness / 3) ** 2 / days**3 * SLOT_DAYS
    noise[Mode.STEP, INTENSITY, INTENSITY] = STEP_SD**2
    noise[Mode.RATE_STEP, RATE, RATE] = joint**-2
    noise[Mode.TRACK_RATE_STEP, RATE, RATE] = ballast**-2
    along_track = np.array([1, 1, 0])
    measurement[Mode.DISTURBANCE] += STEP_SD**2 * (
        np.outer(along_track, along_track) + 0.1 * np.diag(along_track)
    )
    return Bank(dynamics, noise, observation, measurement, _switching(), GATE_SD)


def _switching() -> Floats:
    chance = np.zeros((len(Mode), len(Mode)))
    exponential = [Mode.JOINT_EXPONENTIAL, Mode.BALLAST_EXPONENTIAL, Mode.TRACK_EXPONENTIAL]
    onsets = [Mode.STEP, Mode.RATE_STEP, Mode.TRACK_RATE_STEP, Mode.MECHANICAL, *exponential]
    chance[Mode.HEALTHY, onsets] = ONSET
    chance[Mode.HEALTHY, Mode.DISTURBANCE] = SPIKE
    chance[Mode.DISTURBANCE, Mode.HEALTHY] = 0.6
    chance[Mode.STEP, Mode.OBJECT] = chance[Mode.TRACK_RATE_STEP, Mode.TRACK_LINEAR] = 1
    chance[Mode.RATE_STEP, [Mode.JOINT_LINEAR, Mode.BALLAST_LINEAR]] = 0.5
    # The thesis lets no fault become another. A mode that is wrongly in the lead must be able to.
    chance[np.ix_(_GROWING, _GROWING)] = CHANGE_OF_SHAPE
    chance[Mode.OBJECT, onsets] = ONSET
    chance[[Mode.OBJECT, *_GROWING], Mode.STEP] = ONSET
    chance[[Mode.OBJECT, *_GROWING], Mode.HEALTHY] = FLOOR
    np.fill_diagonal(chance, 0)
    np.fill_diagonal(chance, 1 - chance.sum(axis=1))
    return chance


def unsettled(belief: Belief, signal: int) -> Belief:
    """For a signal that is now the median of other sections, whose drift is another."""
    covariances = belief.covariances.copy()
    covariances[:, signal, signal] += STEP_SD**2
    return Belief(belief.log_probabilities, belief.means, covariances)


def first_belief(settings: CircuitSettings, intensity: float = 0.0) -> Belief:
    """Healthy; or with an intensity, any lasting fault."""
    probabilities = np.full(len(Mode), FLOOR)
    means, covariances = np.zeros((len(Mode), STATES)), np.zeros((len(Mode), STATES, STATES))
    covariances[:, DRIFTS, DRIFTS], covariances[:, WETNESS, WETNESS] = _drift(settings), 1
    if intensity:
        probabilities[[Mode.OBJECT, *_GROWING]], means[:, INTENSITY] = 1, intensity
        covariances[:, INTENSITY, INTENSITY], covariances[:, RATE, RATE] = 0.02**2, 0.02**2
    else:
        probabilities[Mode.HEALTHY] = 1
    return Belief(np.log(probabilities / probabilities.sum()), means, covariances)
