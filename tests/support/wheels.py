"""Runs with faulty wheels, through only those stages that the wheel monitor needs."""

from collections import deque
from dataclasses import replace

import numpy as np

from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from pipelines.intake.framer import Framer
from pipelines.position.odometer import Odometer
from pipelines.vehicle import Vehicle
from pipelines.wheels.monitor import WheelMonitor
from pipelines.wheels.settings import WheelSettings

AXLE = ["axle1_left_z", "axle1_right_z"]
BOGIE = [*AXLE, "axle2_left_z", "axle2_right_z"]


def seconds_of(layout, blocks):
    """Each frame with its motion."""
    framer, odometer, waiting = Framer(layout), Odometer(), deque()

    def ready(until_s):
        while waiting and waiting[0].second + 1 <= until_s:
            frame = waiting.popleft()
            times_s = frame.second + np.arange(len(frame.acceleration_mps2)) / framer.rate_hz
            yield frame, odometer.path.motion(times_s)

    def frames():
        for block in blocks:
            yield from framer.push(block)
        yield from framer.finish()

    for frame in frames():
        odometer.advance(frame.second + 1, frame.fixes)
        waiting.append(frame)
        yield from ready(odometer.path.end.elapsed_s)
    odometer.finish(frame.second + 1)
    yield from ready(np.inf)


def monitor_for(layout, vehicle=None, **settings):
    rate_hz = Framer(layout).rate_hz
    return WheelMonitor(layout, rate_hz, vehicle or Vehicle(), WheelSettings(**settings))


def watch(monitor, seconds):
    return [alarm for second in seconds for alarm in monitor.push(*second)]


def ride(duration_s, vehicle=None, added=None, **scenario):
    """The layout and the seconds. `added(times_s, distance_m)` is added to the readings."""
    train = SimulatedTrain(
        Scenario(**{"channels": AXLE} | scenario), vehicle or Vehicle(), duration_s
    )

    def altered(block):
        extra = added(block.elapsed_s, train.timetable.at(block.elapsed_s).distance_m)
        return replace(block, acceleration_mps2=block.acceleration_mps2 + extra)

    blocks = map(altered, train.blocks()) if added else train.blocks()
    return train.layout, seconds_of(train.layout, blocks)


def alarms_on(duration_s, vehicle=None, stated=None, **scenario):
    """`stated` is what the monitor is told of the vehicle."""
    layout, seconds = ride(duration_s, vehicle, **scenario)
    return watch(monitor_for(layout, stated or vehicle), seconds)


def named(alarms):
    return [(each.phase, each.signal, each.defect.wheel_defect) for each in alarms]
