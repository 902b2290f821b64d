"""How near the ride indices and the geometry come to the truth."""

from pathlib import Path

import numpy as np

import railmon
from pipelines.geometry.chords import chord_offset
from pipelines.results import Geometry
from tests.support.signals import only, simulated, steady

DATA = Path(__file__).parents[2] / "shared" / "data"


def rides():
    dutch = DATA / "dutch-train"
    mapping = {"body_z": "Z", "body_y": "X"}
    records = list(
        railmon.replay(dutch / "Accelerometer.csv", gps=dutch / "Location.csv", mapping=mapping)
    )
    for axis in ("vertical", "lateral"):
        print(f"Dutch train, {axis}:", [each[f"sperling_{axis}"] for each in records[:-1]])
    print(f"Dutch train, distance: {records[-1]['end_m']:.0f} m")
    for line in ("line3", "line9"):
        records = list(
            railmon.replay(DATA / "tram" / f"{line}.csv", rate_hz=500, mapping={"body_z": "z"})
        )
        print(f"Tram {line}:", [each["sperling_vertical"] for each in records[:-1]])


def own_runs():
    for speed_mps in (15, 30, 45):
        train, outputs = simulated(
            5000 / speed_mps, legs=steady(speed_mps), gps_speed_error_mps=0, gps_wrong_share=0
        )
        ratios = []
        for each in only(outputs, Geometry):
            if each.top6_mm and each.align10_mm:
                track_mm = 1000 * train.track.at(each.place.start_m + np.arange(-5, 105, 0.125))
                top_mm = np.abs(chord_offset(track_mm[16:-16, :2], 0.125, 6)).max(axis=0).min()
                align_mm = np.abs(chord_offset(track_mm[:, 2], 0.125, 10)).max()
                ratios.append([each.top6_mm / top_mm, each.align10_mm / align_mm])
        top, align = np.median(ratios, axis=0)
        print(f"{speed_mps} m/s, bogie over track: Top6 {top:.2f}, Align10 {align:.2f}")


def main():
    if DATA.is_dir():
        rides()
    own_runs()
