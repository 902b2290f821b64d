"""The one interface through which every source feeds the analysis."""

from collections.abc import Generator
from pathlib import Path
from typing import Protocol

from pipelines.inputs import Block, Layout


class InputError(ValueError):
    """A user's mistake. The message names the file, the place, the cause and the mend."""


class Driver(Protocol):
    @property
    def layout(self) -> Layout: ...

    def blocks(self) -> Generator[Block, None, None]:
        """May block, as it runs outside the event loop. Closing it releases the source."""
        ...


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read: {error.strerror or error}.")
