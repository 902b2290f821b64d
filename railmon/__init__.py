"""Track and ride monitoring from a service train. This module is the public Python API."""

from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from railmon.api import (
        InputError,
        analyse,
        circuits,
        classical_wz,
        continuous_comfort,
        detect,
        fuse,
        mean_comfort,
        rail_profile,
        replay,
        settlement,
        sperling_index,
    )

__all__ = [
    "InputError",
    "analyse",
    "circuits",
    "classical_wz",
    "continuous_comfort",
    "detect",
    "fuse",
    "mean_comfort",
    "rail_profile",
    "replay",
    "settlement",
    "sperling_index",
]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the command starts without NumPy and SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'railmon' has no attribute {name!r}")
    from railmon import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
