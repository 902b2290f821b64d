"""Writes a simulated run as files: log, GPS fixes, true track, vehicle and route."""

import gzip
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from drivers.simulation.instruments import simulated_line
from drivers.simulation.train import SimulatedTrain
from pipelines.multibody import CREEP_N
from pipelines.vehicle import Vehicle

TRUTH_STEP_M = 0.125
TRUTH_CHUNK_M = 1000.0


@dataclass(frozen=True)
class RunFiles:
    log: Path
    gps: Path
    truth: Path
    vehicle: Path
    route: Path

    @staticmethod
    def beside(log: Path) -> "RunFiles":
        stem = log.name.removesuffix(".gz").removesuffix(".csv")
        ending = ".csv.gz" if log.suffix == ".gz" else ".csv"
        names = (
            f"{stem}-gps{ending}",
            f"{stem}-truth{ending}",
            f"{stem}-vehicle.toml",
            f"{stem}-route.geojson",
        )
        return RunFiles(log, *map(log.with_name, names))


def write_run(
    train: SimulatedTrain, vehicle: Vehicle, files: RunFiles, on_progress: Callable[[float], None]
) -> float:
    """Returns the distance run, in metres. The log's own speed is exact, like a tachometer's."""
    channels = train.layout.channels
    distance_m = furthest_m = 0.0
    start_s = train.layout.start_unix_s or 0.0
    with _writing(files.log) as log, _writing(files.gps) as gps:
        log.write(",".join(["time", "speed_mps", *channels]) + "\n")
        gps.write("time,speed_mps,lat,lon,accuracy_m\n")
        for block in train.blocks():
            progress = train.timetable.at(block.elapsed_s)
            rows = np.column_stack(
                [start_s + block.elapsed_s, progress.speed_mps, block.acceleration_mps2]
            )
            np.savetxt(log, rows, ["%.6f", *["%.4f"] * (1 + len(channels))], delimiter=",")
            for fix in block.fixes:
                gps.write(
                    f"{start_s + fix.elapsed_s:.3f},{fix.speed_mps:.3f},{fix.lat:.7f},"
                    f"{fix.lon:.7f},{fix.accuracy_m:.1f}\n"
                )
            distance_m = float(progress.distance_m[-1])
            furthest_m = max(furthest_m, float(progress.chainage_m.max()))
            on_progress(float(block.elapsed_s[-1]))

    with _writing(files.truth) as truth:
        truth.write("distance_m,left_mm,right_mm,alignment_mm\n")
        end_m = distance_m + TRUTH_STEP_M
        for start_m in np.arange(0, end_m, TRUTH_CHUNK_M):
            along_m = np.arange(start_m, min(start_m + TRUTH_CHUNK_M, end_m), TRUTH_STEP_M)
            rows = np.column_stack([along_m, 1000 * train.truth_at(along_m)])
            np.savetxt(truth, rows, "%.4f", delimiter=",")

    values = vehicle.model_dump(exclude={"state_space"})
    values["creep_coefficient_n"] = vehicle.creep_coefficient_n or CREEP_N
    keys = [f"{key} = {value!r}".replace("'", '"') for key, value in values.items()]
    files.vehicle.write_text("\n".join(["[vehicle]", *keys, ""]), encoding="utf-8")
    line = simulated_line(furthest_m + 2 * TRUTH_CHUNK_M)
    geometry = {"type": "LineString", "coordinates": np.c_[line.lon, line.lat].round(8).tolist()}
    feature = {"type": "Feature", "properties": {"id": line.name}, "geometry": geometry}
    files.route.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return distance_m


def _writing(path: Path) -> TextIO:
    if path.suffix == ".gz":
        return gzip.open(path, "wt", compresslevel=4, encoding="utf-8", newline="\n")
    return path.open("w", encoding="utf-8", newline="\n")
