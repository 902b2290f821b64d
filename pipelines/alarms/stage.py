"""Rates each window and judges it. On a route, a window waits until its place is settled."""

from collections import deque
from collections.abc import Callable, Iterator

from pipelines.alarms.judging import Window
from pipelines.alarms.ride import RideAlarms
from pipelines.inputs import Layout
from pipelines.intake.framer import Frame
from pipelines.position.path import Motion
from pipelines.results import Alarm, Geometry, Ride
from pipelines.ride.circumstances import WindowNotes
from pipelines.ride.windows import RideWindows
from pipelines.settings import AlarmSettings, RideSettings
from pipelines.track.rulers import Address, Point, Second

Dater = Callable[[float], float | None]
"""From elapsed time to Unix time."""


class RideStage:
    def __init__(
        self,
        layout: Layout,
        rate_hz: int,
        settings: tuple[RideSettings, AlarmSettings],
        stream: str,
        has_route: bool,
    ):
        (ride, alarms), self._window_s = settings, settings[0].window_s
        self.latest: Ride | None = None
        self.uses_route = has_route and alarms.preset != "paper"
        self.alarms = RideAlarms(alarms, stream, ride.window_s, layout)
        self._windows = RideWindows(layout, rate_hz, ride)
        self._notes = WindowNotes(layout, rate_hz, ride.window_s)
        self._waiting: deque[Window] = deque()
        self._placed_s = 0

    def push(
        self,
        frame: Frame,
        motion: Motion,
        position: Point | None,
        faulty_wheels: int,
        unix_s: Dater,
    ) -> Iterator[Ride | Alarm]:
        self._notes.push(frame, motion)
        self._hold(self._windows.push(frame, motion, position), faulty_wheels, unix_s)
        while self._waiting and not (
            self.uses_route and self._waiting[0].ride.elapsed_s + self._window_s > self._placed_s
        ):
            yield from self._judge(self._waiting.popleft())

    def place(self, second: Second, address: Address, unix_s: Dater) -> Iterator[Alarm]:
        self._placed_s = second.frame.second + 1
        if self.uses_route:
            yield from self.alarms.route.push(second, address, unix_s(second.frame.second))

    def compare(self, geometry: Geometry, unix_s: Dater) -> Iterator[Alarm]:
        if self.uses_route:
            yield from self.alarms.route.observe(geometry, unix_s(geometry.elapsed_s))

    def finish(self, faulty_wheels: int, unix_s: Dater) -> Iterator[Ride | Alarm]:
        self._hold(self._windows.finish(), faulty_wheels, unix_s)
        while self._waiting:
            yield from self._judge(self._waiting.popleft())

    def _hold(self, rides: list[Ride], faulty_wheels: int, unix_s: Dater) -> None:
        for ride in rides:
            self.latest, how = ride, self._notes.take(round(ride.elapsed_s))
            self._waiting.append(Window(ride, unix_s(ride.elapsed_s), how, faulty_wheels))

    def _judge(self, window: Window) -> Iterator[Ride | Alarm]:
        ride, alarms = self.alarms.judge(window)
        yield ride
        yield from alarms
