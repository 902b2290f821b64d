"""A line of a route, as plain data."""

from dataclasses import dataclass

from pipelines.inputs import Floats


@dataclass(frozen=True, eq=False)
class Line:
    """At least two different points, in degrees. Chainage runs from the first."""

    name: str
    lat: Floats
    lon: Floats


@dataclass(frozen=True, eq=False)
class LineProfile:
    """The rails' heights along part of a line."""

    line: str
    chainage_m: Floats
    """Rising."""
    height_m: Floats
