"""The unscented Kalman filter's update, with alpha 1, beta 2 and kappa 0."""

from collections.abc import Callable

import numpy as np

from pipelines.inputs import Floats


def unscented_update(
    mean: Floats,
    covariance: Floats,
    predict: Callable[[Floats], Floats],
    measured: Floats,
    variances: Floats,
) -> tuple[Floats, Floats]:
    """`predict` takes sigma points and gives measurements, a row for each.

    The algebra is in the space of the sigma points, so many measurements cost little.
    """
    size = len(mean)
    root = np.linalg.cholesky(size * covariance).T
    steps = np.vstack([np.zeros(size), root, -root])
    predicted = predict(mean + steps)
    expected = predicted[1:].mean(axis=0)
    weights = np.sqrt([2.0, *[0.5 / size] * (2 * size)])[:, None]
    states, outputs = weights * steps, weights * (predicted - expected)
    weighted = outputs / variances
    solved = np.linalg.solve(np.eye(len(steps)) + weighted @ outputs.T, states)
    return mean + solved.T @ (weighted @ (measured - expected)), states.T @ solved
