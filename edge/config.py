"""The configuration file."""

import tomllib
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field, ValidationError
from pydantic_core import ErrorDetails

from drivers.files.headings import did_you_mean
from drivers.files.matrices import read_matrices
from drivers.gps.settings import GpsSettings
from drivers.hardware.settings import SensorSettings, check_together
from drivers.interface import InputError
from drivers.simulation.scenario import Scenario
from edge.delivery.spool import OutboxSettings
from edge.metrics import MetricsSettings
from edge.mqtt_settings import MqttSettings
from edge.recorder import RecorderSettings
from edge.references import FILE_KEYS
from pipelines.analysis import AnalysisSettings
from pipelines.settings import Table

# Relative paths in these keys start from the configuration's own folder.
PATH_KEYS = {
    "unit": ("state_dir",),
    "mqtt": ("ca_file", "cert_file", "key_file", "password_file"),
    "simulation": ("profile",),
    **FILE_KEYS,
}


class UnitSettings(Table):
    name: str | None = Field(default=None, min_length=1, max_length=100)
    state_dir: Path = Path("/var/lib/railmon")


class Config(AnalysisSettings):
    unit: UnitSettings = UnitSettings()
    mqtt: MqttSettings = MqttSettings()
    metrics: MetricsSettings = MetricsSettings()
    outbox: OutboxSettings = OutboxSettings()
    recorder: RecorderSettings = RecorderSettings()
    sensors: Annotated[tuple[SensorSettings, ...], AfterValidator(check_together)] = ()
    gps: GpsSettings | None = None
    simulation: Scenario | None = None

    @property
    def analysis(self) -> AnalysisSettings:
        """Unless it is given, the noise that limits roughness is the axle-box sensors' own."""
        tables = {name: getattr(self, name) for name in AnalysisSettings.model_fields}
        noises = [each.noise_ug_per_sqrt_hz for each in self.sensors if "axle" in each.position]
        given = "noise_ug_per_sqrt_hz" in self.roughness.model_fields_set
        if noises and not given and not self.simulation:
            tables["roughness"] = self.roughness.model_copy(
                update={"noise_ug_per_sqrt_hz": max(noises)}
            )
        return AnalysisSettings(**tables)


def load_config(path: Path | None) -> Config:
    if path is None:
        return Config()
    try:
        data = path.read_bytes()
        tables = tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    for name, keys in PATH_KEYS.items():
        table = tables.get(name)
        for key in keys:
            if isinstance(table, dict) and isinstance(table.get(key), str):
                table[key] = table[key] and str(path.absolute().parent / table[key])
    vehicle = tables.get("vehicle")
    model = vehicle.get("state_space") if isinstance(vehicle, dict) else None
    if isinstance(model, dict) and isinstance(model.get("file"), str):
        model |= read_matrices(path.absolute().parent / model["file"])
    return validated(Config, tables, str(path))


Model = typing.TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: dict[str, typing.Any], source: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = error.errors()
        # A list with one bad item also counts as too short, which would only confuse.
        causes = [each for each in problems if each["type"] != "too_short"] or problems
        explained = [f"{source}: {_explained(model, each)}" for each in causes]
        raise InputError("\n".join(explained)) from None


def _explained(model: type[BaseModel], problem: ErrorDetails) -> str:
    location = problem["loc"]
    key = ".".join(part if isinstance(part, str) else f"#{part + 1}" for part in location)
    if problem["type"] == "extra_forbidden":
        name, table = str(location[-1]), _table_at(model, location[:-1])
        homes = [home for home, fields in _tables(model).items() if name in fields.model_fields]
        if homes and len(location) <= 2:
            return f"unknown key {key}. It belongs under [{homes[0]}]."
        hint = did_you_mean(name, table.model_fields)
        return f"unknown key {key}.{hint or ' Known: ' + ', '.join(table.model_fields) + '.'}"
    if problem["type"] == "value_error":  # Our own words, which never repeat a password.
        return f"{key}: {problem['msg'].removeprefix('Value error, ').rstrip('.?')}.".lstrip(": ")
    if problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        return f"{key} is a list, so each of its tables is headed [[{key}]]."
    if problem["type"] == "missing":
        return f"{key} is missing."
    if problem["type"] == "model_type":
        return f"{key} must be a table of keys, as in [{key}]."
    return f"{key} is {problem['input']!r}, but {problem['msg'].replace('Input', 'it', 1)}."


def _tables(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        name: kind
        for name, field in model.model_fields.items()
        for kind in typing.get_args(field.annotation) or [field.annotation]
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _table_at(model: type[BaseModel], location: Sequence[str | int]) -> type[BaseModel]:
    for part in location:
        if isinstance(part, str):
            model = _tables(model)[part]
    return model
