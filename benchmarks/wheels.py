"""Wheel alarms: how often they name the defect, the smallest found, false alarms and cost."""

import time
from collections import Counter

import numpy as np

from drivers.simulation.scenario import Scenario
from drivers.simulation.timetable import Timetable
from pipelines.inputs import WHEELS
from pipelines.results import LimitAlarm, Roughness
from pipelines.vehicle import PRESETS, Vehicle
from tests.support.signals import only, simulated, steady
from tests.support.wheels import AXLE, BOGIE, alarms_on, monitor_for, named, ride, watch

RUN_M = 2400
ONSET_M = 300


def drawn(random):
    """A vehicle, what the monitor is told of it, a wheel with a sensor, and a run of `RUN_M`."""
    preset = str(random.choice(list(PRESETS)))
    vehicle = Vehicle(preset=preset)
    radius_m = vehicle.wheel_radius_m * random.uniform(0.9, 1.1)
    stated = Vehicle(preset=preset, wheel_radius_m=radius_m) if random.random() < 0.7 else Vehicle()
    axles = [[1], [1], [1, 2], [2, 3], [1, 2, 3, 4]][random.integers(5)]
    wheels = [each for each in WHEELS if int(each[4]) in axles]
    wheel = str(random.choice(wheels))
    if random.random() < 0.15:
        wheels = [each for each in wheels if each[5:] == wheel[5:]]
    speed_mps = random.uniform(10, 55) * random.choice([1, 1, 1, -1])
    other_mps = speed_mps * random.choice([1, random.uniform(0.6, 0.9)])
    leg_s = max(RUN_M / 3 / abs(speed_mps), abs(speed_mps - other_mps) / 0.6 + 1)
    run = {
        "legs": steady(speed_mps, leg_s) + steady(other_mps, leg_s),
        "channels": [f"{each}_z" for each in wheels],
        "rate_hz": int(random.choice([400, 800, 1000, 1000, 2000, 3300])),
        "spectrum": str(random.choice(["german_low", "german_high", "fra5"])),
        "gps_speed_error_mps": random.choice([0.05, 0.1, 0.2]),
        "seed": int(random.integers(1000)),
        "track_seed": int(random.integers(1000)),
        "sleepers": {
            "spacing_m": random.uniform(0.55, 0.7),
            "amplitude_mm": random.uniform(0, 0.04),
        },
    }
    if random.random() < 0.4:
        run["joints"] = {"spacing_m": random.uniform(12, 60), "depth_mm": random.uniform(0.2, 2)}
    return vehicle, stated, wheel, run


def time_at_s(run, distance_m):
    times_s = np.arange(0, 4000.0)
    return float(np.interp(distance_m, Timetable(Scenario(**run)).at(times_s).distance_m, times_s))


def trial(kind, seed):
    """The fault, the run, the alarms, and the distance from the fault's start to the first."""
    random = np.random.default_rng([seed, kind == "flat"])
    vehicle, stated, wheel, run = drawn(random)
    start_s = time_at_s(run, ONSET_M * random.uniform(0, 2))
    fault = {"wheel": wheel, "start_s": start_s, "angle_deg": random.uniform(0, 360)}
    if kind == "flat":
        fault["length_mm"] = random.uniform(30, 80)
        if random.random() < 0.3:
            fault["depth_mm"] = fault["length_mm"] ** 2 / 3680
        run["flats"] = [fault]
    else:
        turn_hz = abs(run["legs"][0]["speed_mps"]) / (2 * np.pi * vehicle.wheel_radius_m)
        highest = min(30, int(0.33 * run["rate_hz"] / turn_hz))
        order = int(
            random.integers(1, 5) if random.random() < 0.4 else random.integers(5, highest + 1)
        )
        fault |= {"order": order, "amplitude_mm": random.uniform(1.6, 4) * (0.02 + 0.13 / order)}
        run["out_of_round"] = [fault]
    alarms = alarms_on(time_at_s(run, RUN_M), vehicle, stated, **run)
    times_s = np.array([start_s, alarms[0].elapsed_s if alarms else np.nan])
    return fault, run, alarms, np.ptp(Timetable(Scenario(**run)).at(times_s).distance_m)


def naming(kind, seeds):
    outcomes, after_m, ratios, orders = Counter(), [], [], Counter()
    for seed in seeds:
        fault, _, alarms, run_m = trial(kind, seed)
        right = named(alarms) == [("open", fault["wheel"], kind)]
        outcomes["right" if right else "wrong" if alarms else "missed"] += 1
        if not right:
            continue
        defect = alarms[0].defect
        after_m.append(run_m)
        if kind == "out_of_round":
            ratios.append(defect.amplitude_mm / fault["amplitude_mm"])
            sure = "known" if defect.order_known else "guessed"
            orders[f"{sure} {'rightly' if defect.order == fault['order'] else 'wrongly'}"] += 1
        elif defect.flat_length_mm:
            ratios.append(defect.flat_length_mm / fault["length_mm"])
    print(f"{kind}: {dict(outcomes)}; orders {dict(orders)}")
    print(f"  reported after {np.median(after_m):.0f} m (median), {max(after_m):.0f} m at most")
    spread = np.percentile(ratios, [5, 50, 95]).round(2)
    print(f"  size over truth, 5/50/95 % of {len(ratios)}: {spread}")


