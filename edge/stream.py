"""One stream's analysis, with its results numbered and stamped as records."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from edge.messages import Origin, Record, record_of
from pipelines.analysis import Analysis, AnalysisSettings, Snapshot
from pipelines.inputs import Block, Layout
from pipelines.references import NO_REFERENCES, References
from pipelines.results import Output, ProfilePiece

LEARNT_INTERVAL_S = 100.0


@dataclass(frozen=True)
class Batch:
    """What one block gave, and how things stood after it."""

    records: list[Record] = field(default_factory=list)
    profile: list[ProfilePiece] = field(default_factory=list)
    snapshot: Snapshot = field(default_factory=Snapshot)
    start_unix_s: float | None = None
    samples: int = 0
    until_s: float = 0.0
    learnt: dict[str, Any] = field(default_factory=dict)
    """By learner; taken here, as it must not change while it is copied."""


class Stream:
    def __init__(
        self,
        origin: Origin,
        layout: Layout,
        settings: AnalysisSettings,
        references: References = NO_REFERENCES,
        gives_profile: bool = False,
    ):
        self.origin = origin
        self.analysis = Analysis(
            layout, settings, origin.stream, references, gives_profile=gives_profile
        )
        self._seq = 0
        self._until_s = self._learnt_s = 0.0

    def push(self, block: Block) -> Batch:
        self._until_s = float(block.elapsed_s[-1])
        return replace(self._batch(self.analysis.push(block)), samples=len(block.elapsed_s))

    def finish(self) -> Batch:
        return self._batch(self.analysis.finish(), final=True)

    def _batch(self, outputs: Iterable[Output], final: bool = False) -> Batch:
        records, profile = [], []
        for output in outputs:
            if isinstance(output, ProfilePiece):
                profile.append(output)
                continue
            self._seq += 1
            header = self.origin.header(output.kind) | {"seq": self._seq}
            records.append(header | record_of(output, self.analysis.start_unix_s))
        analysis, learnt = self.analysis, {}
        # Also after an alarm, lest a restart raise it again.
        due = final or any(record["kind"] == "alarm" for record in records)
        if due or self._until_s - self._learnt_s >= LEARNT_INTERVAL_S:
            self._learnt_s = self._until_s
            learnt = {name: learner.learnt() for name, learner in analysis.learners.items()}
        snapshot = analysis.snapshot()
        return Batch(records, profile, snapshot, analysis.start_unix_s, 0, self._until_s, learnt)
