"""How well a model foresees the recording car: the band just before each run, against its value."""

from collections.abc import Sequence

import numpy as np

from pipelines.fusion import mixture
from pipelines.fusion.events import examine
from pipelines.fusion.filter import moments_as_known, questions
from pipelines.fusion.kernel import CAR, COUNTS, DAY, KIND, LEVELS, REPEAT_RUN_DAYS
from pipelines.fusion_model import FusionModel
from pipelines.inputs import Floats


def foreseen(model: FusionModel, segments: Sequence[Floats]) -> Floats:
    """By car run and indicator: the level measured (or NaN), then the median, low and high."""
    found = [np.empty((0, 2, 4))]
    for rows in segments:
        cars = np.flatnonzero(rows[:, KIND] == CAR)
        cars = cars[(np.diff(rows[cars, DAY], prepend=-np.inf) >= REPEAT_RUN_DAYS) & (cars > 0)]
        asking = np.insert(rows, cars, questions(rows[cars, DAY]), axis=0)
        asked = cars + np.arange(len(cars))
        moments = moments_as_known(model, asking, examine(model.packed_best, asking), asked)
        found.append(np.dstack([rows[cars, LEVELS:COUNTS], mixture.bands(moments)]))
    return np.concatenate(found)
