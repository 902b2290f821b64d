"""Gathers frames into windows, counted from the first sample, and rates the ride in each."""

import math
from collections import deque

import numpy as np

from pipelines.inputs import Floats, Layout
from pipelines.intake.framer import Frame
from pipelines.position.path import Basis, Motion
from pipelines.results import Flag, Ride
from pipelines.ride import comfort, sperling
from pipelines.settings import RideSettings
from pipelines.track.rulers import Point

BODY_CHANNELS = ("body_x", "body_y", "body_z")
X, Y, Z = range(3)


class RideWindows:
    def __init__(self, layout: Layout, rate_hz: int, settings: RideSettings):
        self._settings = settings
        self._rate_hz = rate_hz
        self._axes = [axis for axis, name in enumerate(BODY_CHANNELS) if name in layout.channels]
        self._columns = [layout.channels.index(BODY_CHANNELS[axis]) for axis in self._axes]
        self._comfort: deque[tuple[int, Floats]] = deque(maxlen=comfort.MEAN_COMFORT_RECORDS)
        self._before: tuple[int, Floats] | None = None
        self._window: _Window | None = None

    def push(self, frame: Frame, motion: Motion, position: Point | None) -> list[Ride]:
        rides = []
        window_s = self._settings.window_s
        if self._window and frame.second >= self._window.start_s + window_s:
            rides.append(self._close(self._window, partial=False))
        if self._window is None:
            self._window = _Window(frame.second - frame.second % window_s, window_s, self._rate_hz)
        window = self._window
        first = (frame.second - window.start_s) * self._rate_hz
        window.filled = first + len(frame.acceleration_mps2)
        for axis, column in zip(self._axes, self._columns, strict=True):
            window.body_mps2[axis, first : window.filled] = frame.acceleration_mps2[:, column]
        window.flags.update(frame.faults[name] for name in BODY_CHANNELS if name in frame.faults)
        window.add(motion)
        off_middle_s = abs(frame.second - window.start_s - window_s / 2)
        if position and off_middle_s < window.off_middle_s:
            window.position, window.off_middle_s = position, off_middle_s
        if window.filled == window.body_mps2.shape[1]:
            rides.append(self._close(window, partial=False))
        return rides

    def finish(self) -> list[Ride]:
        window = self._window
        # A log that ends on a window's boundary overshoots it by a sample or two.
        if window is None or (window.filled < self._rate_hz and window.start_s > 0):
            return []
        return [self._close(window, partial=True)]

    def _close(self, window: "_Window", partial: bool) -> Ride:
        self._window = None
        body_mps2 = window.body_mps2[:, : window.filled] if partial else window.body_mps2
        length = body_mps2.shape[1]
        conditions = {
            Flag.PARTIAL: partial,
            Flag.GAP: window.samples < length,
            Flag.MISSING_CHANNEL: len(self._axes) < len(BODY_CHANNELS),
            Flag.TOO_SHORT: length < max(self._settings.record_s, comfort.RECORD_S) * self._rate_hz,
            Flag.LOW_RATE: self._rate_hz < sperling.LOWEST_RATE_HZ,
            Flag.NARROW_BAND: sperling.LOWEST_RATE_HZ <= self._rate_hz < 2 * sperling.HIGHEST_HZ,
            Flag.NO_SPEED: window.speed_samples < window.samples,
        }
        flags = window.flags | {flag for flag, holds in conditions.items() if holds}
        if Flag.LOW_RATE in flags:
            body_mps2 = np.full_like(body_mps2, np.nan)

        vertical, wz_vertical, vertical_s = self._indices(body_mps2[Z], "vertical")
        lateral, wz_lateral, lateral_s = self._indices(body_mps2[Y], "lateral")
        continuous = [each[np.isfinite(each)] for each in self._continuous(window, body_mps2)]
        rms = [float(np.sqrt(np.mean(each**2))) if len(each) else None for each in continuous]
        worst = [float(each.max()) if len(each) else None for each in continuous]
        recent = self._recent_comfort(window.start_s + length / self._rate_hz)
        has_speed = 2 * window.speed_samples >= window.samples
        lat, lon = window.position or (None, None)
        limits = self._settings.grade_limits
        return Ride(
            elapsed_s=float(window.start_s),
            flags=frozenset(flags),
            duration_s=length / self._rate_hz,
            measured_s=min(filter(None, [vertical_s, lateral_s]), default=0.0),
            start_m=window.start_m if has_speed else None,
            end_m=window.end_m if has_speed else None,
            speed_mps=window.speed_sum_mps / window.speed_samples if has_speed else None,
            sperling_vertical=vertical,
            sperling_lateral=lateral,
            grade_vertical=None if vertical is None else sperling.grade(vertical, limits),
            grade_lateral=None if lateral is None else sperling.grade(lateral, limits),
            wz_vertical=wz_vertical,
            wz_lateral=wz_lateral,
            ccx_mps2=rms[X],
            ccy_mps2=rms[Y],
            ccz_mps2=rms[Z],
            ccx_max_mps2=worst[X],
            ccy_max_mps2=worst[Y],
            ccz_max_mps2=worst[Z],
            n_mv=comfort.mean_comfort(np.array(recent)) if recent and None not in rms else None,
            n_mv_duration_s=float(len(recent) * comfort.RECORD_S),
            lat=lat,
            lon=lon,
        )

    def _records(self, values: Floats, record_s: int) -> Floats:
        length = record_s * self._rate_hz
        count = values.shape[-1] // length
        return values[..., : count * length].reshape(*values.shape[:-1], count, length)

    def _indices(
        self, values_mps2: Floats, axis: sperling.Axis
    ) -> tuple[float | None, float | None, float]:
        """Sperling's index, the classical Wz, and the seconds they rest on."""
        records = self._records(values_mps2, self._settings.record_s)
        whole = records[np.isfinite(records).all(axis=1)]
        if not len(whole):
            return None, None, 0.0
        return (
            sperling.sperling_index(whole, self._rate_hz, axis),
            sperling.classical_wz(whole, self._rate_hz, axis),
            float(len(whole) * self._settings.record_s),
        )

    def _continuous(self, window: "_Window", body_mps2: Floats) -> Floats:
        """Continuous comfort, a row per axis. Complete columns are kept for the mean comfort."""
        records = self._records(body_mps2, comfort.RECORD_S)
        values_mps2 = np.full(records.shape[:2], np.nan)
        if not records.size:
            return values_mps2
        lead_in = self._before[1] if self._before and self._before[0] == window.start_s else None
        for axis in self._axes:
            before = None if lead_in is None else lead_in[axis]
            values_mps2[axis] = comfort.continuous_comfort_mps2(
                records[axis], self._rate_hz, "xyz"[axis], before
            )
        end_s = window.start_s + self._settings.window_s
        self._before = end_s, body_mps2[:, -records.shape[2] :].copy()
        for index, column in enumerate(values_mps2.T):
            if np.isfinite(column).all():
                self._comfort.append((window.start_s + index * comfort.RECORD_S, column))
        return values_mps2

    def _recent_comfort(self, end_s: float) -> list[Floats]:
        oldest_s = end_s - (comfort.MEAN_COMFORT_RECORDS + 1) * comfort.RECORD_S
        return [values for start_s, values in self._comfort if start_s > oldest_s]


class _Window:
    def __init__(self, start_s: int, length_s: int, rate_hz: int):
        self.start_s = start_s
        self.body_mps2 = np.full((len(BODY_CHANNELS), length_s * rate_hz), np.nan, np.float32)
        self.filled = 0
        self.samples = 0
        self.flags: set[Flag] = set()
        self.speed_samples = 0
        self.speed_sum_mps = 0.0
        self.start_m = 0.0
        self.end_m = 0.0
        self.position: Point | None = None
        self.off_middle_s = math.inf

    def add(self, motion: Motion) -> None:
        if not self.samples:
            self.start_m = float(motion.distance_m[0])
        self.end_m = float(motion.distance_m[-1])
        self.samples += len(motion.basis)
        if motion.worst_basis == Basis.MEASURED:
            self.speed_samples += len(motion.basis)
            self.speed_sum_mps += motion.mean_mps * len(motion.basis)
            return
        known = motion.basis != Basis.UNKNOWN
        self.speed_samples += int(known.sum())
        self.speed_sum_mps += float(motion.speed_mps[known].sum())
        if (motion.basis[known] != Basis.MEASURED).any():
            self.flags.add(Flag.DEAD_RECKONED)
