"""What the commands show a person."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from edge.messages import Record


def say(lines: Iterable[str], to_stderr: bool) -> None:
    print("\n".join(lines), file=sys.stderr if to_stderr else sys.stdout, flush=True)


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say([f"Note: {note}"], to_stderr=True)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. Draws only on a terminal."""
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not sys.stderr.isatty(), redirect_stdout=False
    ) as progress:
        task = progress.add_task(title, total=1)
        yield lambda share: progress.update(task, completed=share)


def number(value: float | None, decimals: int = 2) -> str:
    return "–" if value is None else f"{value:.{decimals}f}"


def alarm_line(alarm: Record) -> str:
    when = alarm["time"] or f"{alarm['elapsed_s']:.0f} s"
    if "index" in alarm:
        when = f"row {alarm['index']}"
    return f"  {alarm['type']} at {when}: {alarm['message']}"
