"""Gives a recording's blocks at a multiple of real time, or as fast as can be."""

import threading
import time
from collections.abc import Generator
from contextlib import closing

import numpy as np

from drivers.interface import Driver
from pipelines.inputs import Block

JOINED_S = 10.0
LATE_FIX_S = 1.0


class PacedDriver:
    """Only samples take time; gaps take none."""

    def __init__(self, driver: Driver, pace: float):
        self.layout = driver.layout
        self._driver = driver
        self._rows_per_s = pace * driver.layout.rate_hz
        self._closed = threading.Event()

    def blocks(self) -> Generator[Block, None, None]:
        due_s = time.monotonic()
        with closing(self._driver.blocks()) as blocks:
            for block in blocks:
                due_s += len(block.elapsed_s) / self._rows_per_s
                if self._closed.wait(min(due_s - time.monotonic(), threading.TIMEOUT_MAX)):
                    return
                yield block

    def close(self) -> None:
        """Ends a wait from another thread."""
        self._closed.set()


class JoiningDriver:
    """A unit records short blocks, and each would cost more to hand on than to analyse."""

    def __init__(self, driver: Driver):
        self.layout = driver.layout
        self._driver = driver

    def blocks(self) -> Generator[Block, None, None]:
        held: list[Block] = []
        with closing(self._driver.blocks()) as blocks:
            for block in blocks:
                if held and not _may_join(held[0], block):
                    yield _joined(held)
                    held = []
                held.append(block)
        if held:
            yield _joined(held)


def _may_join(first: Block, block: Block) -> bool:
    """Not if that would bring forward a sensor's problem, or a fix that came too late."""
    return (
        block.elapsed_s[-1] - first.elapsed_s[0] < JOINED_S
        and block.problems == first.problems
        and all(fix.elapsed_s > block.elapsed_s[0] - LATE_FIX_S for fix in block.fixes)
    )


def _joined(blocks: list[Block]) -> Block:
    marks = None
    if any(each.marks is not None for each in blocks):
        marks = np.concatenate(
            [
                np.zeros(each.acceleration_mps2.shape, np.uint8)
                if each.marks is None
                else each.marks
                for each in blocks
            ]
        )
    return Block(
        np.concatenate([each.elapsed_s for each in blocks]),
        np.concatenate([each.acceleration_mps2 for each in blocks]),
        fixes=tuple(fix for each in blocks for fix in each.fixes),
        marks=marks,
        problems=blocks[0].problems,
        lost_samples=sum(each.lost_samples for each in blocks),
        overflows=sum(each.overflows for each in blocks),
    )
