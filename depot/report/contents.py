"""Which plots a set of records calls for, and in what order."""

from collections.abc import Sequence

from depot.report import (
    calibration,
    circuits,
    exceptions,
    fusion,
    plan,
    ride,
    settlement,
    track,
    wheels,
)
from depot.report.page import Section
from edge.messages import Record


def sections_of(records: list[Record], profile: Sequence[Section] = ()) -> list[Section]:
    # An uncalibrated state of a single pass only repeats its geometry.
    fused = [r for r in records if r["kind"] != "state" or r.get("calibrated") or r.get("line")]
    return [
        *exceptions.sections(records),
        *wheels.sections(records),
        *track.overview(records),
        *ride.sections(records),
        *profile,
        *track.sections(records),
        *fusion.sections(fused),
        *(s for each in (calibration, plan, settlement, circuits) for s in each.sections(records)),
    ]
