"""Stops the service on SIGINT or SIGTERM, within a fixed time whatever hangs."""

import asyncio
import os
import signal
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress

# The train's supply may last only seconds. What must be kept is written well before this.
DEADLINE_S = 4.5
SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Shutdown(AbstractContextManager["Shutdown"]):
    def __init__(self) -> None:
        self._asked = False
        self._stops: list[Callable[[], None]] = []
        for number in SIGNALS:
            with suppress(NotImplementedError):  # on Windows
                asyncio.get_running_loop().add_signal_handler(number, self._ask)

    def call(self, stop: Callable[[], None]) -> None:
        """When a signal comes, or now if one already has."""
        self._stops.append(stop)
        if self._asked:
            stop()

    def __exit__(self, *_: object) -> None:
        self._stops = []

    def _ask(self) -> None:
        if not self._asked:
            self._asked = True
            deadline = threading.Timer(DEADLINE_S, os._exit, [0])
            deadline.daemon = True
            deadline.start()
            for stop in self._stops:
                stop()
