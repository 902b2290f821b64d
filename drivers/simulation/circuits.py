"""Track circuit currents with known faults.

None of this is the diagnosis's model. Storms soak two stores of water, which saturate and dry
faster in summer; the gauge sees each storm imperfectly; temperature has seasons, spells and a
lopsided day; noise has heavy tails; and faults follow lines, exponentials or powers, unevenly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pipelines.inputs import Floats

FAULTS = (
    *("healthy", "insulated_joint", "conductive_object", "mechanical_defect"),
    *("electrical_disturbance", "ballast_degradation"),
)
DAYS_TO_FAILURE = {
    "insulated_joint": (40, 100),
    "mechanical_defect": (20, 50),
    "ballast_degradation": (250, 450),
}
TRACKS = {"A1": "A", "A2": "A", "B1": "B"}
START_UNIX_S = 1_767_225_600
WORST_INTENSITY = 1.3


@dataclass(frozen=True)
class Defect:
    """What is left as None is drawn."""

    section: str
    fault: str
    onset_day: float | None = None
    days_to_failure: float | None = None
    repair_day: float | None = None
    whole_track: bool | None = None
    """For ballast."""


@dataclass(frozen=True)
class CircuitRun:
    names: list[str]
    times_s: Floats
    rain: Floats
    """mm/h."""
    currents_a: Floats
    """A column for each section."""
    intensities: Floats
    """The truth: the share of each section's margin that its faults have taken."""
    failure_current_a: float


def simulate_circuits(
    defects: Sequence[Defect] = (),
    *,
    seed: int = 0,
    days: float = 730,
    tracks: Mapping[str, str] = TRACKS,
    samples_per_day: float = 50,
    failure_current_a: float | None = None,
    occupied_share: float = 0.0,
    missing_share: float = 0.0,
    start_s: float = START_UNIX_S,
) -> CircuitRun:
    """`tracks` gives each section's track. The seed draws the site as well as its weather."""
    site, faults, traffic = np.random.default_rng(seed).spawn(3)
    names, day = list(tracks), np.arange(round(days * samples_per_day)) / samples_per_day
    shape, step_days = (len(day), len(names)), 1 / samples_per_day
    drawn_a = float(np.round(np.exp(site.uniform(np.log(0.08), np.log(1.5))), 2))
    failure_a = failure_current_a or drawn_a
    levels_a = failure_a * site.uniform(1.7, 2.4) * site.uniform(0.95, 1.05, len(names))

    def each(low: float, high: float, spread: float = 0.2) -> Floats:
        """A value for the site, which differs a little between sections."""
        return site.uniform(low, high) * site.uniform(1 - spread, 1 + spread, len(names))

    summer = np.sin(2 * np.pi * (day / 365.25 + site.random()))
    rain, gauge = _storms(site, day, step_days)
    drying_days = site.uniform(0.4, 2.5)
    surface = _lagged(rain, drying_days, step_days) * (1 - 0.25 * summer)
    water = (surface + 0.4 * _lagged(rain, 5 * drying_days, step_days))[:, None] * each(0.7, 1.5)
    hour = 2 * np.pi * (day + site.random())
    sun = (np.exp(np.cos(hour)) - 1.27) / 1.2 * (1 + 0.2 * summer)
    healthy = (
        1
        - each(0.03, 0.09) * water / (1 + water)
        + each(0.004, 0.02, 0.3) * summer[:, None]
        + each(0.003, 0.012) * sun[:, None]
        + each(0.001, 0.003) * _spells(site, (len(day), 1), 5, step_days)
        + each(0.0005, 0.003) * _spells(site, shape, 60, step_days)
    )
    noise = each(0.002, 0.006) * site.standard_t(7, shape)
    noise += each(0.0005, 0.003) * site.standard_normal((len(day), 1))

    intensities = np.zeros(shape)
    for defect in defects:
        course, spreads = _course(faults, defect, day, step_days)
        for column, name in enumerate(names):
            if name == defect.section:
                intensities[:, column] += course
            elif spreads and tracks[name] == tracks[defect.section]:
                intensities[:, column] += course * faults.uniform(0.85, 1.1)
    currents_a = levels_a * (healthy + noise) - intensities * (levels_a - failure_a)
    shunted_a = 0.05 * failure_a * traffic.random(shape)
    currents_a = np.where(traffic.random(shape) < occupied_share, shunted_a, currents_a)
    currents_a[traffic.random(shape) < missing_share] = np.nan
    times_s = start_s + np.round(day * 86_400, 3)
    return CircuitRun(names, times_s, gauge, currents_a.round(4), intensities, failure_a)


