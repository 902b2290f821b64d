"""Fits the roughness filter to a log: its contact stiffness, and its input noise."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from drivers.files.profile import read_survey
from drivers.interface import InputError
from drivers.replay import ReplayOptions
from edge.messages import Record, tidy
from pipelines.analysis import Analysis
from pipelines.inputs import AXLES, Floats
from pipelines.intake.framer import grid_rate_hz
from pipelines.results import Output, ProfilePiece
from pipelines.roughness import l_curve, stiffness
from pipelines.roughness.models import axle_of, side_of
from pipelines.roughness.observer import Observer, model_speed_mps, usable_channels
from pipelines.track.assessment import TrackStage
from pipelines.track.matching import SHORTEST_M, WINDOW_M, Match, matched
from pipelines.track.samples import Samples
from pipelines.track.stretch import Run
from railmon.runs import open_log

LONGEST_STRETCH_M = 10_000.0
L_CURVE_M = (400.0, 3000.0)
# A result less sure than this would be no better than a guess.
WORST_RELATIVE_SD = 0.35
Z_95 = 1.96


@dataclass(frozen=True)
class Fitted:
    records: list[Record]
    notes: list[str]


class AxleLog:
    """A log that is read afresh for each look at its best axle."""

    def __init__(
        self, path: Path, options: ReplayOptions, config: Path | None, show: Callable[[float], None]
    ):
        self.path, self._show = path, show
        self._open = partial(open_log, path, options, config)
        log = self._open()
        if len(log.runs) > 1:
            raise InputError(
                f"{path} has {len(log.runs)} streams. Copy the files of one to a new folder."
            )
        self.paths, self.notes = log.paths, log.notes
        self.settings, layout = log.runs[0].settings, log.runs[0].driver.layout
        self.rate_hz = grid_rate_hz(layout.rate_hz)
        if need := Analysis(layout, self.settings, "").lacking.get("roughness"):
            raise InputError(f"{path} gives no profile: that needs {need}.")
        fitted = usable_channels(self.settings.vehicle, layout.channels)
        by_axle = [tuple(name for name in fitted if axle_of(name) == axle) for axle in AXLES]
        self.channels = max(by_axle, key=len)

    def profile(self) -> tuple[Floats, Floats]:
        pieces = [each for each in self._outputs(None) if isinstance(each, ProfilePiece)]
        distance_m = np.concatenate([[], *(each.distance_m for each in pieces)])
        if len(distance_m) < 2:
            raise self.too_short(SHORTEST_M + WINDOW_M)
        return distance_m, np.concatenate([each.height_m for each in pieces])

    def samples(self, from_m: float, to_m: float) -> list[Run]:
        behind_m = self.settings.vehicle.behind_axle1_m(axle_of(self.channels[0]))
        samples = Samples(self.channels, behind_m, from_m - behind_m, to_m + behind_m)
        for _ in self._outputs(samples):
            if samples.finished:
                break
        return samples.runs()

    def too_short(self, needed_m: float) -> InputError:
        return InputError(
            f"{self.path} has no {needed_m:g} m of unbroken axle-box samples at 5 m/s or more. "
            "railmon replay names what is wrong with it."
        )

    def _outputs(self, track: TrackStage | None) -> Iterator[Output | None]:
        """With a None after each block."""
        run = self._open().runs[0]
        analysis = Analysis(run.driver.layout, self.settings, "", track=track)
        with closing(run.driver.blocks()) as blocks:
            for block in blocks:
                yield from analysis.push(block)
                self._show(run.share_read)
                yield None
        yield from analysis.finish()
        self.notes += [note for note in run.driver.notes() if note not in self.notes]


def fit_stiffness(log: AxleLog, reference: Path, shortest_wave_m: float | None) -> Fitted:
    vehicle = log.settings.vehicle
    if vehicle.state_space:
        raise InputError(
            "The stiffness inside vehicle.state_space cannot be changed. Calibrate without that "
            "table, with the wheelset's mass, and export the matrices again with the result."
        )
    known = read_survey(reference, with_alignment=False)
    match = matched(log.profile(), (known.distance_m, known.height_m))
    found = match and _stiffness(log, known.distance_m, known.height_m, match, shortest_wave_m)
    if not match or not found:
        raise InputError(
            f"No {SHORTEST_M + 20:g} m of {reference} matches the track in {log.path}. "
            "Check that both are of the same track, and that the profile's distance is in metres "
            "and its heights are positive upwards."
        )
    if not 0.7 < found.gain < 1.4:
        raise InputError(
            f"The track in {log.path} matches {reference}, but is far higher or lower. Check the "
            "units of the accelerations and of the profile, and that it has waves down to 3 m."
        )
    if found.relative_sd > WORST_RELATIVE_SD:
        raise InputError(
            f"{log.path} and {reference} leave the stiffness open: it is uncertain "
            f"by {100 * found.relative_sd:.0f} %. It shows only in waves "
            "that shake the wheel near 45 Hz, so use a faster or longer run, or a reference with "
            "shorter waves."
        )

    reach = np.exp(Z_95 * found.relative_sd)
    damping = found.damping_ns_per_m if found.damping_relative_sd <= WORST_RELATIVE_SD else None
    records = [
        _record("stiffness_step", distance_m=at_m, stiffness_n_per_m=value, relative_sd=sd)
        for at_m, value, sd in found.steps
    ]
    final = _record(
        "stiffness",
        contact_stiffness_n_per_m=found.n_per_m,
        contact_stiffness_low_n_per_m=found.n_per_m / reach,
        contact_stiffness_high_n_per_m=found.n_per_m * reach,
        contact_stiffness_sd_n_per_m=found.n_per_m * found.relative_sd,
        contact_damping_ns_per_m=damping,
        contact_damping_sd_ns_per_m=damping and damping * found.damping_relative_sd,
        initial_stiffness_n_per_m=vehicle.contact_stiffness_n_per_m,
        sensor_gain=found.gain,
        reference_shortest_wave_m=found.shortest_wave_m,
        offset_m=float(np.median(match.offsets_m[:9])),
        opposed=match.opposed,
        length_m=found.length_m,
        fit_before_percent=found.fit_before,
        fit_after_percent=found.fit_after,
    )
    return Fitted([*records, final], log.notes + known.notes)


def _stiffness(
    log: AxleLog, distance_m: Floats, height_m: Floats, match: Match, shortest_wave_m: float | None
) -> stiffness.Stiffness | None:
    from_m = match.ours_m[0] - WINDOW_M
    runs = log.samples(from_m, min(match.ours_m[-1] + WINDOW_M, from_m + LONGEST_STRETCH_M))
    sides = [side_of(name) ^ match.mirrored for name in log.channels]
    reference = distance_m, height_m[:, sides].mean(axis=1)
    vehicle = log.settings.vehicle
    return stiffness.calibrated(runs, log.rate_hz, reference, match, vehicle, shortest_wave_m)


def fit_input_noise(log: AxleLog) -> Fitted:
    runs = log.samples(0, LONGEST_STRETCH_M)
    run = max(runs, key=lambda each: np.ptp(each.distance_m), default=None)
    if run is None or np.ptp(run.distance_m) < L_CURVE_M[0]:
        raise log.too_short(L_CURVE_M[0])
    rows = run.distance_m < run.distance_m[0] + L_CURVE_M[1]
    run = Run(run.distance_m[rows], run.speed_mps[rows], run.acceleration_mps2[rows])
    vehicle = log.settings.vehicle
    speed_mps = model_speed_mps(vehicle, float(run.speed_mps.mean()))
    observer = Observer(vehicle, log.settings.roughness, log.channels, speed_mps)
    curve = l_curve.l_curve(observer, run, log.rate_hz)
    walks = l_curve.WALKS_M_PER_SQRT_S.tolist()
    records = [
        _record("l_curve", input_noise_m_per_sqrt_s=walk, residual_mps2=left, profile_change=change)
        for walk, left, change in zip(walks, curve.residuals_mps2, curve.changes, strict=True)
    ]
    final = _record(
        "input_noise",
        input_noise_m_per_sqrt_s=walks[curve.choice],
        corner_m_per_sqrt_s=walks[curve.corner],
        in_use_m_per_sqrt_s=observer.discrete(log.rate_hz)[1].input_sd * log.rate_hz**0.5,
        length_m=float(np.ptp(run.distance_m)),
    )
    return Fitted([*records, final], log.notes)


def _record(kind: str, **fields: float | None) -> Record:
    """Four figures of each value, since they span many orders; places to the usual decimals."""
    return {"kind": kind} | {
        name: tidy(name, value)
        if not isinstance(value, float) or name in ("distance_m", "offset_m") or np.isnan(value)
        else float(f"{value:.4g}")
        for name, value in fields.items()
    }
