"""All that a unit keeps in its state folder, besides the outbox. No disk can hold it up."""

import asyncio
from pathlib import Path

from edge.background import Background, outcome_of
from edge.config import Config
from edge.delivery.heartbeat import Source
from edge.messages import Record
from edge.recorder import Recorder
from edge.state_files import StateFile
from edge.stream import Batch, Stream
from pipelines.inputs import Layout

ALARMS_INTERVAL_S = 60.0
# The large files are written seldom, to spare the card.
INTERVALS_S = {
    "sensors": 5.0,
    "wheels": 5.0,
    "limits": 60.0,
    "fusion": 900.0,
    "landmarks": 900.0,
    "baselines": 900.0,
}


class Storage:
    def __init__(
        self, folder: Path, config: Config, stream: Stream, layout: Layout, source: Source
    ):
        self._analysis = stream.analysis
        thread, ride = Background("state"), config.ride
        basis = {
            "source": source,
            "preset": config.alarms.preset,
            "window_s": ride.window_s,
            "record_s": ride.record_s,
        }
        self._files = {
            "alarms": StateFile(folder / "alarms.json", basis, ALARMS_INTERVAL_S, thread),
        } | {
            name: StateFile(folder / f"{name}.json", {"source": source}, interval_s, thread)
            for name, interval_s in INTERVALS_S.items()
        }
        self.recorder = Recorder(
            folder / "recordings", config.recorder, stream.origin, layout, config.analysis
        )

    @property
    def problems(self) -> dict[str, str | None]:
        state = next(filter(None, (file.problem for file in self._files.values())), None)
        return {"state": state, "recorder": self.recorder.problem}

    @property
    def damaged_files(self) -> int:
        return sum(file.damaged for file in self._files.values())

    async def restore(self) -> None:
        learners = self._analysis.learners
        await asyncio.gather(
            *(file.load(learners[name].restore) for name, file in self._files.items())
        )

    async def take(self, batch: Batch) -> None:
        for name, file in self._files.items():
            file.offer(batch.learnt.get(name))
        for each in batch.records:
            if each["kind"] == "alarm" and each["phase"] == "open":
                self.recorder.keep_around(_shown_from_s(each), each["elapsed_s"])

    async def close(self) -> None:
        closing = [file.flush() for file in self._files.values()]
        closing.append(self.recorder.close())
        await asyncio.gather(*(outcome_of(each) for each in closing if each))


def _shown_from_s(alarm: Record) -> float:
    """A place shows only as it is passed. Anything else with no onset began before this stream."""
    if alarm.get("pattern") == "place":
        return float(alarm["elapsed_s"])
    return float(alarm["onset_elapsed_s"] or 0)
