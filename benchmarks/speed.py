"""Time and memory, each beside a peer in the same run."""

import subprocess
import sys
import tempfile
import time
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
from pipelines.roughness.stepper import Stepper
from pipelines.vehicle import Vehicle

PEER = "numpy.loadtxt"
RATE_HZ, LIVE_BLOCK_S = 2000, 0.1
SHORT_S, LONG_S = 60, 600
CONFIG = """[simulation]
rate_hz = 2000
channels = ["body_x", "body_y", "body_z", "bogie_left_y", "bogie_left_z", "bogie_right_y",
    "bogie_right_z", "axle1_left_z", "axle1_right_z", "axle2_left_z", "axle2_right_z"]
"""
LEGS = {"steady": [(40, 100)], "changing": [(45, 120), (18, 70), (35, 80), (0, 80)]}
ROUNDS = 5
LIBRARIES = "import numba, scipy.signal; numba.njit(lambda: 0)()"


# A process counts its parent's memory as its own peak, so a small one stands in between.
MEASURE = """import resource, subprocess, sys, time
started_s = time.monotonic()
subprocess.run(sys.argv[1:], capture_output=True, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, time.monotonic() - started_s, usage.ru_maxrss * 1024e-6)
"""


def cost(*arguments):
    """Processor seconds, wall seconds and peak megabytes of a run of Python."""
    command = [sys.executable, "-c", MEASURE, sys.executable, *arguments]
    return np.array(subprocess.check_output(command).split(), float)


def least_costs(commands):
    """In turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[cost(*each) for each in commands.values()] for _ in range(ROUNDS)]
    return dict(zip(commands, np.min(rounds, axis=0), strict=True))


def simulated(folder, duration_s):
    legs = ", ".join(f"{{speed_mps = {v}, duration_s = {s}}}" for v, s in LEGS[folder.name])
    folder.mkdir(exist_ok=True)
    (folder / "train.toml").write_text(f"{CONFIG}legs = [{legs}]\n")
    log = folder / f"{duration_s}.csv"
    options = ["--config", folder / "train.toml", "--duration", str(duration_s), "--out", log]
    command = [sys.executable, "-m", "railmon", "simulate", *options]
    subprocess.run(command, check=True, capture_output=True)
    return log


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
    commands, replay = {}, ["-m", "railmon", "replay", "--out", folder / "records.jsonl"]
    for duration_s in (SHORT_S, LONG_S):
        log, changing = (simulated(folder / name, duration_s) for name in LEGS)
        gps, route = (f"{changing.with_suffix('')}-{end}" for end in ("gps.csv", "route.geojson"))
        live = "--block", str(LIVE_BLOCK_S)
        for name, command in {
            PEER: ["-c", f"import numpy; numpy.loadtxt({str(log)!r}, delimiter=',', skiprows=1)"],
            "Replay of CSV": [*replay, log],
            "Replay of MCAP": [*replay, record(log)],
            "In 100 ms blocks": [*replay, log, *live],
            "CSV at a changing speed": [*replay, changing],
            "The same on a route": [*replay, changing, "--gps", gps, "--route", route],
            "The same in 100 ms blocks": [*replay, changing, "--gps", gps, "--route", route, *live],
        }.items():
            commands[name, duration_s] = command
    least = least_costs(commands)
    costs = {name: (least[name, SHORT_S], least[name, LONG_S]) for name, _ in least}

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
    ours = Stepper(FixedGainFilter(model, Noises(1e-4, 1e-8, 0.07)).closed_loop)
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
    print(f"  scipy.signal and numba, with nothing to do: {cost('-c', LIBRARIES)[2]:.0f} MB")
    starts = {"ours": ["-m", "railmon", "--help"], "bare": ["-c", "import typer"]}
    ours_s, bare_s = (each[1] for each in least_costs(starts).values())
    print(f"railmon --help: {ours_s:.2f} s; importing its command-line library: {bare_s:.2f} s")
    dual_kalman()
