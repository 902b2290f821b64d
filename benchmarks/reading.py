"""Reading a log of 11 channels at 2 kHz into blocks, beside numpy.loadtxt on the plain file."""

import gzip
import tempfile
import time
import tracemalloc
from collections import deque
from pathlib import Path

import numpy as np

from drivers.replay import ReplayDriver, ReplayOptions

RATE_HZ, DURATION_S, START_S = 2000, 60, 1_772_366_400
CHANNELS = [
    *("body_x", "body_y", "body_z", "bogie_left_y", "bogie_left_z", "bogie_right_y"),
    *("bogie_right_z", "axle1_left_z", "axle1_right_z", "axle2_left_z", "axle2_right_z"),
]
SPREADS_MPS2 = [0.1] * 3 + [1.0] * 4 + [10.0] * 4


def spellings():
    count = RATE_HZ * DURATION_S
    values = np.random.default_rng(0).normal(0, SPREADS_MPS2, (count, len(CHANNELS)))
    values += [9.81 * name.endswith("z") for name in CHANNELS]
    microseconds = START_S * 10**6 + np.arange(count) * (10**6 // RATE_HZ)
    unix = [f"{each / 1e6:.6f}" for each in microseconds.tolist()]
    dates = np.datetime_as_string(microseconds.astype("datetime64[us]"), timezone="UTC").tolist()

    def text(times, number="%.4f", speed=lambda _: "40.0000"):
        row = ",".join(["%s", "%s", *[number] * len(CHANNELS)])
        cells = zip(times, map(speed, range(count)), *values.T.tolist(), strict=True)
        lines = [",".join(["time", "speed_mps", *CHANNELS]), *(row % each for each in cells), ""]
        return "\n".join(lines).encode()

    plain = text(unix)
    yield "Plain", plain
    yield "ISO dates", text(dates)
    yield "Semicolons, decimal commas", plain.replace(b",", b";").replace(b".", b",")
    yield "Speed once a second", text(unix, speed=lambda n: "" if n % RATE_HZ else "40.0")
    yield "17 digits", text(unix, "%r")
    yield "Gzipped", gzip.compress(plain, 4)


def least_s(work):
    spent_s = []
    for _ in range(5):
        started_s = time.process_time()
        work()
        spent_s.append(time.process_time() - started_s)
    return min(spent_s)


def main():
    their_s = None
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"

        def read():
            driver = ReplayDriver(log, ReplayOptions())
            driver.fingerprint()
            deque(driver.blocks(), maxlen=0)

        for name, content in spellings():
            log.write_bytes(content)
            their_s = their_s or least_s(lambda: np.loadtxt(log, delimiter=",", skiprows=1))
            our_s = least_s(read)
            tracemalloc.start()
            read()
            peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(
                f"{name}: {1000 * our_s / DURATION_S:.2f} ms per second of log, opening and "
                f"hashing included; {our_s / their_s:.2f} times numpy.loadtxt; {peak_mb:.0f} MB"
            )
    print(f"numpy.loadtxt: {1000 * their_s / DURATION_S:.2f} ms per second of the plain log")
