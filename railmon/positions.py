"""A position log of any kind, as `fix` records."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from drivers.files.clock import UNIX_S
from drivers.files.exports import paths_of
from drivers.files.fixes import GpsFile
from drivers.gps.epochs import MAX_SPEED_MPS, is_on_earth, step_s
from drivers.gps.gpx import GpxLog
from drivers.gps.log import NmeaLog, open_position_log
from drivers.interface import InputError
from edge.messages import Record, rfc3339, tidied, tidy
from pipelines.position.positions import WORST_ACCURACY_M

FLAG_NOTES = {
    "no_date": "Fixes without a date to go by, whose time is null",
    "doubtful_date": "Fixes dated outside 2000–2099, as after a week rollover, whose time is null",
    "inaccurate": f"Fixes with a stated error of over {WORST_ACCURACY_M:g} m",
}


class PositionLog:
    def __init__(self, path: Path):
        self.path = path
        self._source = open_position_log(path)
        self._flagged: Counter[str] = Counter()
        self._unusable_rows = 0
        if isinstance(self._source, GpsFile) and not self._source.has_position:
            raise InputError(f"{path} has no columns lat and lon. {self._source.table.listing()}")

    @property
    def paths(self) -> list[Path]:
        """What an output must not replace."""
        return paths_of(self.path)

    @property
    def share_read(self) -> float:
        source = self._source
        return (source.table.file if isinstance(source, GpsFile) else source.file).share_read

    def records(self) -> Iterator[Record]:
        return (record for _, record in self.timed())

    def timed(self) -> Iterator[tuple[float, Record]]:
        """Each record with its seconds from any origin: known even without a date, or else NaN."""
        if isinstance(self._source, GpsFile):
            yield from self._rows(self._source)
        elif isinstance(self._source, NmeaLog):
            yield from self._epochs(self._source)
        else:
            for point in self._source.points():
                yield math.nan if point.unix_s is None else point.unix_s, self._record(*point)

    def require_times(self) -> None:
        if isinstance(self._source, GpxLog) and all(
            point.unix_s is None for point in self._source.points()
        ):
            raise InputError(
                f"{self.path} has no point with a time, which matching to a route needs. Export "
                "the track as it was recorded, with its times."
            )

    def notes(self) -> list[str]:
        notes = [f"{FLAG_NOTES[flag]}: {count:,}." for flag, count in self._flagged.items()]
        if self._unusable_rows:
            notes.append(
                f"Rows left out for no position in degrees, or 0°, 0°: {self._unusable_rows:,}."
            )
        return notes + self._source.notes()

    def _epochs(self, log: NmeaLog) -> Iterator[tuple[float, Record]]:
        time_s, last, last_unix_s = 0.0, None, None
        for epoch, unix_s in log.epochs():
            if unix_s is not None and last_unix_s is not None:
                time_s += unix_s - last_unix_s
            elif last:
                time_s += step_s(last, epoch)
            last, last_unix_s = epoch, unix_s
            record = self._record(unix_s, epoch.speed_mps, epoch.lat, epoch.lon, epoch.accuracy_m)
            yield time_s, record | {"time_of_day_s": round(epoch.time_of_day_s, 3)}

    def _rows(self, file: GpsFile) -> Iterator[tuple[float, Record]]:
        """Every row, where `GpsFile.fixes` thins them for the analysis."""
        clock = file.clock
        for times_s, values in file.rows(0):
            for time_s, row in zip(times_s.tolist(), values.tolist(), strict=True):
                speed_mps, lat, lon, accuracy_m = row
                if not is_on_earth(lat, lon):
                    self._unusable_rows += 1
                    continue
                record = self._record(
                    time_s if clock.is_utc and math.isfinite(time_s) else None,
                    speed_mps if 0 <= speed_mps <= MAX_SPEED_MPS else None,
                    lat,
                    lon,
                    accuracy_m if accuracy_m > 0 else None,
                )
                if not clock.is_utc:
                    record["elapsed_s"] = tidy("elapsed_s", time_s)
                yield time_s, record

    def _record(
        self,
        unix_s: float | None,
        speed_mps: float | None,
        lat: float,
        lon: float,
        accuracy_m: float | None,
    ) -> Record:
        flags = []
        if unix_s is None:
            flags.append("no_date")
        elif not UNIX_S[0] <= unix_s < UNIX_S[1]:
            flags.append("doubtful_date")
            unix_s = None
        if accuracy_m is not None and accuracy_m > WORST_ACCURACY_M:
            flags.append("inaccurate")
        self._flagged.update(flags)
        values = {"lat": lat, "lon": lon, "speed_mps": speed_mps, "accuracy_m": accuracy_m}
        return {"kind": "fix", "time": rfc3339(unix_s, 0), **tidied(values), "flags": flags}
