"""Turns a phone's x, y and z into the car body's, for each spell in which it lay still."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.placement.travel import Direction, direction_of_travel
from pipelines.inputs import GRAVITY_MPS2, Floats

# Hard braking on a steep gradient tilts the felt vertical by about 12°.
MAX_TILT = math.radians(20)
SHORTEST_SPELL_S = 10
# Putting a phone down or picking it up takes a moment, which is kept. Longer handling is not.
MAX_HANDLING_S = 5
MAX_SPELLS_TOLD = 4
MOVED = "The phone was being moved. Leave it lying on the floor or a seat frame for the whole ride."
UNDIRECTED = (
    "The phone was moved during the ride, and GPS does not show which way it faced here. Leave it "
    "lying in one place for the whole ride."
)


@dataclass(frozen=True)
class _Spell:
    start_s: int
    end_s: int
    body_from_phone: Floats
    """Rows x, y and z; the first two are NaN if the direction of travel is unknown."""


class Placement:
    def __init__(self, mean_mps2: Floats, speed_mps: Floats, heading: Floats):
        """From the survey. Without gravity in `mean_mps2`, the phone is taken to lie flat."""
        self.notes: list[str] = []
        self._spells: list[_Spell] = []
        spans = _still_spans(mean_mps2) if feels_gravity(mean_mps2) else None
        for start, end in [(0, len(mean_mps2))] if spans is None else spans:
            up = np.eye(3)[2] if spans is None else np.nanmedian(mean_mps2[start:end], axis=0)
            level = _level_axes(up / np.linalg.norm(up))
            direction = direction_of_travel(
                mean_mps2[start:end] @ (level[0] + 1j * level[1]),
                speed_mps[start : end + 1],
                heading[start : end + 1],
            )
            angle = direction.angle if isinstance(direction, Direction) else math.nan
            cos, sin = math.cos(angle), math.sin(angle)
            axes = np.vstack([np.array([[cos, sin], [-sin, cos]]) @ level[:2], level[2]])
            self._spells.append(_Spell(start, end, axes))
            if len(self._spells) <= MAX_SPELLS_TOLD:
                when = f"From {start} s to {end} s, " if spans and len(spans) > 1 else ""
                self.notes.append(_told(when, axes, direction, spans is not None))

        has_lateral = any(np.isfinite(each.body_from_phone).all() for each in self._spells)
        self.channels = ("body_x", "body_y", "body_z") if has_lateral else ("body_z",)
        self._from_s, self._to_s = self._extents_s(len(mean_mps2))

    def changes(self, elapsed_s: Floats) -> NDArray[np.intp]:
        """The rows at which `problems` may change."""
        return np.searchsorted(elapsed_s, [self._from_s, self._to_s]).ravel()

    def problems(self, elapsed_s: float) -> dict[str, str]:
        """Why channels are left out at this time."""
        n = int(np.searchsorted(self._from_s, elapsed_s, "right")) - 1
        if n < 0 or elapsed_s >= self._to_s[n]:
            return dict.fromkeys(self.channels, MOVED)
        directed = np.isfinite(self._spells[n].body_from_phone).all()
        return {} if directed else dict.fromkeys(self.channels[:-1], UNDIRECTED)

    def in_body_axes(self, elapsed_s: Floats, xyz_mps2: Floats) -> Floats:
        body_mps2 = np.full((len(elapsed_s), len(self.channels)), np.nan)
        firsts, stops = np.searchsorted(elapsed_s, [self._from_s, self._to_s])
        for n in np.flatnonzero(stops > firsts):
            axes = self._spells[n].body_from_phone[-len(self.channels) :]
            body_mps2[firsts[n] : stops[n]] = xyz_mps2[firsts[n] : stops[n]] @ axes.T
        return body_mps2

    def _extents_s(self, seconds: int) -> tuple[Floats, Floats]:
        """The spells, of which the first and the last take in a moment's handling."""
        from_s = np.array([each.start_s for each in self._spells], float)
        to_s = np.array([each.end_s for each in self._spells], float)
        kept_s = 0.0
        for ends_s, index, limit_s in (from_s, 0, 0), (to_s, -1, seconds):
            if len(ends_s) and abs(ends_s[index] - limit_s) <= MAX_HANDLING_S:
                kept_s += abs(ends_s[index] - limit_s)
                ends_s[index] = math.inf if index else -math.inf
        if kept_s:
            self.notes.append(
                f"The phone was handled for {kept_s:.0f} s at the log's ends, which raises the "
                "results there."
            )
        lost_s = seconds - kept_s - sum(each.end_s - each.start_s for each in self._spells)
        if lost_s:
            self.notes.append(f"Seconds left out because the phone was being moved: {lost_s:,.0f}.")
        return from_s, to_s


def feels_gravity(mean_mps2: Floats) -> bool:
    sizes_mps2 = np.linalg.norm(mean_mps2, axis=1)
    return bool((sizes_mps2 > GRAVITY_MPS2 / 2).sum() > np.isfinite(sizes_mps2).sum() / 2)


def _still_spans(mean_mps2: Floats) -> list[tuple[int, int]]:
    """Runs of seconds whose vertical stays near the run's mean."""
    seconds = np.flatnonzero(np.isfinite(mean_mps2[:, 0])).tolist()
    spans, start, total = [], 0, np.zeros(3)
    for second in seconds:
        felt = mean_mps2[second]
        if felt @ total < math.cos(MAX_TILT) * math.sqrt((felt @ felt) * (total @ total)):
            spans.append((start, second))
            start, total = second, np.zeros(3)
        total = total + felt
    spans.append((start, len(mean_mps2)))
    shortest_s = min(SHORTEST_SPELL_S, len(mean_mps2) / 2)
    return [
        (start, end)
        for start, end in spans
        if end - start >= shortest_s and feels_gravity(mean_mps2[start:end])
    ]


def _level_axes(up: Floats) -> Floats:
    """Two horizontal axes and the vertical, right-handed."""
    second = np.cross(up, np.eye(3)[np.abs(up).argmin()])
    second /= np.linalg.norm(second)
    return np.array([np.cross(second, up), second, up])


def _told(when: str, axes: Floats, direction: Direction | str, has_gravity: bool) -> str:
    up = f"By gravity, up is {_nearest(axes[2])}."
    if not has_gravity:
        up = "The log has no gravity, so the phone was assumed to lie flat, with z up."
    if isinstance(direction, Direction):
        error = max(math.degrees(direction.error), 1)
        forward = f"By GPS, forward is {_nearest(axes[0])}, give or take {error:.0f}°."
    else:
        forward = (
            f"Lateral results are withheld, as the direction of travel is unknown: {direction}."
        )
    return f"{when}x, y and z were taken as the car body. {up} {forward}"


def _nearest(direction: Floats) -> str:
    axis = int(np.abs(direction).argmax())
    off = math.degrees(math.acos(min(abs(direction[axis]), 1)))
    name = f"{'+' if direction[axis] > 0 else '-'}{'xyz'[axis]}"
    return name if off < 0.5 else f"{off:.0f}° from {name}"
