"""Alarms on a healthy train's raw signals, with stops and tunnels, under the default settings."""

import sys
from collections import Counter

import numpy as np

from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from pipelines.analysis import Analysis, AnalysisSettings
from pipelines.results import Alarm, Ride
from pipelines.vehicle import Vehicle

HOURS = 20
CHANNELS = ("body_y", "body_z", "axle1_left_z", "axle1_right_z")


def scenario(hours, seed):
    """Stations 4 to 20 minutes apart, and a tunnel every 15 km or so."""
    random, legs = np.random.default_rng(seed), []
    while sum(leg["duration_s"] for leg in legs) < 3600 * hours:
        for _ in range(random.integers(2, 5)):
            legs.append(
                {"speed_mps": random.uniform(15, 45), "duration_s": random.uniform(120, 300)}
            )
        legs.append({"speed_mps": 0, "duration_s": random.uniform(110, 240)})
    tunnels = [
        {"start_m": start_m, "length_m": random.uniform(200, 3000)}
        for start_m in np.cumsum(random.uniform(5000, 25_000, round(12 * hours) + 1))
    ]
    return Scenario(channels=CHANNELS, legs=legs, tunnels=tunnels, seed=seed, track_seed=seed)


def outputs(train):
    analysis = Analysis(train.layout, AnalysisSettings(), "healthy")
    for block in train.blocks():
        yield from analysis.push(block)
    yield from analysis.finish()


def main(hours=HOURS, seed=0):
    counts = Counter()
    for each in outputs(SimulatedTrain(scenario(hours, seed), Vehicle(), 3600 * hours)):
        if isinstance(each, Ride):
            counts["windows"] += 1
            counts["judged"] += each.sperling_vertical_expected is not None
        elif isinstance(each, Alarm) and each.phase == "open":
            counts[each.type] += 1
            if each.type != "limit":
                print(f"  {each.elapsed_s / 3600:5.2f} h, {each.type}: {each.message}", flush=True)
    print(
        f"{hours:g} h, {counts['judged']} of {counts['windows']} windows judged: "
        + ", ".join(f"{counts[name]} {name}" for name in ("change", "wheel", "outlier", "sensor"))
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
