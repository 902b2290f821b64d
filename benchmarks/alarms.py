"""False and true alarms, beside the paper's rules and a tuned CUSUM; real rides; raw faults."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import railmon
from benchmarks.accuracy import DATA
from tests.support.ride_faults import Trained, changes, failed_damper
from tests.support.series import Kind, series

SERIES_SEED, RAW_SEED = 27_182, 31_415
WINDOWS_PER_HOUR = 36
# A unit's life is long, so the healthy series are too.
HEALTHY_SERIES, HEALTHY_HOURS, PAPER_SERIES = 12, 250, 1
STEPS, RUNS = 300, 20
KINDS = {
    "Gaussian, no speed": Kind(mixed_speeds=False),
    "t4, φ 0.3, no speed": Kind(4, 0.3, mixed_speeds=False),
    "t3, φ 0": Kind(3),
    "t4, φ 0.3": Kind(4, 0.3),
    "t5, φ 0.5": Kind(5, 0.5),
    "t5, φ 0.8": Kind(5, 0.8),
    "t5, φ 0.2, wandering": Kind(5, 0.2, wander=0.2),
}
CUSUM_LEARNT = 100
CUSUM_ALLOWANCES = (0.75, 1.0, 1.5, 2.0)


def opened(values, speeds_mps, **options):
    records = railmon.detect(values, speed_mps=speeds_mps, **options)
    return [each for each in records if each["phase"] == "open"]


def of_type(records, name="change"):
    return [each for each in records if each["type"] == name]


def step_trials(random, kind, count):
    for _ in range(count):
        at, size_sd = int(random.integers(100, 200)), random.choice([-3, 3])
        yield at, *series(random, kind, size_sd * (np.arange(at + 8) >= at), moving_from=at)


def timely(at, alarms):
    """`alarms` are pairs of a row and an onset."""
    return any(row >= at and abs(onset - at) <= 3 for row, onset in alarms)


def score(healthy, steps, **options):
    alarms = [each for values, speeds in healthy for each in opened(values, speeds, **options)]
    found = [
        timely(at, [(a["index"], a["onset_index"]) for a in of_type(opened(*data, **options))])
        for at, *data in steps
    ]
    hours = len(healthy) * HEALTHY_HOURS
    false, outliers = (len(of_type(alarms, name)) for name in ("change", "outlier"))
    return f"{1000 * false / hours:6.1f} {np.mean(found):4.0%}", 1000 * outliers / hours


def cusum_errors(values, speeds_mps):
    """Clipped errors from a quadratic in log speed, refitted to all that came before."""
    rows = np.arange(len(values)) if speeds_mps is None else np.flatnonzero(speeds_mps > 0)
    x = np.zeros(len(rows)) if speeds_mps is None else np.log(speeds_mps[rows] / 30)
    design, values, errors = np.vander(x, 3), values[rows], np.zeros(len(rows))
    start = int(np.searchsorted(rows, CUSUM_LEARNT))
    while start < len(rows):
        stop = start + start // 4
        weights = np.linalg.lstsq(design[:start], values[:start], rcond=1e-3)[0]
        left = values - design @ weights
        errors[start:stop] = np.clip(left[start:stop] / left[:start].std(), -3, 3)
        start = stop
    return rows, errors


def cusum_sums(errors, allowance):
    for sign in (1, -1):
        walk = lfilter([1], [1, -1], sign * errors - allowance)
        yield walk - np.minimum.accumulate(np.minimum(walk, 0))


def tuned_cusum(healthy, steps, per_1000_h):
    """Its best share of timely alarms. It is tuned on the very series that it is scored on."""
    allowed = int(per_1000_h * len(healthy) * HEALTHY_HOURS / 1000)
    quiet = [cusum_errors(*each)[1] for each in healthy]
    stepped = [(at, *cusum_errors(*data)) for at, *data in steps]
    shares = []
    for allowance in CUSUM_ALLOWANCES:
        sums = np.concatenate([each for errors in quiet for each in cusum_sums(errors, allowance)])
        limit = np.sort(np.maximum.reduceat(sums, np.flatnonzero(sums == 0)))[-allowed - 1]
        found = 0
        for at, rows, errors in stepped:
            alarms = []
            for each in cusum_sums(errors, allowance):
                if len(over := np.flatnonzero(each > limit)):
                    alarms.append(
                        (rows[over[0]], rows[np.flatnonzero(each[: over[0]] == 0)[-1] + 1])
                    )
            found += timely(at, alarms)
        shares.append(found / len(steps))
    return max(shares)


def on_series():
    print(
        f"False changes in 1,000 h (of {HEALTHY_SERIES * HEALTHY_HOURS} h), and 3σ steps found "
        f"within 8 windows and dated within 3 (of {STEPS})\n"
        f"{'':22}{'default':>11}{'paper':>13}  CUSUM at 1  outliers"
    )
    for number, (name, kind) in enumerate(KINDS.items()):
        random, level = (
            np.random.default_rng([SERIES_SEED, number]),
            np.zeros(HEALTHY_HOURS * WINDOWS_PER_HOUR),
        )
        healthy = [series(random, kind, level) for _ in range(HEALTHY_SERIES)]
        steps = list(step_trials(random, kind, STEPS))
        ours, outliers = score(healthy, steps)
        paper, _ = score(healthy[:PAPER_SERIES], steps[:100], preset="paper")
        cusum = tuned_cusum(healthy, steps, 1)
        print(f"{name:22}{ours}  {paper}  {cusum:10.0%}  {outliers:8.1f}", flush=True)
        for rate in (10, 100) if kind.correlation == 0.5 else ():
            ours, _ = score(healthy[:4], steps, false_alarms_per_1000_h=rate)
            cusum = tuned_cusum(healthy, steps, rate)
            print(f"{f'  set to {rate}':22}{ours}  {cusum:23.0%}", flush=True)


def on_lives():
    random, rows = np.random.default_rng([SERIES_SEED, 100]), np.arange(600)
    since = np.maximum(rows - 150, 0)
    cases = {
        "a step that stays": (3.0 * (since > 0), ["open"]),
        "a step that returns": (3.0 * ((since > 0) & (since < 200)), ["open", "clear"]),
        "a drift of 1σ in 50 windows": (since / 50, ["open"]),
    }
    for name, (shifts_sd, wanted) in cases.items():
        right, delays = 0, []
        for _ in range(50):
            values, speeds_mps = series(random, Kind(4, 0.3), shifts_sd)
            found = of_type(railmon.detect(values, speed_mps=speeds_mps))
            right += [each["phase"] for each in found] == wanted
            delays += [each["index"] - 150 for each in found[:1]]
        print(f"{name}: just {wanted} in {right} of 50; median delay {np.median(delays):.0f}")


def on_real_rides():
    if not DATA.is_dir():
        return
    dutch, mapping = DATA / "dutch-train", {"body_z": "Z", "body_y": "X"}
    rides = {dutch / "Accelerometer.csv": {"gps": dutch / "Location.csv", "mapping": mapping}}
    for path in sorted((DATA / "tram").glob("*.csv")):
        rides[path] = {"rate_hz": 500, "mapping": {"body_z": "z"}}
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "unit.toml"
        for window_s in 100, 10, 5:
            for preset in "default", "paper":
                config.write_text(f"[ride]\nwindow_s = {window_s}\n[alarms]\npreset = '{preset}'\n")
                records = [
                    each
                    for path, options in rides.items()
                    for each in railmon.replay(path, config=config, **options)
                ]
                judged = sum(each.get("sperling_vertical_expected") is not None for each in records)
                false = sum(each.get("type") == "change" for each in records)
                print(f"real rides, {window_s} s, {preset}: {false} changes in {judged} judged")


def named(outputs, at_m=None):
    """The causes that were named. A place must hold the fault, give or take half a segment."""
    causes = set()
    for alarm in (alarm for each in outputs for alarm in changes(each)):
        grounds = alarm.grounds
        there = at_m is None or grounds.start_m is None
        there = there or grounds.start_m - 50 <= at_m <= grounds.end_m + 50
        causes.add(alarm.cause if there else "elsewhere")
    return " and ".join(sorted(causes)) or "nothing"


def on_raw_signals():
    units = [("body, bogie", True), ("body", True), ("body, bogie", False)]
    for number, (sensors, on_route) in enumerate(units):
        random, tallies = np.random.default_rng([RAW_SEED, 200 + number]), {}
        # Two tracks, each learnt once.
        for seed in RAW_SEED + 2 * number, RAW_SEED + 2 * number + 1:
            unit = Trained(sensors, on_route, seed=seed)
            found = [("healthy", named([unit.healthy]))]
            for _ in range(RUNS // 2):
                found.append(("damper", named(unit.trial(failed_damper(random.uniform(5, 20))))))
                if on_route:
                    at_m = random.uniform(900, 3400)
                    passes = unit.trial(*[{"dips": [{"at_m": at_m}]}] * 3)
                    found += [(f"dip, {n} passes", named(passes[:n], at_m)) for n in (2, 3)]
                else:
                    found.append(("rough track", named(unit.trial({"roughness_factor": 2}))))
            for fault, cause in found:
                tallies.setdefault(fault, Counter())[cause] += 1
        for fault, tally in tallies.items():
            print(f"{sensors}, {'route' if on_route else 'no route'}, {fault}: {dict(tally)}")


def main():
    on_series()
    on_lives()
    on_real_rides()
    on_raw_signals()
