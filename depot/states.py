"""A segment's fused state as a record, for the depot, its reports and `railmon fuse` alike."""

import math

from edge.messages import Record, rfc3339, tidied
from pipelines.fusion.filter import Estimate


def state_record(kind: str, segment: str, estimate: Estimate, **origin: str) -> Record:
    head = {"kind": kind, **origin, "time": rfc3339(estimate.unix_s, 0), "segment": segment}
    return head | tidied({"flags": estimate.flags} | estimate.values)


def urgency(state: Record) -> list[float]:
    """The most urgent sorts first."""
    days = (state.get("days_to_limit"), state.get("days_to_limit_low"))
    worst = (state.get("limit_probability"), state["top6_mm"])
    return [math.inf if d is None else d for d in days] + [-(each or 0) for each in worst]


def band_text(state: Record, stem: str, unit: str, decimals: int) -> str:
    values = (state.get(f"{stem}{end}{unit}") for end in ("", "_low", "_high"))
    mid, low, high = ("–" if each is None else f"{each:.{decimals}f}" for each in values)
    return mid if low == high else f"{mid} ({low} to {high})"
