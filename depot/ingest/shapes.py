"""The shape of each kind of message, taken from the results that it is made from.

The depot validates by these, and the JSON Schemas in the manual are generated from them. Only what
identifies a record is required, and further fields are let through, so that older and newer units
can share a depot.
"""

import typing
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

import pipelines.analysis  # noqa: F401  (It brings in every kind of result.)
from pipelines.inputs import SIDES
from pipelines.results import BandLevel, Peak, Result
from pipelines.roughness.bands import BANDS
from pipelines.roughness.corrugation import NOMINAL_MM

# No control character, which a database may refuse; and short enough for its indexes.
Name = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=250)]
Seq = Annotated[int, Field(ge=1, le=2**53)]
Count = Annotated[int, Field(ge=0, le=2**53)]
Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
Number = Annotated[float, Field(ge=-1e30, le=1e30)]

STORED_KINDS = ("ride", "geometry", "roughness", "state", "alarm")
_HEADER: dict[str, Any] = {"time": Time, "elapsed_s": Number}
_NARROWER: dict[str, Any] = {
    "lat": Annotated[float, Field(ge=-90, le=90)],
    "lon": Annotated[float, Field(ge=-180, le=180)],
    **dict.fromkeys(("segment", "line", "signal", "type", "quality_class"), Name),
}
_UNSTORED: dict[str, dict[str, Any]] = {
    "live": dict.fromkeys(
        ("lat", "lon", "speed_mps", "sperling_vertical", "sperling_lateral"), Number
    ),
    "status": {
        "version": str,
        "source": str,
        "sensors_failed": list[str],
        "disk_problem": str,
        **dict.fromkeys(("sensors", "sensors_ok", "lost_samples", "overflows"), Count),
        **dict.fromkeys(("backlog", "dropped", "last_seq", "damaged_files"), Count),
    },
    "gone": {},
}
_REQUIRED: dict[str, dict[str, Any]] = {
    "geometry": {"segment": Name},
    "roughness": {"segment": Name},
    "state": {"segment": Name},
    "alarm": {"type": Name},
    "status": {"online": bool},
    "gone": {"first_seq": Seq, "last_seq": Seq},
}
KINDS = (*STORED_KINDS, *_UNSTORED)


class _Shape(BaseModel):
    model_config = ConfigDict(strict=True, extra="ignore", allow_inf_nan=False)


@cache
def shape_of(kind: str | None) -> type[BaseModel]:
    """With None, that of a stored kind that this version does not know."""
    optional = _HEADER | _UNSTORED.get(kind or "", {}) | dict(_result_fields(kind))
    optional |= {name: narrow for name, narrow in _NARROWER.items() if name in optional}
    required: dict[str, Any] = {"kind": Literal[kind] if kind else Name, "unit": Name}
    required |= {"stream": Name} | ({} if kind in _UNSTORED else {"seq": Seq})
    required |= _REQUIRED.get(kind or "", {})
    declared: dict[str, Any] = {name: (each, ...) for name, each in required.items()}
    declared["flags"] = (list[str], [])
    declared |= {n: (each | None, None) for n, each in optional.items() if n not in declared}
    return create_model(kind or "record", __base__=_Shape, **declared)


def _result_fields(kind: str | None) -> Iterator[tuple[str, Any]]:
    pending = Result.__subclasses__()
    while pending:
        result = pending.pop(0)
        pending += sorted(result.__subclasses__(), key=lambda each: each.__name__)
        if result.kind == kind and result.__module__.split(".")[1] != "prognosis":
            yield from _flat_fields(result)
    if kind == "alarm":
        yield "onset_time", Time
    if kind == "roughness":
        for side in SIDES:
            for band in BANDS:
                yield from _flat_fields(BandLevel, f"{side}_{band.name}_")
            yield from _flat_fields(Peak, f"{side}_defect_")
            short = [f"{mm}mm_db" for mm in NOMINAL_MM] + [
                "corrugation_wavelength_m",
                "corrugation_db",
            ]
            yield from ((f"{side}_{name}", Number) for name in short)


def _flat_fields(source: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    hints = typing.get_type_hints(source)
    for field in fields(source):
        hint = hints[field.name]
        inner = next(each for each in _alternatives(hint) if each is not type(None))
        origin = typing.get_origin(inner)
        if is_dataclass(inner):
            yield from _flat_fields(inner, prefix)
        elif origin in (tuple, list):
            item = typing.get_args(inner)[0]
            yield prefix + field.name, list[Number] if item is float else list[item]  # type: ignore[valid-type]
        elif origin is not dict and field.name not in ("flags", "onset_unix_s"):
            # A later version may have more choices.
            yield prefix + field.name, {float: Number, int: int, bool: bool}.get(inner, str)


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return typing.get_args(hint) if type(None) in typing.get_args(hint) else (hint,)
