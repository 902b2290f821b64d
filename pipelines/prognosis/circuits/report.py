"""What is told of a section: its diagnosis, its remaining life, its flags and its alarms."""

import math

import numpy as np

from pipelines.prognosis.circuits import diagnosis
from pipelines.prognosis.circuits.curves import READINGS, WEATHER, Curves, fit_curves
from pipelines.prognosis.circuits.forecast import Surroundings, forecast
from pipelines.prognosis.circuits.grid import BLOCKS_PER_DAY, DAY_S
from pipelines.prognosis.circuits.models import OTHER_TRACK, OWN, SAME_TRACK
from pipelines.prognosis.circuits.results import (
    GRADUAL,
    SILENT,
    Circuit,
    CircuitAlarm,
    CircuitFlag,
    Fault,
    Life,
)
from pipelines.prognosis.circuits.section import Section

UNSTEADY = 0.15
"""Of the margin."""


def report(
    section: Section, slot: int, elapsed_s: float, index: int, routine: bool
) -> list[Circuit | CircuitAlarm]:
    """The alarms; and the diagnosis, if it is `routine` or news."""
    state, curves = section.state, None
    flags = _flags(section, elapsed_s)
    silent = bool(flags & SILENT)
    if state.lasting.total > 0.02:
        scatter, today = state.scatters[state.gauged], elapsed_s / DAY_S
        today = state.last_read_s / DAY_S if silent else today
        curves = fit_curves(state.history, today, scatter, section.settings)
    disturbed = state.dips.probability(slot, section.settings.quiet_days)
    chances = diagnosis.probabilities(state.lasting, curves, disturbed, state.alarms.fault)
    fault = max(chances, key=chances.__getitem__)

    life, intensity, age_days = Life(), max(state.lasting.intensity, 0), 0.0
    growing = fault in GRADUAL or state.lasting.total - state.lasting.abrupt > 0.5
    if growing and not (curves and curves.fits):
        flags.add(CircuitFlag.POOR_FIT)
    elif fault in GRADUAL and curves and not silent:
        weights = curves.weights[GRADUAL.index(fault)]
        intensity = float(weights @ curves.loss / weights.sum()) / curves.limit
        life, age_days = _life(section, curves, chances), curves.age_days
        if None in (life.remaining_life_high_days, life.first_failure_high_days):
            flags.add(CircuitFlag.BEYOND_HORIZON)
    now = Circuit(
        elapsed_s=elapsed_s,
        flags=frozenset(flags),
        section=section.name,
        index=index,
        fault=fault.value,
        probabilities={f"p_{name}": each for name, each in chances.items()},
        current_a=None if silent else state.current_a,
        healthy_current_a=state.baseline.level_a if state.baseline else None,
        failure_current_a=section.failure_a,
        intensity=intensity if state.belief and not silent else None,
        life=life,
    )
    alarms = state.alarms.judge_silence(now, state.last_read_s)
    if state.repair_to_tell:
        alarms += state.alarms.clear(now, state.repair_to_tell)
    if not silent:
        alarms += state.alarms.judge(now, age_days)
    news = alarms or fault != state.fault
    state.fault, state.repair_to_tell = fault.value, None
    return [now, *alarms] if routine or news else []


def _life(section: Section, curves: Curves, chances: dict[Fault, float]) -> Life:
    state = section.state
    assert state.baseline
    recent = state.history[-10 * BLOCKS_PER_DAY :]
    around = Surroundings(
        weather=state.history[:, WEATHER],
        daily_dip=float(1 - state.baseline.daily.min()) * section.scale,
        noise_sd=math.sqrt(state.scatters[state.gauged].white[OWN, OWN]),
        season_sd=section.settings.season_share,
        readings_per_day=float(recent[:, READINGS].mean()) * BLOCKS_PER_DAY,
    )
    gradual = np.array([chances[each] for each in GRADUAL])
    return forecast(curves, gradual, around, section.settings.runs)


def _flags(section: Section, elapsed_s: float) -> set[CircuitFlag]:
    state, watching = section.state, section.state.belief is not None
    silent = state.current_a is None or elapsed_s - state.last_read_s >= DAY_S
    occupied = state.last_occupied_s is not None and elapsed_s - state.last_occupied_s < DAY_S
    lacking = np.logical_and(np.isnan(state.history[-BLOCKS_PER_DAY:]).all(axis=0), watching)
    unsteady = state.baseline and state.baseline.change_a > UNSTEADY * section.margin_a
    applies = {
        CircuitFlag.LEARNING: not watching,
        CircuitFlag.REPAIRED: state.repaired_slot is not None,
        CircuitFlag.NO_MARGIN: state.no_margin,
        CircuitFlag.OCCUPIED: silent and occupied,
        CircuitFlag.NO_READINGS: silent and not occupied,
        CircuitFlag.NO_RAIN: watching and not state.gauged,
        CircuitFlag.NO_SAME_TRACK: lacking[SAME_TRACK],
        CircuitFlag.NO_OTHER_TRACK: lacking[OTHER_TRACK],
        CircuitFlag.UNSTEADY_LEARNING: unsteady,
    }
    return {flag for flag, true in applies.items() if true}
