"""The names of the 100 m segments of a line, which every pass and inspection shares."""

import re

SEGMENT_M = 100


def segment_name(line: str, index: int) -> str:
    """`index` is floor(chainage / 100 m); the name ends with the start chainage in metres."""
    return f"{line}:{index * SEGMENT_M:06d}"


def line_and_index(name: str) -> tuple[str, int] | None:
    """The inverse of `segment_name`; None for any other name."""
    line, _, start_m = name.rpartition(":")
    if not re.fullmatch(r"-?[0-9]{1,15}", start_m):
        return None
    index = int(start_m) // SEGMENT_M
    return (line, index) if segment_name(line, index) == name else None
