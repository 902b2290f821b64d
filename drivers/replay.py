"""The driver that reads a recorded log, or a phone app's export."""

from collections import deque
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from drivers.files import exports
from drivers.files.archives import AnyFile, on_disk
from drivers.files.fixes import LAT, SPEED, FixColumns, GpsFile
from drivers.files.limits import LimitError
from drivers.files.log_columns import find_columns
from drivers.files.log_samples import LogSamples, Samples
from drivers.files.text import TextFile
from drivers.gps.log import TimedFixes, open_gps_file
from drivers.interface import InputError
from drivers.placement import survey
from drivers.placement.placement import Placement, feels_gravity
from pipelines.inputs import CHANNELS, Block, Fix, Floats, Layout

BLOCK_S = 10.0


@dataclass(frozen=True)
class ReplayOptions:
    gps: Path | None = None
    mapping: Mapping[str, str] = field(default_factory=dict)
    rate_hz: float | None = None
    units: str | None = None


class ReplayDriver:
    """Reads the start of the log at once, so that most mistakes show before any output.

    A log of a device's own x, y and z is first read through, to find how the device lay.
    """

    def __init__(self, log: Path, options: ReplayOptions, block_s: float = BLOCK_S):
        self._log, self._options = log, options
        self._block_s = block_s
        self._gps_fixes = 0

        export = exports.open_export(log, with_neighbours=not options.mapping.keys() & CHANNELS)
        self._export, self._notes = export, export.notes
        found = find_columns(export.log, options.mapping)
        self.table = found.table
        self._files: list[AnyFile] = [self.table.path, *export.read]
        is_toolbox = exports.is_physics_toolbox(found)
        if is_toolbox and found.time and not self.table.holds_times_of_day(found.time):
            export.starts, notes = exports.start_in_titles(self.table)
            self._notes += notes
        self._samples = LogSamples(found, options.rate_hz, options.units, export.starts, is_toolbox)
        self._clock = self._samples.timing.clock
        self._gps = self._open_gps(options.gps) if options.gps else self._own_gps()
        self._placement = self._place() if found.unplaced else None
        self.layout = Layout(
            channels=self._placement.channels if self._placement else tuple(found.channels),
            rate_hz=self._samples.timing.rate_hz,
            has_fixes=bool(self._gps or self._samples.fix_columns.columns),
            start_unix_s=self._clock.first_s if self._clock.is_utc else None,
        )

    @property
    def rows(self) -> int:
        return self._samples.rows

    @property
    def paths(self) -> list[Path]:
        """Of every file that is read, or belongs with those."""
        files = filter(None, [*self._files, self._export.location, self._export.gravity])
        named = filter(None, [self._log, self._options.gps])
        return [*map(on_disk, files), *chain.from_iterable(map(exports.paths_of, named))]

    def fingerprint(self) -> str:
        """The same for the same contents read in the same way, wherever the files lie."""
        options = self._options
        parts: list[object] = [sorted(options.mapping.items()), options.rate_hz, options.units]
        parts += filter(None, [self.table.stated_date_order])
        return repr(parts + [TextFile(each).digest() for each in self._files])

    def blocks(self) -> Generator[Block, None, None]:
        self._gps_fixes = 0
        upcoming = self._gps.fixes(self._clock.first_s) if self._gps else iter(())
        gps_fix = next(upcoming, None)
        for samples, own_fixes in self._chunks():
            elapsed_s, values_mps2 = samples.elapsed_s, samples.acceleration_mps2
            cuts = np.flatnonzero(np.diff(np.floor(elapsed_s / self._block_s))) + 1
            if placement := self._placement:
                values_mps2 = placement.in_body_axes(elapsed_s, values_mps2)
                # A problem holds for a whole block, and must not depend on the blocks' length.
                cuts = np.append(cuts, placement.changes(elapsed_s))
            for start, stop in pairwise(sorted({0, *cuts.tolist(), len(elapsed_s)})):
                fixes, end_s = [], float(elapsed_s[stop - 1])
                while own_fixes and own_fixes[0].elapsed_s <= end_s:
                    fixes.append(own_fixes.popleft())
                while gps_fix and gps_fix.elapsed_s <= end_s:
                    if gps_fix.elapsed_s >= 0:
                        fixes.append(gps_fix)
                        self._gps_fixes += 1
                    gps_fix = next(upcoming, None)
                fixes.sort(key=lambda fix: (fix.elapsed_s, fix.lat is None))
                rows, problems = slice(start, stop), placement.problems(end_s) if placement else {}
                yield Block(elapsed_s[rows], values_mps2[rows], tuple(fixes), problems=problems)

    def notes(self) -> list[str]:
        """What was assumed or left out so far, for the summary."""
        notes = [*self._samples.notes(), *self._notes, *(self._gps.notes() if self._gps else [])]
        if self._gps and not self._gps_fixes:
            notes.append(
                f"No fix in {self._gps.path} falls within the log. Check that both are of "
                "the same ride and on the same clock."
            )
        if self._samples.units.unchecked and not self._export.gravity:
            notes.append(
                "The accelerations state no unit and hold no gravity to check it by, so they were "
                "taken as m/s². If they are not, pass --units."
            )
        return list(dict.fromkeys(notes))

    def assumptions(self) -> list[str]:
        """What the results of a phone's log rest on."""
        if not self._placement:
            return []
        x, _, z = (each.text for each in self._samples.found.channels.values())
        mend = f"If x lay across the track and z up, pass --map 'body_z={z}' --map 'body_y={x}'."
        return self._placement.notes + [mend] * ("body_y" not in self.layout.channels)

    def _chunks(self) -> Iterator[tuple[Samples, deque[Fix]]]:
        columns = FixColumns(self.table, self._samples.found.fix)
        for samples in self._samples.chunks():
            if self._export.negated and self._samples.found.unplaced:
                np.negative(samples.acceleration_mps2, out=samples.acceleration_mps2)
            own = samples.fix_values
            own[own[:, SPEED] == -1, SPEED] = np.nan  # Phones write this for "no speed".
            if self._gps and self._gps.has_speed:
                own[:, SPEED] = np.nan
            if self._gps and self._gps.has_position:
                own[:, LAT:] = np.nan
            yield samples, deque(columns.fixes(samples.elapsed_s, own) if columns.columns else ())

    def _open_gps(self, file: AnyFile) -> TimedFixes:
        gps = open_gps_file(file, self._clock.starts, self._samples.timing.found_scale)
        if gps.clock.is_utc != self._clock.is_utc:
            log = self.table.path
            dated, undated = (log, file) if self._clock.is_utc else (file, log)
            raise InputError(
                f"{dated} is timed by date and {undated} from its own start, so they cannot be "
                "lined up. Give both the same kind of time column."
            )
        self._files.append(gps.path)
        return gps

    def _own_gps(self) -> TimedFixes | None:
        """The export's. An app writes the file even without a fix, so it may be of no use."""
        found = self._samples.found
        in_log = found.unplaced and found.time and found.fix["lat"] and not self._options.mapping
        try:
            if location := self._export.location:
                gps = self._open_gps(location)
                self._notes.append(f"Speed and position were taken from {location}.")
                return gps
            if in_log and exports.is_physics_toolbox(found):  # Its rows may be another sensor's.
                return GpsFile(self.table.path, self._clock.starts)
        except LimitError:
            raise
        except InputError as error:
            self._notes.append(f"The export's GPS was left out. {error}")
        return None

    def _place(self) -> Placement:
        mean_mps2 = survey.mean_each_second(
            (each.elapsed_s, each.acceleration_mps2) for each, _ in self._chunks()
        )
        if not feels_gravity(mean_mps2) and (file := self._export.gravity):
            mean_mps2 = self._with_gravity(mean_mps2, file)
        fixes: Iterator[Fix] = iter(())
        if self._gps:
            fixes = self._gps.fixes(self._clock.first_s)
        elif self._samples.fix_columns.columns:
            fixes = (fix for _, own in self._chunks() for fix in own)
        return Placement(mean_mps2, *survey.motion_each_second(fixes, len(mean_mps2)))

    def _with_gravity(self, mean_mps2: Floats, file: AnyFile) -> Floats:
        """The survey as it would be with gravity, from a file of that alone or of the total."""
        try:
            other = LogSamples(exports.axes_of(file), starts=self._clock.starts)
        except LimitError:
            raise
        except InputError:
            return mean_mps2
        later_s = other.timing.clock.first_s - self._clock.first_s
        sign = -1 if self._export.negated else 1
        surveyed = survey.mean_each_second(
            (each.elapsed_s + later_s, sign * each.acceleration_mps2) for each in other.chunks()
        )[: len(mean_mps2)]
        if not feels_gravity(surveyed):
            return mean_mps2
        self._files.append(file)
        self._notes.append(f"Gravity was taken from {file}.")
        total_mps2 = np.full_like(mean_mps2, np.nan)
        total_mps2[: len(surveyed)] = surveyed
        return total_mps2 + (mean_mps2 if exports.is_gravity_alone(file) else 0)