def healthy_run(seed):
    random = np.random.default_rng([seed, 2])
    vehicle, stated, _, run = drawn(random)
    run["sleepers"]["amplitude_mm"] = random.uniform(0.01, 0.15)
    run["joints"] = {
        "spacing_m": random.uniform(10, 40),
        "depth_mm": random.uniform(0.1, 4),
        "staggered": bool(random.integers(2)),
    }
    ahead = np.sign(run["legs"][0]["speed_mps"])
    run["corrugation"] = [
        {
            "start_m": ahead * middle_m - 250,
            "length_m": random.uniform(100, 500),
            "wavelength_m": random.uniform(0.05, 0.45),
            "amplitude_mm": random.uniform(0.01, 0.15),
            "spread": random.choice([0, 0.03, 0.1]),
            "rail": str(random.choice(["left", "right", "both"])),
        }
        for middle_m in (600, 2200, 3800)
    ]
    run["tunnels"] = [{"start_m": ahead * 3000, "length_m": 400}]
    engine_hz, teeth, turn_m = random.uniform(20, 90), random.integers(40, 90), 2.9
    gains = random.uniform(0.8, 1.2, (2, len(run["channels"]))) * random.uniform(0, 2, (2, 1))

    def machines(times_s, distance_m):
        tones = np.sin(2 * np.pi * np.c_[engine_hz * times_s, teeth * distance_m / turn_m])
        gear_hz = teeth * np.gradient(distance_m, times_s[1] - times_s[0]) / turn_m
        tones[:, 1] *= gear_hz < 0.45 * run["rate_hz"]
        return tones @ gains

    duration_s = np.ceil(time_at_s(run, 5000))
    return duration_s, run, alarms_on(duration_s, vehicle, stated, added=machines, **run)


def healthy(seeds):
    runs = [healthy_run(seed) for seed in seeds]
    hours, alarms = sum(each[0] for each in runs) / 3600, sum(len(each[2]) for each in runs)
    print(f"healthy: {alarms} alarms in {5 * len(runs)} km and {hours:.1f} h")


def smallest():
    """The least size from which all larger ones are found, with the limits out of the way."""
    lax = {"flat_length_mm": 1, "eccentricity_mm": 0.01, "polygon_mm": 0.001}

    def least(speed_mps, key, field, sizes, **fault):
        found = None
        for size in sizes:
            faults = {key: [{"wheel": "axle1_left", field: size, **fault}]}
            layout, seconds = ride(1300 / speed_mps, legs=steady(speed_mps), **faults)
            if [each.signal for each in watch(monitor_for(layout, **lax), seconds)] != [
                "axle1_left"
            ]:
                break
            found = size
        return found

    for speed_mps in 10, 25, 50:
        sizes = [least(speed_mps, "flats", "length_mm", [30, 20, 15, 10, 7, 5])]
        for order, first_mm in (1, 0.2), (3, 0.05), (18, 0.01):
            amplitudes_mm = [round(first_mm * share, 4) for share in (1, 0.75, 0.5, 0.3, 0.2)]
            sizes.append(
                least(speed_mps, "out_of_round", "amplitude_mm", amplitudes_mm, order=order)
            )
        print(f"smallest at {speed_mps} m/s (flat, orders 1, 3, 18), mm: {sizes}")


def cost():
    for speed_mps in 15, 30, 55:
        layout, seconds = ride(
            120, legs=steady(speed_mps), channels=BOGIE, rate_hz=2000, sleepers={}
        )
        start_s = time.process_time()
        seconds = list(seconds)
        simulating_s, spent_s = time.process_time() - start_s, []
        for _ in range(5):
            start_s = time.process_time()
            watch(monitor_for(layout), seconds)
            spent_s.append(time.process_time() - start_s)
        print(
            f"cost at {speed_mps} m/s: {np.median(spent_s) / 0.12:.2f} ms a second, "
            f"{np.median(spent_s) / simulating_s:.1%} of simulating and framing it"
        )


def pollution():
    """What a wheel's defect does to the rail's figures."""
    wheel = {"wheel": "axle1_left"}
    for name, fault in {
        "round": {},
        "flat 25 mm": {"flats": [wheel | {"length_mm": 25}]},
        "flat 40 mm": {"flats": [wheel]},
        "flat 80 mm": {"flats": [wheel | {"length_mm": 80}]},
        "eccentric 0.5 mm": {"out_of_round": [wheel | {"amplitude_mm": 0.5}]},
        "eccentric 2 mm": {"out_of_round": [wheel | {"amplitude_mm": 2}]},
        "3 lobes 0.3 mm": {"out_of_round": [wheel | {"order": 3}]},
        "18 lobes 0.05 mm": {"out_of_round": [wheel | {"order": 18, "amplitude_mm": 0.05}]},
    }.items():
        for channels in AXLE, BOGIE:
            _, outputs = simulated(40, legs=steady(30), channels=channels, **fault)
            segments = only(outputs, Roughness)[1:-1]
            cells = []
            for band in "left_d0", "left_d1", "right_d0":
                levels = [e.levels[band].sd_mm for e in segments if e.levels[band].sd_mm]
                cells.append(f"{band} {np.mean(levels):.3f}" if levels else f"{band}  null")
            over_db = max(each.short_waves.get("left_corrugation_db", -99) for each in segments)
            flags = sorted({str(flag) for each in segments for flag in each.flags})
            print(
                f"{name:17}{len(channels)} boxes: {', '.join(cells)}, {over_db:+.0f} dB, "
                f"{len(only(outputs, LimitAlarm))} limit alarms, {flags}"
            )


def main():
    naming("flat", range(1000, 1100))
    naming("out_of_round", range(1000, 1100))
    healthy(range(1000, 1060))
    smallest()
    cost()
    pollution()
