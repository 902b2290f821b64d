"""Time and memory, each beside a peer in the same run."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

from pipelines.roughness.dual_kalman import FixedGainFilter, Noises
from pipelines.roughness.models import wheelset_model
from pipelines.vehicle import Vehicle

SHORT_S, LONG_S = 60, 600
CONFIG = """[simulation]
rate_hz = 2000
legs = [{speed_mps = 40, duration_s = 100}]
channels = ["body_x", "body_y", "body_z", "bogie_left_y", "bogie_left_z", "bogie_right_y",
    "bogie_right_z", "axle1_left_z", "axle1_right_z", "axle2_left_z", "axle2_right_z"]
"""


# A process counts its parent's memory as its own peak, so a small one stands in between.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def cost(*arguments):
    """The least processor seconds and peak megabytes of three runs of Python."""
    command = [sys.executable, "-c", MEASURE, sys.executable, *arguments]
    return np.array([subprocess.check_output(command).split() for _ in range(3)], float).min(axis=0)


def replay(folder):
    (folder / "train.toml").write_text(CONFIG)
    ours, theirs = [], []
    for duration_s in (SHORT_S, LONG_S):
        log = folder / f"{duration_s}.csv"
        options = ["--config", folder / "train.toml", "--duration", str(duration_s), "--out", log]
        subprocess.run(
            [sys.executable, "-m", "railmon", "simulate", *options], check=True, capture_output=True
        )
        ours.append(cost("-m", "railmon", "replay", log))
        theirs.append(
            cost("-c", f"import numpy; numpy.loadtxt({str(log)!r}, delimiter=',', skiprows=1)")
        )
    our_s, their_s = ((long[0] - short[0]) / (LONG_S - SHORT_S) for short, long in (ours, theirs))
    print(
        f"Replay, 11 channels at 2 kHz: {1000 * our_s:.1f} ms per further second of log, "
        f"{our_s / their_s:.1f} times numpy.loadtxt\n"
        f"Peak memory at {SHORT_S} s and {LONG_S} s: {ours[0][1]:.0f} and {ours[1][1]:.0f} MB; "
        f"numpy.loadtxt {theirs[0][1]:.0f} and {theirs[1][1]:.0f} MB"
    )


def dual_kalman():
    model = wheelset_model(Vehicle(), ("axle1_left_z", "axle1_right_z"), 30).discretised(1000)
    rows = np.random.default_rng(0).standard_normal((1_000_000, 2))
    ours = FixedGainFilter(model, Noises(1e-4, 1e-8, 0.07))
    ours.run(rows[:10])
    started_s = time.perf_counter()
    ours.run(rows)
    our_s = (time.perf_counter() - started_s) / len(rows)

    inputs, states = KalmanFilter(dim_x=2, dim_z=2), KalmanFilter(dim_x=4, dim_z=2, dim_u=2)
    inputs.H, states.F, states.B, states.H = model.d, model.a, model.b, model.c
    started_s = time.perf_counter()
    for row in rows[:10_000, :, None]:
        inputs.update(row - model.c @ states.x)
        states.update(row - model.d @ inputs.x)
        states.predict(u=inputs.x)
        inputs.predict()
    their_s = (time.perf_counter() - started_s) / 10_000
    print(f"Dual Kalman filter: {1e9 * our_s:.0f} ns a step, {their_s / our_s:.0f} times filterpy")


def main():
    with tempfile.TemporaryDirectory() as folder:
        replay(Path(folder))
    dual_kalman()
