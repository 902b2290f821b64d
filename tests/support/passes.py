"""A unit that passes over the simulated line again and again."""

import json

import numpy as np

from drivers.simulation.instruments import simulated_line
from drivers.simulation.scenario import Scenario
from drivers.simulation.track import Track
from drivers.simulation.train import SimulatedTrain
from pipelines.analysis import Analysis, AnalysisSettings
from pipelines.fusion.calibration import calibrate
from pipelines.history import History, Source
from pipelines.references import References
from pipelines.results import Geometry, State
from pipelines.vehicle import Vehicle
from tests.support.signals import only, steady

LINE = simulated_line(4000)
BOGIE = ["bogie_left_z", "bogie_right_z"]
AXLES = ["axle1_left_z", "axle1_right_z", "axle2_left_z"]
FIRST_DAY_UNIX_S = 1.8e9


class Unit:
    """Keeps what it has learnt from one pass to the next, as its state files do."""

    def __init__(self, lines=(LINE,), **references):
        self.references, self.learnt, self.day = References(lines=lines, **references), {}, 0

    def run(self, length_m, speed_mps, channels=BOGIE + AXLES, settings=None, **scenario):
        self.day += 1
        scenario = {"rate_hz": 250, "seed": self.day, "gps_error_m": 3} | scenario
        train = SimulatedTrain(
            Scenario(legs=steady(speed_mps), channels=channels, **scenario),
            Vehicle(),
            length_m / abs(speed_mps),
            FIRST_DAY_UNIX_S + 86_400 * self.day,
        )
        analysis = Analysis(train.layout, AnalysisSettings(**settings or {}), "s", self.references)
        for name, learnt in self.learnt.items():
            analysis.learners[name].restore(json.loads(json.dumps(learnt)))
        outputs = [each for block in train.blocks() for each in analysis.push(block)]
        outputs += analysis.finish()
        self.learnt = {name: each.learnt() for name, each in analysis.learners.items()}
        return train, outputs


def misplaced_m(train, outputs, at_m):
    """The error of the chainage where the train entered the segments that start at `at_m`."""
    segments = {each.place.start_m: each for each in only(outputs, Geometry)}
    errors_m = []
    for start_m in at_m:
        each = segments[start_m]
        entry_m = each.place.start_m if each.place.sense > 0 else each.place.end_m
        true_m = train.timetable.at(np.array([each.elapsed_s])).chainage_m[0]
        errors_m.append(entry_m + (each.place.aligned_by_m or 0) - true_m)
    return np.array(errors_m)


def whole_chain(segments, months, seed=0):
    """A worsening track from raw accelerations to calibrated state, with two passes a month.

    The car runs every second month of the first half, on which the model is calibrated. Gives rows
    of true Top6, and its state's low, median and high, for each pass of the second half; and the
    truth at the last inspection.
    """
    random = np.random.default_rng(seed)
    starts_m = 200 + 100 * np.arange(segments)
    dips_m = starts_m + random.uniform(20, 80, segments)
    growth = random.normal(random.uniform(0, 0.06, segments), 0.03, (2 * months, segments))
    depths_mm = random.uniform(2, 6, segments) * np.exp(np.cumsum(growth, axis=0))
    names = [f"simulated:{start_m:06d}" for start_m in starts_m]
    unit, passes, inspections, found = Unit(), [], [], []
    for step, now_mm in enumerate(depths_mm):
        track = {"track_seed": seed, "roughness_factor": 0.5 * 1.02**step}
        track["dips"] = [{"at_m": m, "depth_mm": mm} for m, mm in zip(dips_m, now_mm, strict=True)]
        rails = Track(Scenario(**track))
        true_mm = {}
        for name, start_m in zip(names, starts_m, strict=True):
            ends, middle, far = (
                rails.at(np.arange(0, 100, 0.125) + start_m + m) for m in (-3, 0, 3)
            )
            true_mm[name] = 1000 * np.abs(middle - (ends + far) / 2)[:, :2].max(axis=0).min()

        unit.day = 15 * step
        length_m, turned = 100 * segments + 380, step % 2 == 1
        way = {"start_m": 10 + length_m * turned, "turned": turned, "gps_error_m": 2}
        _, outputs = unit.run(length_m, random.uniform(28, 36), BOGIE, rate_hz=100, **way, **track)
        unix_s = FIRST_DAY_UNIX_S + 86_400 * unit.day
        if step <= months:
            for each in only(outputs, Geometry):
                passes.append((each.place.segment, unix_s, Source.ONBOARD, each.top6_mm))
            if (months - step) % 4 == 0:
                inspected_mm = true_mm
                inspections += [(n, unix_s + 3600, Source.TRC, mm) for n, mm in true_mm.items()]
        else:
            for each in only(outputs, State):
                if (name := each.place.segment) in true_mm:
                    band_mm = each.top6_low_mm, each.top6_mm, each.top6_high_mm
                    found.append((true_mm[name], *band_mm, inspected_mm[name], each.calibrated))
        if step == months:

            def histories(rows):
                return {n: History.of((*r[1:], None) for r in rows if r[0] == n) for n in names}

            model = calibrate(histories(passes + inspections)).model
            unit.references = References([LINE], (), model, histories(inspections))
    return np.array(found)
