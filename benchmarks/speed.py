"""Time and memory, each beside a peer in the same run."""

import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

from drivers.recording.driver import open_recording
from drivers.replay import ReplayDriver, ReplayOptions
from edge.messages import Origin
from edge.recorder import Recorder, RecorderSettings
from pipelines.analysis import AnalysisSettings
from pipelines.inputs import at_resolution
from pipelines.roughness.dual_kalman import FixedGainFilter, Noises
from pipelines.roughness.models import wheelset_model
from pipelines.vehicle import Vehicle

PEER = "numpy.loadtxt"
RATE_HZ, LIVE_BLOCK_S = 2000, 0.1
SHORT_S, LONG_S = 60, 600
CONFIG = """[simulation]
rate_hz = 2000
legs = [{speed_mps = 40, duration_s = 100}]
channels = ["body_x", "body_y", "body_z", "bogie_left_y", "bogie_left_z", "bogie_right_y",
    "bogie_right_z", "axle1_left_z", "axle1_right_z", "axle2_left_z", "axle2_right_z"]
"""


# A process counts its parent's memory as its own peak, so a small one stands in between.
MEASURE = """import resource, subprocess, sys, time
started_s = time.monotonic()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, time.monotonic() - started_s, usage.ru_maxrss / 1024)
"""


def cost(*arguments):
    """The least processor seconds, wall seconds and peak megabytes of three runs of Python."""
    command = [sys.executable, "-c", MEASURE, sys.executable, *arguments]
    return np.array([subprocess.check_output(command).split() for _ in range(3)], float).min(axis=0)


def record(log):
    """As a unit would have, in blocks of 100 ms."""
    driver, folder = ReplayDriver(log, ReplayOptions(), LIVE_BLOCK_S), log.with_suffix("")
    settings = RecorderSettings(keep_free_mb=0)
    origin = Origin("bench", "stream")
    recorder = Recorder(folder, settings, origin, driver.layout, AnalysisSettings())
    for block in driver.blocks():
        recorder.record(replace(block, acceleration_mps2=at_resolution(block.acceleration_mps2)))
        time.sleep(LIVE_BLOCK_S / 100)  # Its queue drops what the disk cannot take.
    recorder.close().result(60)
    rows = sum(len(each.elapsed_s) for each in open_recording(folder).streams[0].blocks())
    assert rows == int(log.stem) * RATE_HZ
    return folder


def replays(folder):
    (folder / "train.toml").write_text(CONFIG)
    costs = defaultdict(list)
    for duration_s in (SHORT_S, LONG_S):
        log, replay = folder / f"{duration_s}.csv", ["-m", "railmon", "replay"]
        options = ["--config", folder / "train.toml", "--duration", str(duration_s), "--out", log]
        subprocess.run(
            [sys.executable, "-m", "railmon", "simulate", *options], check=True, capture_output=True
        )
        out = "--out", folder / "records.jsonl"
        loading = f"import numpy; numpy.loadtxt({str(log)!r}, delimiter=',', skiprows=1)"
        costs[PEER].append(cost("-c", loading))
        costs["Replay of CSV"].append(cost(*replay, log, *out))
        costs["Replay of MCAP"].append(cost(*replay, record(log), *out))
        costs["In 100 ms blocks"].append(cost(*replay, log, *out, "--block", str(LIVE_BLOCK_S)))

    further_s = {name: (long - short) / (LONG_S - SHORT_S) for name, (short, long) in costs.items()}
    print(f"11 channels at 2 kHz, per further second; peak memory at {SHORT_S} and {LONG_S} s")
    for name, (short, long) in costs.items():
        processor_s, wall_s, _ = further_s[name]
        print(
            f"  {name}: {1000 * processor_s:.1f} ms of processor, "
            f"{processor_s / further_s[PEER][0]:.2f} times {PEER}; {1 / wall_s:.0f} times real "
            f"time; {short[2]:.0f} and {long[2]:.0f} MB; {short[1]:.1f} s for the short one"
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
        replays(Path(folder))
    ours_s, bare_s = cost("-m", "railmon", "--help")[1], cost("-c", "import typer.rich_utils")[1]
    print(f"railmon --help: {ours_s:.2f} s; importing its command-line library: {bare_s:.2f} s")
    dual_kalman()
