"""What a unit keeps on its disk when it cannot keep everything."""

import asyncio
import errno
import json
import threading

import numpy as np
import pytest

from edge import outputs, record_log
from edge.config import Config
from edge.messages import Origin
from edge.storage import Storage
from edge.stream import Batch, Stream
from pipelines.inputs import Block, Layout

LAYOUT = Layout(("body_z",), 100, has_fixes=False)


@pytest.mark.parametrize(
    ("alarm", "marked"),
    [
        ({"pattern": "step", "onset_elapsed_s": 25.0}, [3, 4]),
        ({"pattern": "step", "onset_elapsed_s": None}, [1, 2, 3, 4]),
        ({"pattern": "place", "onset_elapsed_s": None}, [4]),
    ],
    ids=["onset in this stream", "onset in an earlier stream", "a place"],
)
def test_an_alarm_marks_only_the_recordings_that_show_it(tmp_path, alarm, marked):
    config = Config(recorder={"keep_free_mb": 0, "file_minutes": 1 / 6, "alarm_minutes": 0})
    stream = Stream(Origin("emu", "abc"), LAYOUT, config.analysis)
    storage = Storage(tmp_path, config, stream, LAYOUT, "sensors")
    for start_s in range(0, 50, 10):
        storage.recorder.record(Block(start_s + np.arange(1000) / 100, np.zeros((1000, 1))))

    async def tell():
        await storage.take(Batch([{"kind": "alarm", "phase": "open", "elapsed_s": 35.0} | alarm]))
        await storage.close()

    asyncio.run(tell())
    assert len(list(tmp_path.glob("recordings/*.mcap"))) == 5
    assert sorted(int(each.name[:8]) for each in tmp_path.glob("recordings/*.keep")) == marked


def test_the_newest_records_outlast_a_write_that_hangs_and_then_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(record_log, "MAX_WAITING", 3)
    path, hung, freed = tmp_path / "out.jsonl", threading.Event(), threading.Event()
    log, write_records = record_log.RecordLog(path), outputs.write_records

    def fail_once(file, records):
        if not hung.is_set():
            hung.set()
            freed.wait(60)
            raise OSError(errno.EIO, "Input/output error")
        write_records(file, records)

    monkeypatch.setattr(outputs, "write_records", fail_once)
    asyncio.run(log.take(Batch([{"seq": 1}, {"seq": 2}])))
    assert hung.wait(60)
    asyncio.run(log.take(Batch([{"seq": seq} for seq in (3, 4, 5)])))
    freed.set()
    asyncio.run(log.close())
    assert [json.loads(line)["seq"] for line in path.read_text().splitlines()] == [3, 4, 5]