def _lagged(values: Floats, days: float, step_days: float) -> Floats:
    kept = np.exp(-step_days / days)
    return np.asarray(scipy.signal.lfilter([1 - kept], [1, -kept], values, axis=0))


def _spells(
    random: np.random.Generator, shape: tuple[int, ...], days: float, step_days: float
) -> Floats:
    """Wanders about zero, with a deviation of one."""
    spread = float(np.sqrt(np.tanh(step_days / days / 2)))
    return _lagged(random.standard_normal(shape), days, step_days) / spread


def _storms(random: np.random.Generator, day: Floats, step_days: float) -> tuple[Floats, Floats]:
    """The rain on the track, and at the gauge."""
    rain, gauge = np.zeros((2, len(day)))
    start, apart_days = 0.0, random.uniform(1.5, 6)
    while (start := start + random.exponential(apart_days)) < len(day) * step_days:
        end = start + random.gamma(2, 0.12)
        during = slice(int(start / step_days), int(end / step_days) + 1)
        covered = np.minimum(day[during] + step_days, end) - np.maximum(day[during], start)
        falling = random.lognormal(0.2, 0.8) * np.maximum(covered, 0) / step_days
        rain[during] += falling
        gauge[during] += falling * random.lognormal(0, 0.25) * (random.random() > 0.05)
    return rain, gauge.round(2)


def _course(
    random: np.random.Generator, defect: Defect, day: Floats, step_days: float
) -> tuple[Floats, bool]:
    """The intensity, and whether the rest of the track has it too."""
    if defect.fault not in FAULTS:
        raise ValueError(f"{defect.fault!r} is none of {', '.join(FAULTS)}")
    onset_day = random.uniform(73, 219) if defect.onset_day is None else defect.onset_day
    active = (day >= onset_day) & (day < (defect.repair_day or np.inf))
    course, spreads = np.zeros(len(day)), False
    if defect.fault == "conductive_object":
        course[:] = random.uniform(0.2, 0.7)
    elif defect.fault == "electrical_disturbance":
        start, apart_days, spreads = onset_day, random.uniform(0.3, 3), True
        while start < day[-1]:
            first = int(np.ceil(start / step_days))
            length = max(round(random.exponential(0.03) / step_days), 1)
            course[first : first + length] = random.uniform(0.2, 0.7)
            start += random.exponential(apart_days)
    elif defect.fault != "healthy":
        days = defect.days_to_failure or random.uniform(*DAYS_TO_FAILURE[defect.fault])
        pace = np.exp(0.1 * _spells(random, day.shape, days / 8, step_days))
        lived = np.minimum(np.cumsum(pace * (day >= onset_day)) * step_days / days, 2)
        steep, form = defect.fault == "mechanical_defect", random.random()
        if form < 0.2:
            course = lived ** (random.uniform(3.5, 5) if steep else random.uniform(1.2, 2))
        elif steep or form < 0.6:
            bend = random.uniform(4, 7) if steep else random.uniform(1, 3.5)
            course = np.expm1(bend * lived) / np.expm1(bend)
        else:
            course = lived
        spreads = random.random() < 0.5 if defect.whole_track is None else defect.whole_track
        spreads &= defect.fault == "ballast_degradation"
    return np.minimum(course, WORST_INTENSITY) * active, spreads
