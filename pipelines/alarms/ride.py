"""Watches the two Sperling indices, by the rules of the preset."""

from typing import Any

from pipelines.alarms import paper
from pipelines.alarms.findings import Observation
from pipelines.alarms.judging import (
    FIRST_FORMAT,
    SHARES,
    SIGNALS,
    ChangeJudge,
    Window,
    whole_value,
    with_forecast,
)
from pipelines.alarms.route import RouteWatch
from pipelines.alarms.wording import paper_alarm
from pipelines.inputs import Layout
from pipelines.results import Alarm, Ride
from pipelines.settings import AlarmSettings

NO_SENSORS = Layout((), 1, False)


class RideAlarms:
    def __init__(
        self, settings: AlarmSettings, stream: str, window_s: int = 100, layout: Layout = NO_SENSORS
    ):
        rate = settings.false_alarms_per_1000_h / SHARES
        self.route = RouteWatch(layout, window_s, rate)
        self._judge: _PaperJudge | ChangeJudge = _PaperJudge(stream)
        if settings.preset != "paper":
            self._judge = ChangeJudge(rate, window_s, stream, self.route)

    def learnt(self) -> Any:
        return self._judge.learnt()

    def restore(self, learnt: Any) -> None:
        self._judge.restore(learnt)

    def judge(self, window: Window) -> tuple[Ride, list[Alarm]]:
        """The ride with its forecasts, and its alarms."""
        return self._judge.judge(window)

    def observe(self, ride: Ride, unix_s: float | None) -> list[Alarm]:
        """The alarms of a ride of which nothing else is known."""
        return self.judge(Window(ride, unix_s))[1]


class _PaperJudge:
    def __init__(self, stream: str):
        self._stream = stream
        self._detectors = {signal: paper.PaperDetector() for signal in SIGNALS}
        self._windows = 0

    def learnt(self) -> Any:
        memories = {signal: detector.memory for signal, detector in self._detectors.items()}
        return FIRST_FORMAT.dump_python(memories, mode="json")

    def restore(self, learnt: Any) -> None:
        memories = FIRST_FORMAT.validate_python(learnt)
        for signal, detector in self._detectors.items():
            detector.memory = memories.get(signal, paper.Memory())

    def judge(self, window: Window) -> tuple[Ride, list[Alarm]]:
        row, self._windows = self._windows, self._windows + 1
        ride, alarms = window.ride, []
        for signal, detector in self._detectors.items():
            if (value := whole_value(ride, signal)) is not None:
                when = window.unix_s, self._stream
                seen = Observation(row, ride.elapsed_s, value, ride.speed_mps, *when)
                if found := detector.observe(seen):
                    alarms.append(paper_alarm(found, signal, SIGNALS[signal]))
                ride = with_forecast(ride, signal, detector.forecast)
        return ride, alarms
