"""An independent interacting multiple-model filter."""

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter


def filterpy_imm(bank, belief, readings):
    """The estimator after the readings, and its combined state after each."""
    filters = []
    for mode, mean in enumerate(belief.means):
        each = KalmanFilter(len(mean), readings.shape[1])
        each.x, each.P = mean.copy(), belief.covariances[mode].copy()
        each.F, each.Q = bank.dynamics[mode], bank.process_noise[mode]
        each.H, each.R = bank.observation[mode], bank.measurement_noise[mode]
        filters.append(each)
    estimator = IMMEstimator(filters, np.exp(belief.log_probabilities), bank.switching)
    states = []
    for reading in readings:
        estimator.predict()
        estimator.update(reading)
        states.append(estimator.x.copy())
    return estimator, np.array(states)
