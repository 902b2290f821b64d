"""What a column's heading says: the quantity and, often, its unit."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from pipelines.inputs import GRAVITY_MPS2

# Each unit's size in SI units, spelt as `unit_key` leaves it.
ACCELERATION_UNITS = {
    "m/s2": 1.0,
    "mps2": 1.0,
    "ms-2": 1.0,
    "m/s/s": 1.0,
    "g": GRAVITY_MPS2,
    "mg": GRAVITY_MPS2 / 1000,
    "cm/s2": 0.01,
    "mm/s2": 0.001,
}
SPEED_UNITS = {
    "m/s": 1.0,
    "mps": 1.0,
    "km/h": 1 / 3.6,
    "kmh": 1 / 3.6,
    "kph": 1 / 3.6,
    "mph": 0.44704,
    "kn": 1852 / 3600,
    "knots": 1852 / 3600,
}
TIME_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
LENGTH_UNITS = {"m": 1.0, "mm": 1e-3, "km": 1e3}
_SUFFIXES = {*ACCELERATION_UNITS, *SPEED_UNITS, *TIME_UNITS, *LENGTH_UNITS, "deg"}
# Too much like words to be taken for a unit at the end of a name.
ACCELERATION_UNITS |= {"gal": 0.01, "ft/s2": 0.3048, "m/sec2": 1.0}
SPEED_UNITS |= {"km/hr": 1 / 3.6, "kmph": 1 / 3.6, "m/sec": 1.0}
TIME_UNITS |= {"seconds": 1.0, "秒": 1.0, "msec": 1e-3, "milliseconds": 1e-3, "毫秒": 1e-3}
TIME_UNITS |= {"microseconds": 1e-6, "nanoseconds": 1e-9, "h": 3600.0, "hours": 3600.0}
TIME_UNITS |= {"days": 86_400.0}
LENGTH_UNITS |= {"cm": 0.01, "米": 1.0, "毫米": 1e-3}
KNOWN_UNITS = ACCELERATION_UNITS | SPEED_UNITS | TIME_UNITS | LENGTH_UNITS
KNOWN_UNITS |= {"deg": 1.0, "°": 1.0, "%": 0.01, "a": 1.0, "ma": 1e-3, "counts": 1.0, "utc": 1.0}
MAX_HEADING_CHARACTERS = 200

DATE_NAMES = ("date", "datum", "fecha", "日期", "дата")
TIME_NAMES = (
    *("time", "timestamp", "datetime", "date_time", "utc", "time_utc", "unix_time", "epoch"),
    *("t", "elapsed", "seconds_elapsed", "seconds", "time_t", "elapsed_time", "time_stamp"),
    *("zeit", "uhrzeit", "temps", "tiempo", "tijd", "czas", "время", "时间", "時間"),
    *DATE_NAMES,
)
SPEED_NAMES = (
    *("speed", "velocity"),
    *("geschwindigkeit", "vitesse", "velocidad", "snelheid", "скорость", "速度"),
)
LAT_NAMES = ("lat", "latitude", "breitengrad", "latitud", "широта", "纬度")
LON_NAMES = ("lon", "longitude", "lng", "long", "längengrad", "longitud", "долгота", "经度")
ACCURACY_NAMES = ("accuracy", "horizontal_accuracy", "horizontalaccuracy")


@dataclass(frozen=True)
class Heading:
    column: int
    text: str
    name: str
    unit: str | None


def unit_key(unit: str) -> str:
    return re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", unit).lower()).replace("−", "-")


def heading(text: str, column: int = 0) -> Heading:
    """`Body Z (g)`, `body_z [g]`, `body z in g` and `body_z_g` are all `body_z`, in g."""
    text = text.strip()
    if len(text) > MAX_HEADING_CHARACTERS:
        return Heading(column, text, text, None)
    name, unit = unicodedata.normalize("NFKC", text).lower(), None
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", name):
        name, unit = bracketed[1], unit_key(bracketed[2].removeprefix("in ")) or None
    elif (parts := re.fullmatch(r"(.+?)(?: in | ?/ ?)(.+)", name)) and (
        unit_key(parts[2]) in _SUFFIXES
    ):
        name, unit = parts[1], unit_key(parts[2])
    name = re.sub(r"[\s_-]+", "_", name)
    stem, _, suffix = name.rpartition("_")
    if rate := re.fullmatch(r"(.+)_(km|m|mm)_(?:per_)?(h|s|s2)", name):
        name, unit = rate[1], unit or f"{rate[2]}/{rate[3]}"
    elif stem and unit_key(suffix) in _SUFFIXES:
        name, unit = stem, unit or unit_key(suffix)
    return Heading(column, text, name, unit)


def did_you_mean(wrong: str, choices: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(wrong.lower(), by_lower, n=len(by_lower) or 1)
    # Of equally near ones, the first listed.
    best = max(
        (each for each in by_lower if each in nearest),
        key=lambda each: difflib.SequenceMatcher(None, each, wrong.lower()).ratio(),
        default=None,
    )
    return "" if best is None else f" Did you mean {by_lower[best]!r}?"
