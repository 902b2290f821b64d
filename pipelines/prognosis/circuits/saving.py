"""The monitor's state as bytes: zlib round MessagePack, which names its classes and fields."""

import zlib
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import msgpack
import numpy as np

VERSION = 1


class StateError(ValueError):
    """Saved state that cannot be used."""


def pack(contents: dict[str, Any]) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"is": "array", "shape": value.shape, "data": value.astype("<f8").tobytes()}
        if is_dataclass(value):
            parts = {each.name: getattr(value, each.name) for each in fields(value)}
            return {"is": type(value).__name__, **parts}
        return value.item()

    packed = msgpack.packb({"version": VERSION, "contents": msgpack.packb(contents, default=plain)})
    return zlib.compress(packed, 1)


def unpack(data: bytes, classes: Sequence[type]) -> Any:
    by_name = {each.__name__: each for each in classes}

    def built(parts: dict[str, Any]) -> Any:
        if "is" not in parts:
            return parts
        if (name := parts.pop("is")) == "array":
            return np.frombuffer(parts["data"], "<f8").reshape(parts["shape"]).copy()
        return by_name[name](**parts)

    try:
        outer = msgpack.unpackb(zlib.decompress(data))
        if (version := outer["version"]) == VERSION:
            return msgpack.unpackb(outer["contents"], object_hook=built)
    except (zlib.error, ValueError, KeyError, TypeError) as error:
        raise StateError("The saved state of the track circuits is damaged.") from error
    raise StateError(f"The track circuits' state has version {version}. Upgrade railmon to use it.")
