"""A running band-pass, and smoothing."""

import numpy as np

from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

MIRRORED_ROWS = 15


class BandPass:
    """Butterworth's, of second order at each edge. It starts at rest, and again after a NaN."""

    def __init__(self, low: float, high: float, rate: float):
        lower, upper = np.tan(np.pi * np.array([low, high]) / rate)
        middle = np.exp(0.75j * np.pi) * (upper - lower) / 2
        analogue = middle + np.array([1, -1]) * np.sqrt(middle**2 - lower * upper)
        poles = (1 + analogue) / (1 - analogue)
        gains = (upper - lower) / np.abs(1 - analogue) ** 2
        self._sections = np.column_stack([gains, -2 * poles.real, np.abs(poles) ** 2])
        self._state: Floats | None = None

    def push(self, values: Floats) -> Floats:
        """The next rows. A column that has a NaN stays NaN until the next call."""
        if self._state is None:
            self._state = _at_rest(values.shape[1])
        return _run(self._sections, np.array(values, float, order="C"), self._state)

    def both_ways(self, values: Floats) -> Floats:
        """One whole record, with zero phase. It must be longer than `MIRRORED_ROWS`."""
        rows = np.pad(values, MIRRORED_ROWS, "reflect", reflect_type="odd")[:, None]
        for _ in range(2):
            rows = _run(self._sections, np.array(rows, float, order="C"), _at_rest(1))[::-1]
        return rows[MIRRORED_ROWS:-MIRRORED_ROWS, 0]


def _at_rest(columns: int) -> Floats:
    return np.full((columns, 2, 2), np.nan)


@compiled
def _run(sections: Floats, values: Floats, state: Floats) -> Floats:
    """In place. Each section is gain·(1 − z⁻²) over a pair of poles."""
    for column in range(values.shape[1]):
        for section in range(len(sections)):
            gain, first, second = sections[section, 0], sections[section, 1], sections[section, 2]
            near, far = state[column, section, 0], state[column, section, 1]
            if np.isnan(near):
                near = far = -gain * values[0, column]
            for row in range(len(values)):
                given = gain * values[row, column]
                found = values[row, column] = given + near
                near, far = far - first * found, -given - second * found
            state[column, section, 0], state[column, section, 1] = near, far
    return values


def smoothed(values: Floats, window: int, degree: int) -> Floats:
    """Savitzky and Golay's: each from the polynomial through an odd number of its neighbours."""
    half = window // 2
    powers = np.vander(np.arange(-half, half + 1), degree + 1)
    fitted = powers @ np.linalg.pinv(powers)
    first, last = fitted[:half] @ values[:window], fitted[half + 1 :] @ values[-window:]
    return np.concatenate([first, np.correlate(values, fitted[half]), last])
