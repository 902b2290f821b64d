"""A thread for work on a disk that may hang."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")


class Background:
    """Runs jobs in order. Unlike an executor's, its thread never keeps the process from exiting."""

    def __init__(self, name: str):
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        threading.Thread(target=self._work, name=name, daemon=True).start()

    def submit(self, job: Callable[[], Outcome]) -> Future[Outcome]:
        """The caller bounds how many jobs it leaves waiting."""
        future: Future[Outcome] = Future()
        future.set_running_or_notify_cancel()
        self._jobs.put((job, future))
        return future

    def _work(self) -> None:
        while True:
            job, future = self._jobs.get()
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
            del job, future


def outcome_of(job: Future[Outcome]) -> asyncio.Future[Outcome]:
    """To await a job. It goes on if the waiting is cancelled."""
    return asyncio.shield(asyncio.wrap_future(job))
