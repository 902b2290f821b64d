"""Takes over what the first release's default detector had learnt."""

import math

import numpy as np

from pipelines.alarms import paper
from pipelines.alarms.changes.detector import Detector, Memory
from pipelines.alarms.changes.watch import Watch
from pipelines.alarms.dlm import regressors
from pipelines.alarms.findings import Observation

SPEEDS_MPS = np.geomspace(5, 100, 25).tolist()
# Of the noise's variance: the old model knew a speed if its forecast there was this sure.
KNOWN_DOUBT = 0.25


def migrated(old: paper.Memory) -> Memory:
    """It kept a model and few windows, so windows are made up that teach the same model.

    They carry its level, speed curve and variance, and are as many as that variance rested on.
    The windows that it held in suspicion are then judged afresh, so their onset is kept.
    """
    reference_mps = old.reference_mps

    def speed_of(log_ratio: float) -> float | None:
        return reference_mps * math.exp(log_ratio) if reference_mps else None

    history = [Observation(0, 0.0, value, speed_of(design[2])) for value, design in old.early]
    model = old.unlearnt[0].model if old.unlearnt else old.model
    if model:
        ratios = [math.log(each / reference_mps) for each in SPEEDS_MPS if reference_mps]
        doubts = {
            x: float(regressors(x) @ model.covariance @ regressors(x)) for x in [0.0, *ratios]
        }
        limit = min(doubts.values()) + KNOWN_DOUBT
        known = [x for x, doubt in doubts.items() if doubt < limit]
        errors = np.random.default_rng(0).standard_normal(max(round(model.weight), len(history)))
        errors *= math.sqrt(model.variance) / errors.std()
        errors -= errors.mean()
        history = [
            Observation(0, 0.0, float(regressors(x) @ model.mean + error), speed_of(x))
            for x, error in zip(np.resize(known, len(errors)).tolist(), errors, strict=True)
        ]
    # No alarm may open here, where it could not be published.
    detector = Detector(1e300)
    detector.memory = Memory(Watch(history), has_speed=reference_mps is not None)
    for step in old.unlearnt:
        detector.observe(step.point.observation()._replace(row=0))
    return detector.memory
