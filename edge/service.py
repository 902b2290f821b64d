"""The asynchronous pipeline: driver, analysis and sinks, joined by bounded queues.

Reading, analysis and file writing run in worker threads, so the event loop only ever waits. A full
queue holds back the stage before it; nothing is dropped here.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from drivers.interface import Driver, InputError
from edge.stream import Batch, Stream
from edge.tasks import together
from pipelines.inputs import Block

Sink = Callable[[Batch], Awaitable[None]]

QUEUE_LENGTH = 4


class Service:
    def __init__(
        self,
        driver: Driver,
        stream: Stream,
        sinks: Sequence[Sink],
        pace: float | None = None,
        duration_s: float | None = None,
        tap: Callable[[Block], None] | None = None,
    ):
        """`pace` is a multiple of real time; with none, blocks are taken as fast as they come."""
        self.input_error: InputError | None = None
        """What ended the input early. All that came before it has been delivered."""
        self._driver, self._stream, self._sinks, self._pace = driver, stream, sinks, pace
        self._duration_s = duration_s or math.inf
        self._tap = tap
        self._blocks: asyncio.Queue[Block | None] = asyncio.Queue(QUEUE_LENGTH)
        self._batches: asyncio.Queue[Batch | None] = asyncio.Queue(QUEUE_LENGTH)
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """End the stream as if the input had ended."""
        self._stopping.set()

    async def run(self) -> None:
        await together(self._read(), self._analyse(), self._deliver())

    async def _read(self) -> None:
        loop = asyncio.get_running_loop()
        started_s = loop.time()
        blocks = self._driver.blocks()
        # A thread of its own, so that the driver is never closed in the middle of a read.
        reader = ThreadPoolExecutor(1, "driver")
        try:
            while not self._stopping.is_set():
                block = await loop.run_in_executor(reader, next, blocks, None)
                if block is None or block.elapsed_s[0] >= self._duration_s:
                    break
                if self._pace:
                    with suppress(TimeoutError):
                        async with asyncio.timeout_at(started_s + block.elapsed_s[-1] / self._pace):
                            await self._stopping.wait()
                if self._tap:
                    self._tap(block)
                await self._blocks.put(block)
        except InputError as error:
            self.input_error = error
        finally:
            reader.submit(blocks.close)
            reader.shutdown(wait=False)
        await self._blocks.put(None)

    async def _analyse(self) -> None:
        # Always the same thread: each has a heap of its own, which stays as large as it has been.
        analyst = ThreadPoolExecutor(1, "analysis")
        work = partial(asyncio.get_running_loop().run_in_executor, analyst)
        try:
            while block := await self._blocks.get():
                await self._batches.put(await work(partial(self._stream.push, block)))
            await self._batches.put(await work(self._stream.finish))
        finally:
            analyst.shutdown(wait=False)
        await self._batches.put(None)

    async def _deliver(self) -> None:
        while batch := await self._batches.get():
            for sink in self._sinks:
                await sink(batch)


def in_thread(write: Callable[[Batch], None]) -> Sink:
    """A sink that may block, as on a slow disk."""
    return lambda batch: asyncio.to_thread(write, batch)
