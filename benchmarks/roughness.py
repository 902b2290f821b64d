"""The rails' profile against the truth, beside double integration; calibration; defects."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

import railmon
from benchmarks.accuracy import DATA
from drivers.replay import ReplayDriver, ReplayOptions
from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from pipelines.inputs import WHEELS, Fix
from pipelines.results import Flag, Roughness
from pipelines.roughness.stiffness import calibrated
from pipelines.track.matching import matched
from pipelines.track.stretch import Run
from pipelines.vehicle import PRESETS, Vehicle
from tests.support.signals import (
    EXACT_SPEED,
    analyse_blocks,
    band_passed,
    fit_percent,
    only,
    profile_in,
    simulated,
    steady,
)

BANDS_M = [(0.5, 70), (0.5, 3), (3, 25), (25, 70)]
AXLE1 = ["axle1_left_z", "axle1_right_z"]
# On so stiff a contact the wheel follows the rail, so the same pipeline merely integrates twice.
RIGID = {"contact_stiffness_n_per_m": 1e11, "contact_damping_ns_per_m": 1e7}
CREEP = {"creep_coefficient_n": 1e7}
VARYING = [*steady(42, 50), *steady(14, 70)]


def fits(layout, blocks, truth_at, vehicle, **settings):
    outputs = analyse_blocks(layout, blocks, vehicle=vehicle, **settings)
    distance_m, height_m = profile_in(outputs)
    segments = only(outputs, Roughness)[3:-3]
    cells = []
    for band, name in zip(BANDS_M, ["d2", "d0", "d1", "d2"], strict=True):
        given = np.mean([each.levels[f"left_{name}"].sd_mm is not None for each in segments]) > 0.5
        fit = fit_percent(truth_at(distance_m), height_m, *band).min() if len(distance_m) else 0
        cells.append(f"{fit:6.1f}" if given else "  null")
    return "".join(cells)


def shared_run(name):
    stem = DATA / "simulated" / name
    driver = ReplayDriver(Path(f"{stem}.csv.gz"), ReplayOptions())
    truth = np.loadtxt(f"{stem}-truth.csv.gz", delimiter=",", skiprows=1)

    def truth_at(distance_m):
        return (
            np.column_stack([np.interp(distance_m, truth[:, 0], truth[:, i]) for i in (1, 2)])
            / 1000
        )

    vehicle = tomllib.loads(Path(f"{stem}.toml").read_text())["vehicle"]
    return driver.layout, list(driver.blocks()), truth_at, vehicle


def own_run(vehicle, length_m=4000, **scenario):
    scenario = Scenario(**{"channels": AXLE1} | scenario)
    train = SimulatedTrain(
        scenario, Vehicle(**vehicle), length_m / np.mean([leg.speed_mps for leg in scenario.legs])
    )
    blocks = []
    for block in train.blocks():  # The speed as in a log: exact, ten times a second.
        at_s = block.elapsed_s[:: scenario.rate_hz // 10]
        fixes = map(Fix, at_s.tolist(), train.timetable.at(at_s).speed_mps.tolist())
        blocks.append(replace(block, fixes=tuple(fixes)))
    return train.layout, blocks, lambda at_m: train.track.at(at_m)[:, :2], vehicle


def beside(title, run, modal=False, **others):
    *inputs, vehicle = run
    cells = [fits(*inputs, vehicle | change) for change in ({}, *others.values())]
    if modal:
        cells.append(fits(*inputs, vehicle | CREEP, roughness={"reduction": "modal"}))
    print(f"{title:>26} " + " |".join(cells))


def independent_runs():
    print("Another simulator: the default | double integration | modal | whole vehicle")
    for name in ("paper", "steady", "varying"):
        *inputs, vehicle = shared_run(name)
        cells = [fits(*inputs, vehicle), fits(*inputs, vehicle | RIGID)]
        cells += [fits(*inputs, vehicle, roughness={"reduction": r}) for r in ("modal", "none")]
        print(f"{name:>26} " + " |".join(cells))


def other_vehicles():
    print("Our simulator: the default | double integration | with creep | modal, with creep")
    for preset in PRESETS:
        for title, legs in ("200 km/h", steady(55.6)), ("50-151 km/h", VARYING):
            beside(
                f"{preset} {title}",
                own_run({"preset": preset}, legs=legs),
                modal=True,
                a=RIGID,
                b=CREEP,
            )
    every_box = [f"{wheel}_z" for wheel in WHEELS]
    noisy = {"legs": steady(55.6), "channels": every_box, "noise_ug_per_sqrt_hz": 1400}
    beside("eight boxes, 1400 µg/√Hz", own_run({}, **noisy), modal=True, a=RIGID, b=CREEP)
    if DATA.is_dir():
        car = DATA / "recording-car" / "20170110.txt"
        for title, legs in ("200 km/h", steady(55.6)), ("50-151 km/h", VARYING):
            beside(
                f"real profile {title}",
                own_run({}, legs=legs, profile=car),
                modal=True,
                a=RIGID,
                b=CREEP,
            )
        _, outputs = simulated(100, legs=steady(40), profile=car, channels=AXLE1)
        noisy = np.mean([Flag.NOISY in each.flags for each in only(outputs, Roughness)])
        print(f"Segments of the real profile wrongly flagged noisy: {100 * noisy:.0f} %")


def conditions():
    print("Speed and noise, with creep: right model | stiffness 20 % high | mass 20 % high")
    heavy = {"wheelset_mass_kg": 1.2 * 1813, "wheelset_roll_inertia_kg_m2": 1.2 * 1020}
    for speed_mps in (11, 22, 33, 55.6):
        for noise in (100, 300, 1000):
            run = own_run(CREEP, 3000, legs=steady(speed_mps), noise_ug_per_sqrt_hz=noise)
            title = f"{3.6 * speed_mps:.0f} km/h, {noise} µg/√Hz"
            beside(title, run, a={"contact_stiffness_n_per_m": 9e7}, b=heavy)


def stiffness():
    print("Stiffness over the truth, and its relative sd, from twice the truth and 1 km of profile")
    for name in ("steady", "varying", "paper"):
        layout, blocks, truth_at, vehicle = shared_run(name)
        values = np.concatenate([each.acceleration_mps2 for each in blocks])
        elapsed_s = np.concatenate([each.elapsed_s for each in blocks])
        fixes = np.array([(fix.elapsed_s, fix.speed_mps) for b in blocks for fix in b.fixes])
        speed_mps = np.interp(elapsed_s, *fixes.T)
        columns = [layout.channels.index(each) for each in AXLE1]
        run = Run((np.cumsum(speed_mps) - speed_mps[0]) / 1000, speed_mps, values[:, columns])
        true = vehicle["contact_stiffness_n_per_m"]
        start = Vehicle(**vehicle | {"contact_stiffness_n_per_m": 2 * true})
        along_m, cells = np.arange(0, 3000, 0.125), []
        for shortest_m in (None, 0.5, 1, 3):
            known_m = truth_at(along_m)
            known_m = (band_passed(known_m, shortest_m, 70) if shortest_m else known_m)[8000:16000]
            match = matched((along_m, truth_at(along_m)), (along_m[8000:16000], known_m))
            found = calibrated(
                [run], 1000, (along_m[8000:16000], known_m.mean(axis=1)), match, start
            )
            cells.append(
                f"{shortest_m or 'raw'}: {found.n_per_m / true:.2f} ± {found.relative_sd:.2f}"
            )
        print(f"{name:>10}  " + "   ".join(cells))


def dips():
    print("Forty dips of 10 mm by 6 m on German low-irregularity track")
    places_m = np.arange(250, 4250, 100)
    for speed_mps in (15, 55.6):
        track = {"dips": [{"at_m": at_m} for at_m in places_m], "channels": AXLE1} | EXACT_SPEED
        _, outputs = simulated(4500 / speed_mps, legs=steady(speed_mps), **track)
        found = [
            r.defects["left_defect"]
            for r in only(outputs, Roughness)[2:42]
            if "left_defect" in r.defects
        ]
        off_m = np.array([np.abs(each.at_m - places_m).min() for each in found])
        wrong = np.array([each.size_mm / 10 - 1 for each in found])
        print(
            f"{3.6 * speed_mps:.0f} km/h: {len(found)} found, at worst {off_m.max():.2f} m off; "
            f"size {100 * wrong.mean():+.0f} ± {100 * wrong.std():.0f} %, "
            f"within 15 % for {np.sum(abs(wrong) < 0.15)}"
        )


def corrugation():
    mapping = {"axle1_left_z": "left", "axle1_right_z": "right", "speed_kmh": "speed"}
    for name in ("corrugated", "normal"):
        log = DATA / "corrugation" / f"{name}.csv"
        records = list(railmon.replay(log, mapping=mapping, rate_hz=2000, units="m/s2"))
        levels = [each[f"{rail}_250mm_db"] for each in records for rail in ("left", "right")]
        print(f"{name}: {min(levels)} to {max(levels)} dB at 0.25 m, mean {np.mean(levels):.1f}")


def main():
    print("Fit of the worse rail, %, in 0.5-70 m, D0, D1 and D2")
    if DATA.is_dir():
        independent_runs()
    other_vehicles()
    conditions()
    dips()
    if DATA.is_dir():
        stiffness()
        corrugation()
