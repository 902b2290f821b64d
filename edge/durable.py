"""Files that a power cut cannot leave half written, and what to do with a damaged one."""

import logging
import os
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

KEPT_ASIDE = 3


def replace_file(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def set_aside(path: Path, cause: object, companions: tuple[str, ...] = ()) -> None:
    """Keep it, and files with the `companions` endings, for whoever wants to salvage them."""
    endings = (each.name.rpartition(".damaged-")[2] for each in path.parent.glob(f"{path.name}.*"))
    number = 1 + max((int(each) for each in endings if each.isdecimal()), default=0)
    for ending in (*companions, ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{path}.damaged-{number}{ending}")
        Path(f"{path}.damaged-{number - KEPT_ASIDE}{ending}").unlink(missing_ok=True)
    log.warning("%s is damaged (%s) and was set aside as .damaged-%d.", path, cause, number)


def disk_trouble(path: Path, error: BaseException) -> str:
    cause = getattr(error, "strerror", None) or error
    return f"{path} cannot be written: {cause}."


def slow_disk(path: Path, slow_s: float) -> str:
    return f"{path} is slow: a write takes over {slow_s:g} s."
