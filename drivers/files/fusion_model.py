"""The file that `railmon calibrate fusion` writes: versioned JSON."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from drivers.interface import InputError, unreadable
from pipelines.fusion_model import FusionModel, Parameters

FORMAT = "railmon fusion model"
VERSION = 1
MAX_BYTES = 4 << 20
MAX_DRAWS = 1024
LARGEST = 1e3
_MEND = "Make it again with railmon calibrate fusion."
_SHAPES = {
    **{each.name: (2, 2) for each in fields(Parameters)},
    **dict.fromkeys(("prior_mean", "drift_per_day", "tamped_mean", "bias"), (2,)),
    **dict.fromkeys(("offset_renewal_per_day", "offset_kept"), ()),
}


def model_text(model: FusionModel) -> str:
    """One set of parameters to a line."""

    def line(parameters: Parameters) -> str:
        rounded = np.vectorize(lambda value: float(f"{value:.8g}"))
        return json.dumps({name: rounded(getattr(parameters, name)).tolist() for name in _SHAPES})

    head = {"format": FORMAT, "version": VERSION, "tracked": model.tracked, "read": model.read}
    draws = ",\n".join(map(line, model.draws))
    return f'{json.dumps(head)[:-1]},\n"best": {line(model.best)},\n"draws": [\n{draws}\n]}}\n'


def read_model(path: Path) -> FusionModel:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the name, or run railmon calibrate fusion.")
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MAX_BYTES))
    except OSError as error:
        raise unreadable(path, error) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a fusion model, or is cut ({error}). {_MEND}") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a fusion model. {_MEND}")
    if content.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {content.get('version')!r}, and this railmon knows "
            f"{VERSION}. Upgrade railmon, or calibrate again with this one."
        )
    try:
        return _model(content)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}. {_MEND}") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}. {_MEND}") from error


def _model(content: dict[str, Any]) -> FusionModel:
    for name in ("tracked", "read"):
        if [type(each) for each in content[name]] != [bool, bool] or not any(content[name]):
            raise ValueError(f"{name} must be two of true and false, with one true")
    if not 1 <= len(content["draws"]) <= MAX_DRAWS:
        raise ValueError(f"it must have 1 to {MAX_DRAWS} draws")
    return FusionModel(
        _parameters(content["best"]),
        tuple(map(_parameters, content["draws"])),
        tracked=tuple(content["tracked"]),
        read=tuple(content["read"]),
    )


def _parameters(content: dict[str, Any]) -> Parameters:
    values: dict[str, Any] = {}
    for name, shape in _SHAPES.items():
        value = np.array(content[name], dtype=float)
        if value.shape != shape or not (np.abs(value) < LARGEST).all():
            raise ValueError(f"{name} has the wrong number of values, or an impossible one")
        if name.endswith("covariance") or name == "diffusion_per_day":
            least, most = np.linalg.eigvalsh(value)
            singular = name == "noise_covariance" and least <= 0
            if value[0, 1] != value[1, 0] or least < -1e-7 * most or singular:
                raise ValueError(f"{name} is not a covariance")
        if not shape and not 0 <= value <= (1 if name == "offset_kept" else LARGEST):
            raise ValueError(f"{name} is out of range")
        values[name] = value if shape else float(value)
    return Parameters(**values)
