"""Simulated ride indices, judged by the real detector."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

from drivers.simulation.rides import simulate_rides
from edge.messages import Record, record_of
from pipelines.alarms.judging import Window
from pipelines.alarms.ride import RideAlarms
from pipelines.history import SECONDS_PER_DAY
from pipelines.results import Ride
from pipelines.settings import AlarmSettings

DAYS, WINDOWS_A_DAY, WINDOW_S = 90, 5, 100.0
# The second train's dampers begin to fail this long before today.
FAULT_DAYS = 14


def ride_results(trains: Sequence[str], now_s: float) -> Iterator[tuple[str, Record]]:
    start_s = now_s - DAYS * SECONDS_PER_DAY
    for number, train in enumerate(trains):
        fault_day = DAYS - FAULT_DAYS if number == 1 else DAYS
        rides, alarms = (
            simulate_rides(DAYS, WINDOWS_A_DAY, number, fault_day, 0.03),
            RideAlarms(AlarmSettings(), "history"),
        )
        columns = (
            each.ravel().tolist() for each in (rides.speed_mps, rides.vertical, rides.lateral)
        )
        for window, (speed_mps, vertical, lateral) in enumerate(zip(*columns, strict=True)):
            elapsed_s = (
                window // WINDOWS_A_DAY * SECONDS_PER_DAY + window % WINDOWS_A_DAY * WINDOW_S
            )
            values: dict[str, Any] = {field.name: None for field in fields(Ride)}
            values |= {"elapsed_s": elapsed_s, "flags": frozenset(), "speed_mps": speed_mps}
            values |= dict.fromkeys(("duration_s", "measured_s"), WINDOW_S)
            ride = Ride(**values | {"sperling_vertical": vertical, "sperling_lateral": lateral})
            ride, raised = alarms.judge(Window(ride, start_s + elapsed_s))
            for result in (ride, *raised):
                yield train, record_of(result, start_s)
