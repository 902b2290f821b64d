"""The unit and the sign of a log's accelerations, held against what its first rows show."""

import math
import re

import numpy as np

from drivers.files.headings import ACCELERATION_UNITS, Heading, unit_key
from drivers.files.log_columns import RAW_UNITS, LogColumns
from drivers.interface import InputError
from pipelines.inputs import GRAVITY_MPS2, Floats

# No accelerometer fitted to a train reads this; loggers write such numbers for "no value".
IMPOSSIBLE_MPS2 = 1e5
# Several times the median size of the vibration on the worst track.
LARGEST_USUAL_MPS2 = {"body": 3.0, "bogi": 30.0, "axle": 300.0}
_NUMBER = r"(\d+(?:\.\d+)?(?:e-?\d+)?)"
_COUNTS = "For raw counts or volts, give how many make one g, as in --units 16384/g."


def unit_size_mps2(units: str) -> float:
    """Of `mg`; or, as data sheets give it, of a count: `16384/g` or `0.061mg`."""
    key = unit_key(units)
    size = ACCELERATION_UNITS.get(key, 0.0)
    if per_g := re.fullmatch(rf"{_NUMBER}(?:{'|'.join(RAW_UNITS)})?/g", key):
        size = GRAVITY_MPS2 / (float(per_g[1]) or math.inf)
    elif each := re.fullmatch(rf"{_NUMBER}(.+?)(?:/lsb|/count)?", key):
        size = float(each[1]) * ACCELERATION_UNITS.get(each[2], 0.0)
    if not 1e-12 < size < 1e12:
        raise InputError(f"--units must be one of m/s2, g, mg, cm/s2 and mm/s2. {_COUNTS}")
    return size


class LogUnits:
    """A channel's steady reading is gravity or nothing, which shows up a wrong unit or axis."""

    def __init__(self, found: LogColumns, head: Floats, units: str | None, rate_hz: float):
        self.notes: list[str] = []
        self._table, self._units = found.table, units
        columns = list(found.channels.values())
        self.scales = np.array([self._scale(column) for column in columns])
        steady_g = np.zeros(len(columns))
        for n, (name, column) in enumerate(found.channels.items()):
            given = head[np.isfinite(head[:, n]), n]
            if len(given) >= min(rate_hz, 1000) and np.ptp(given) > 0:
                self._refuse_counts(column, given)
                given_mps2 = given * self.scales[n]
                possible_mps2 = given_mps2[np.abs(given_mps2) < IMPOSSIBLE_MPS2]
                if len(possible_mps2) and np.ptp(possible_mps2) > 0:
                    steady_g[n] = np.median(possible_mps2) / GRAVITY_MPS2
                    self._check_vibration(name, column, possible_mps2)
            if (np.abs(given * self.scales[n]) < IMPOSSIBLE_MPS2).sum() < len(head) / 3:
                self.notes.append(
                    f"Column {column.text!r} is mostly empty. If it is sampled more slowly than "
                    "the others, replay it from a log of its own."
                )

        if found.unplaced:
            strongest = columns[int(np.abs(steady_g).argmax())]
            self._check_gravity(strongest, float(np.linalg.norm(steady_g)), upright=True)
        else:
            for n, (name, column) in enumerate(found.channels.items()):
                self._check_gravity(column, steady_g[n], upright=name.endswith("z"))
                self.scales[n] *= self._sign(name, column, steady_g[n])
        self.unchecked = all(map(self._unstated, columns)) and np.linalg.norm(steady_g) < 0.5
        """No unit is stated, and there is no gravity to tell it by."""

    def _unstated(self, column: Heading) -> bool:
        return self._units is None and not column.unit

    def _where(self, column: Heading) -> str:
        return f"{self._table.path}: column {column.text!r}"

    def _scale(self, column: Heading) -> float:
        if self._units is None:
            if column.unit and column.unit not in ACCELERATION_UNITS:
                raise InputError(
                    f"{self._table.path}: the unit of column {column.text!r} is none of m/s2, g, "
                    f"mg, cm/s2 and mm/s2. {_COUNTS}"
                )
            return self._table.scale(column, ACCELERATION_UNITS)
        scale = unit_size_mps2(self._units)
        if ACCELERATION_UNITS.get(column.unit or "", scale) != scale:
            raise InputError(
                f"{self._where(column)} states another unit than --units {self._units}. Leave out "
                "--units, or correct the heading."
            )
        return scale

    def _refuse_counts(self, column: Heading, given: Floats) -> None:
        if self._unstated(column) and (given % 1 == 0).all() and len(np.unique(given)) > 5:
            raise InputError(
                f"{self._where(column)} holds only whole numbers, as raw counts are. Give its unit "
                f"with --units (m/s2, g or mg). {_COUNTS}"
            )

    def _check_vibration(self, name: str, column: Heading, values_mps2: Floats) -> None:
        usual_mps2 = np.median(np.abs(values_mps2 - np.median(values_mps2)))
        if usual_mps2 > LARGEST_USUAL_MPS2.get(name[:4], LARGEST_USUAL_MPS2["body"]):
            self.notes.append(
                f"Column {column.text!r} swings by {usual_mps2:.3g} m/s², which is implausible for "
                "its place on a train. Check --units and --map."
            )

    def _check_gravity(self, column: Heading, steady_g: float, upright: bool) -> None:
        like_g = math.isclose(abs(steady_g), 0.102, rel_tol=0.12)
        if upright and like_g and self._unstated(column):
            raise InputError(
                f"{self._where(column)} averages about 1, as gravity does in g. Pass --units g, or "
                "--units m/s2 if that is its unit after all."
            )
        if abs(steady_g) > 3:
            raise InputError(
                f"{self._where(column)} averages {steady_g:.3g} g, where gravity is 1 g. Give its "
                f"true unit with --units (m/s2, g or mg). {_COUNTS} Counts must be 0 at 0 g."
            )
        if upright and (like_g or 0.2 < abs(steady_g) < 0.8 or abs(steady_g) > 1.25):
            self.notes.append(
                f"Column {column.text!r} averages {steady_g:.2g} g, which is implausible: gravity "
                "gives 1 g, or 0 if it was removed. Check its unit."
            )

    def _sign(self, name: str, column: Heading, steady_g: float) -> int:
        upright = name.endswith("z")
        if upright and steady_g < -0.8:
            self.notes.append(f"Column {column.text!r} points down, by gravity, and was negated.")
            return -1
        if not upright and abs(steady_g) > 0.8:
            self.notes.append(
                f"Column {column.text!r} feels gravity, so it points up or down; it was used as "
                f"{name} all the same. Check --map."
            )
        return 1
