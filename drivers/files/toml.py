"""Settings from a TOML file, with each mistake named."""

import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from drivers.files.headings import did_you_mean
from drivers.interface import InputError, unreadable


def read_toml(
    path: Path, path_keys: Mapping[str, Sequence[str]] | None = None
) -> dict[str, typing.Any]:
    """Relative paths in `path_keys`, by table, start from the file's own folder."""
    try:
        data = path.read_bytes()
        tables = tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise unreadable(path, error) from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    for name, keys in (path_keys or {}).items():
        table = tables.get(name)
        for key in keys:
            if isinstance(table, dict) and isinstance(table.get(key), str):
                table[key] = table[key] and str(path.absolute().parent / table[key])
    return tables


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
        words = problem["msg"].removeprefix("Value error, ")
        return f"{key}: {words}{'' if words.endswith(('.', '?')) else '.'}".lstrip(": ")
    if problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        return f"{key} is a list, so each of its tables is headed [[{key}]]."
    if problem["type"] == "path_type":
        return f"{key} is {problem['input']!r}, but it should be a path, in quotes."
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
