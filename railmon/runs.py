"""Opens what is to be replayed, a log or a recording, as streams ready for analysis."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from drivers.files.exports import is_phone_folder
from drivers.files.toml import validated
from drivers.interface import InputError
from drivers.recording.driver import RecordingDriver, is_recording, open_recording
from drivers.recording.reader import is_mcap
from drivers.replay import BLOCK_S, ReplayDriver, ReplayOptions
from edge.config import load_config
from edge.doubts import doubts_about
from edge.messages import STREAM_CHARACTERS, Origin
from edge.references import files_of, read_references, with_files
from edge.stream import Stream
from pipelines.analysis import AnalysisSettings
from pipelines.references import References
from railmon import __version__


@dataclass(frozen=True)
class Run:
    """One stream of a log."""

    title: str
    driver: ReplayDriver | RecordingDriver
    unit: str
    settings: AnalysisSettings
    references: References

    @property
    def first_elapsed_s(self) -> float:
        recorded = self.driver
        return recorded.description.first_elapsed_s if isinstance(recorded, RecordingDriver) else 0

    @property
    def share_read(self) -> float:
        driver = self.driver
        return (driver if isinstance(driver, RecordingDriver) else driver.table.file).share_read

    @property
    def assumptions(self) -> list[str]:
        return self.driver.assumptions() if isinstance(self.driver, ReplayDriver) else []

    def new_stream(self, gives_profile: bool = False) -> Stream:
        """Named after all that can change its records, so only an exact repeat is a duplicate."""
        parts = [
            __version__,
            self.driver.fingerprint(),
            with_files(self.settings, {}).model_dump_json(),
        ]
        for key, path in files_of(self.settings).items():
            with path.open("rb") as file:
                parts += [key, hashlib.file_digest(file, "sha256").hexdigest()]
        name = hashlib.sha256(repr(parts).encode()).hexdigest()[:STREAM_CHARACTERS]
        origin = Origin(self.unit, name)
        return Stream(origin, self.driver.layout, self.settings, self.references, gives_profile)


@dataclass(frozen=True)
class Log:
    runs: list[Run]
    paths: list[Path]
    notes: list[str]


def is_recorded(path: Path) -> bool:
    """By a unit. A folder is taken for that unless it holds a phone's export and no recording."""
    return is_recording(path) and not (
        is_phone_folder(path) and not any(map(is_mcap, path.iterdir()))
    )


def open_log(
    path: Path,
    options: ReplayOptions,
    config: Path | None,
    block_s: float = BLOCK_S,
    files: dict[str, Path | None] | None = None,
) -> Log:
    """`block_s` is for a CSV log; a recording comes in the blocks that were recorded.

    `files` overrides those that the configuration names, by key.
    """
    given = load_config(config)
    chosen = {key: each for key, each in (files or {}).items() if each}
    paths: list[Path] = []
    notes = doubts_about(given)

    @cache
    def prepared(settings: AnalysisSettings) -> tuple[AnalysisSettings, References]:
        named = files_of(settings) | chosen
        if config is None and (
            absent := {k for k in named.keys() - chosen if not named[k].is_file()}
        ):
            notes.append(
                f"The unit's {', '.join(sorted(absent))} is not on this machine, so all its "
                "[route] and [fusion] files are left out. Give them with --route or --config."
            )
            named = chosen
        settings = with_files(settings, named)
        references, said = read_references(settings)
        paths.extend(named.values())
        notes.extend(said)
        return settings, references

    if not is_recorded(path):
        driver = ReplayDriver(path, options, block_s)
        run = Run(str(path), driver, given.unit.name or "replay", *prepared(given.analysis))
        return Log([run], [*driver.paths, *paths], notes)

    recording = open_recording(path)
    for option, used in {
        "--gps": options.gps is not None,
        "--map": bool(options.mapping),
        "--rate": options.rate_hz is not None,
        "--units": options.units is not None,
    }.items():
        if used:
            raise InputError(
                f"{path} is a recording, with its own channels, units, times and fixes. Leave out "
                f"{option}, or turn it into a CSV log with railmon export."
            )
    runs = [
        Run(
            f"{path}, stream {each.description.stream} of {each.description.unit}",
            each,
            each.description.unit,
            *prepared(given.analysis if config else recorded_settings(each)),
        )
        for each in recording.streams
    ]
    return Log(runs, recording.paths + paths, recording.notes + notes)


def recorded_settings(driver: RecordingDriver) -> AnalysisSettings:
    try:
        return validated(AnalysisSettings, driver.description.analysis, str(driver.files[0].path))
    except InputError as error:
        raise InputError(
            f"{error}\nThis version cannot use the settings that were recorded. Upgrade railmon, "
            "or give others with --config."
        ) from None
