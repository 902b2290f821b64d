"""The default rules on the two Sperling indices, with a cause for each change."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import TypeAdapter

from pipelines.alarms import paper
from pipelines.alarms.causes import LONG_SEGMENTS, explain
from pipelines.alarms.changes.detector import Detector, Memory, windows_between
from pipelines.alarms.findings import Finding, Forecast, Observation
from pipelines.alarms.migration import migrated
from pipelines.alarms.places import OpenPlace
from pipelines.alarms.route import RouteWatch
from pipelines.alarms.wording import change_alarm
from pipelines.results import Alarm, Cause, Flag, Grounds, Ride, RideAlarm
from pipelines.ride.circumstances import Circumstances
from pipelines.segments import SEGMENT_M

SIGNALS = {
    "sperling_vertical": "The vertical ride index",
    "sperling_lateral": "The lateral ride index",
}
FORMAT = 2
# A unit's false alarms are shared out among the two indices and the places.
SHARES = 3
MOST_STANDING = 0.5
MOST_DOUBTFUL = 0.1
LONGEST_WAIT = 20
TOGETHER_WINDOWS = 5
FIRST_FORMAT = TypeAdapter(dict[str, paper.Memory])


@dataclass(frozen=True)
class Window:
    ride: Ride
    unix_s: float | None = None
    circumstances: Circumstances = field(default_factory=Circumstances)
    faulty_wheels: int = 0


@dataclass
class _Saved:
    format: int = FORMAT
    windows: int = 0
    signals: dict[str, Memory] = field(default_factory=dict)
    verdicts: dict[str, tuple[Cause, Grounds]] = field(default_factory=dict)
    """Of the open alarms."""
    places: list[OpenPlace] = field(default_factory=list)


_SAVED = TypeAdapter(_Saved)


class ChangeJudge:
    def __init__(
        self, false_alarms_per_1000_h: float, window_s: int, stream: str, route: RouteWatch
    ):
        self._stream, self._window_s, self._route = stream, window_s, route
        between = windows_between(false_alarms_per_1000_h, window_s)
        self._detectors = {signal: Detector(between) for signal in SIGNALS}
        self._verdicts: dict[str, tuple[Cause, Grounds]] = {}
        self._windows = 0

    def learnt(self) -> Any:
        memories = {signal: detector.memory for signal, detector in self._detectors.items()}
        saved = _Saved(FORMAT, self._windows, memories, self._verdicts, self._route.places.open)
        return _SAVED.dump_python(saved, mode="json")

    def restore(self, learnt: Any) -> None:
        if "format" not in learnt:
            old = FIRST_FORMAT.validate_python(learnt)
            saved = _Saved(signals={signal: migrated(memory) for signal, memory in old.items()})
        elif learnt["format"] == FORMAT:
            saved = _SAVED.validate_python(learnt)
        else:
            raise ValueError(f"its format is {learnt['format']}, and this railmon knows {FORMAT}")
        for signal, detector in self._detectors.items():
            detector.memory = saved.signals.get(signal, Memory())
        self._windows, self._verdicts = saved.windows, saved.verdicts
        self._route.places.open = saved.places
        self._tell_route()

    def judge(self, window: Window) -> tuple[Ride, list[Alarm]]:
        self._windows += 1
        ride = window.ride
        alarms: list[Alarm] = []
        for signal, detector in self._detectors.items():
            if seen := self._observation(window, signal):
                if found := detector.observe(seen, self._shortest_run(seen)):
                    alarms.append(self._alarm(found, signal))
                    self._tell_route()
                ride = with_forecast(ride, signal, detector.forecast)
        return ride, alarms

    def _observation(self, window: Window, signal: str) -> Observation | None:
        """None for a window to leave out."""
        ride, how = window.ride, window.circumstances
        known_share, baseline = self._route.take(round(ride.elapsed_s), signal)
        value = whole_value(ride, signal)
        if value is None or signal in how.faulty or how.standing_share > MOST_STANDING:
            return None
        if ride.speed_mps is not None and how.doubtful_share > MOST_DOUBTFUL:
            return None
        return Observation(
            self._windows,
            ride.elapsed_s,
            float(value),
            ride.speed_mps and (how.speed_mps or ride.speed_mps),
            window.unix_s,
            self._stream,
            how.standing_share,
            how.speed_spread,
            known_share,
            baseline,
            how.witnesses.get(signal),
            window.faulty_wheels,
        )

    def _shortest_run(self, seen: Observation) -> int:
        """With only the body to go by, it takes some distance to tell the train from a place."""
        if seen.witness or seen.known_share < 0.5 or not seen.speed_mps:
            return 0
        windows = LONG_SEGMENTS * SEGMENT_M / (seen.speed_mps * self._window_s)
        return min(math.ceil(windows) + 2, LONGEST_WAIT)

    def _alarm(self, found: Finding, signal: str) -> RideAlarm:
        alarm = change_alarm(found, signal, SIGNALS[signal])
        if alarm.phase == "clear":
            cause, grounds = self._verdicts.pop(signal, ("unknown", Grounds("")))
            return RideAlarm(**vars(replace(alarm, cause=cause)), grounds=grounds)
        span_s = alarm.onset_elapsed_s or 0.0, alarm.elapsed_s + self._window_s
        cause, grounds = explain(found, self._route.crossed(signal, *span_s))
        if cause == "unknown" and self._came_with_vehicle_fault(found, signal):
            evidence = "It began with a change in the other ride index that is the train."
            cause, grounds = "vehicle", Grounds(evidence)
        if found.event in ("step", "drift"):
            self._verdicts[signal] = cause, grounds
        message = f"{alarm.message} {grounds.evidence}"
        if grounds.line is not None:
            message += (
                f" It was felt from {grounds.start_m:.0f} to {grounds.end_m:.0f} m of line "
                f"{grounds.line}."
            )
        return RideAlarm(**vars(replace(alarm, cause=cause, message=message)), grounds=grounds)

    def _came_with_vehicle_fault(self, found: Finding, signal: str) -> bool:
        return any(
            other != signal
            and cause == "vehicle"
            and (episode := self._detectors[other].memory.episode)
            and episode.direction == found.direction
            and abs(episode.onset.row - found.onset.row) <= TOGETHER_WINDOWS
            for other, (cause, _) in self._verdicts.items()
        )

    def _tell_route(self) -> None:
        episodes = {signal: each.memory.episode for signal, each in self._detectors.items()}
        self._route.vehicle_at_fault = any(
            cause == "vehicle" and (episode := episodes.get(signal)) and episode.direction == "up"
            for signal, (cause, _) in self._verdicts.items()
        )


def whole_value(ride: Ride, signal: str) -> float | None:
    # A window measured only in part is noisier than the model expects.
    if Flag.PARTIAL in ride.flags or ride.measured_s < 0.75 * ride.duration_s:
        return None
    return ride.sperling_vertical if signal == "sperling_vertical" else ride.sperling_lateral


def with_forecast(ride: Ride, signal: str, forecast: Forecast | None) -> Ride:
    if forecast is None:
        return ride
    return replace(ride, **{f"{signal}_{name}": each for name, each in forecast._asdict().items()})
