"""Keeps each segment's passes on the unit, and turns every new one into its fused state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pipelines.fusion import digest
from pipelines.fusion.events import examine
from pipelines.fusion.filter import (
    DEFAULT_SETTINGS,
    Estimate,
    assumed_state,
    estimates,
    rows_of,
    usable,
)
from pipelines.fusion.kernel import COLUMNS, DAY, KIND, SPAN, TAMPING
from pipelines.fusion.settings import FusionSettings
from pipelines.fusion_model import FusionModel
from pipelines.history import SECONDS_PER_DAY, History
from pipelines.inputs import Floats
from pipelines.results import Flag, Geometry, State

MAX_SEGMENTS = 10_000
# A pass that looks wild is kept this long, in case it was the first after a change.
DOUBTED_ROWS = 5

_SAVED = TypeAdapter(dict[str, str | digest.FirstBelief])
_NOTHING = np.empty((0, COLUMNS))


class SegmentStates:
    """Past `MAX_SEGMENTS`, the segment passed longest ago is forgotten.

    Only passes are saved: the model and the inspections are applied afresh at each pass.
    """

    def __init__(
        self,
        model: FusionModel,
        settings: FusionSettings = DEFAULT_SETTINGS,
        inspections: Mapping[str, History] | None = None,
    ):
        self.forgotten = 0
        self._model, self._settings, self._inspections = model, settings, inspections or {}
        # In their saved form, so that handing them over costs one shallow copy.
        self._dated: dict[str, Any] = {}
        # Timed by the stream, so they mean nothing beside an inspection or after a restart.
        self._undated: dict[str, Any] = {}

    def learnt(self) -> Any:
        return dict(self._dated)

    def restore(self, learnt: Any) -> None:
        for saved in _SAVED.validate_python(learnt).values():
            if isinstance(saved, str):
                digest.unpacked(saved)
        self._dated = dict(list(learnt.items())[-MAX_SEGMENTS:])

    def warm_up(self) -> None:
        """Compile the loops, so that no live pass waits. Only a route or a model needs them."""
        self._fuse(digest.one_pass(0, np.ones(2)), _NOTHING, 0)

    def observe(self, geometry: Geometry, unix_s: float | None = None) -> State | None:
        """None if the pass measured nothing, or would spoil the state of a segment."""
        values_mm = np.array([geometry.top6_mm, geometry.align10_mm], dtype=float)
        values_mm[~np.isfinite(values_mm) | ~np.array(self._model.read)] = np.nan
        nameless = geometry.flags & {Flag.NO_ROUTE, Flag.OFF_ROUTE}
        if Flag.PLACE_IN_DOUBT in geometry.flags or not (values_mm > 0).any():
            return None
        if Flag.VEHICLE_FAULT in geometry.flags and not nameless:
            return None
        segment = geometry.place.segment
        if nameless and not self._model.calibrated:
            estimate = assumed_state(self._model, values_mm)
        elif nameless:  # Its name will never come again.
            estimate, _ = self._fuse(digest.one_pass(0, values_mm), _NOTHING, 0)
        elif unix_s is None or not 0 <= unix_s <= digest.LATEST_UNIX_S:
            elapsed_s = max(geometry.elapsed_s, 0)
            estimate = self._add(self._undated, segment, elapsed_s, values_mm, None)
        else:
            inspected = self._inspections.get(segment)
            estimate = self._add(self._dated, segment, unix_s, values_mm, inspected)
        return State(
            elapsed_s=geometry.elapsed_s,
            flags=geometry.flags | estimate.flags,
            place=geometry.place,
            **estimate.values,
        )

    def _add(
        self,
        store: dict[str, Any],
        segment: str,
        time_s: float,
        values_mm: Floats,
        inspected: History | None,
    ) -> Estimate:
        today = round(time_s) / SECONDS_PER_DAY
        saved = store.pop(segment, None)
        if isinstance(saved, dict):
            passes = digest.FirstBelief(**saved).as_passes(today)
        else:
            passes = digest.EMPTY if saved is None else digest.unpacked(saved)
        # No unit passes a segment twice in one second: that is the same pass again.
        again = (passes[:, DAY] == today) & (passes[:, SPAN] == 0) & isinstance(saved, str)
        passes = np.vstack([passes[~again], digest.one_pass(today, values_mm)])
        passes = passes[np.argsort(passes[:, DAY], kind="stable")]
        recorded = rows_of(self._model, inspected.ordered()) if inspected else _NOTHING
        estimate, kept = self._fuse(passes, recorded, today)
        store[segment] = digest.packed(kept)
        if len(store) > MAX_SEGMENTS:
            del store[next(iter(store))]
            self.forgotten += 1
        return estimate

    def _fuse(self, passes: Floats, recorded: Floats, today: float) -> tuple[Estimate, Floats]:
        """The state today, and the passes to keep. What is dated later waits for its day."""
        recorded = recorded[recorded[:, DAY] <= today]
        tamped = recorded[recorded[:, KIND] == TAMPING, DAY]
        # A mean of passes from both sides of a tamping describes neither.
        used = np.flatnonzero((passes[:, DAY] <= today) & (digest.straddling(passes, tamped) == 0))
        rows = np.vstack([usable(self._model, passes[used, :COLUMNS]), recorded])
        order = np.lexsort((rows[:, KIND], rows[:, DAY]))
        rows = rows[order]
        findings = examine(self._model.packed_best, rows)
        last = np.array([len(rows) - 1])
        estimate = estimates(self._model, rows, findings, last, self._settings)[0]

        wild = used[order[findings.wild & (order < len(used))]]
        passes = np.delete(passes, wild[wild < len(passes) - DOUBTED_ROWS], axis=0)
        doubted = rows[findings.wild, DAY]
        steps = rows[[event.row for event in findings.events], DAY]
        return estimate, digest.thinned(passes, np.sort([*tamped, *steps]), doubted, today)
