"""What is known of the track before a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pipelines.fusion_model import FusionModel
from pipelines.history import History
from pipelines.lines import Line, LineProfile


@dataclass(frozen=True)
class References:
    lines: Sequence[Line] = ()
    profiles: Sequence[LineProfile] = ()
    model: FusionModel | None = None
    inspections: Mapping[str, History] = field(default_factory=dict)


NO_REFERENCES = References()
