"""A file of what a receiver sent."""

import codecs
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

from drivers.files.archives import AnyFile
from drivers.files.clock import Clock, Starts
from drivers.files.exports import location_in
from drivers.files.fixes import GpsFile
from drivers.files.text import TextFile
from drivers.gps.dates import MAX_CARRY_S, Calendar, unrolled
from drivers.gps.epochs import Epoch, step_s
from drivers.gps.framing import Framer
from drivers.gps.gpx import GpxFile, GpxLog, is_gpx
from drivers.gps.nmea import NmeaDecoder
from drivers.interface import InputError
from pipelines.inputs import Fix

# Enough to meet a date and a speed, if the receiver gives them at all.
HEAD_EPOCHS = 100
MIN_GARBAGE_SHARE = 0.25


class _ByteFile(TextFile):
    def pieces(self) -> Generator[bytes, None, None]:
        """As the receiver sent them, also where PowerShell has saved them as UTF-16."""
        with closing(self.byte_chunks()) as chunks:
            head = next(chunks, b"")
            encoding = self._encoding(head)
            if encoding.startswith(("utf-16", "utf-32")) and not re.search(rb"\$G[A-Z]{4},", head):
                texts = codecs.iterdecode(chain([head], chunks), encoding, "replace")
                yield from map(str.encode, texts)
            else:
                yield from chain([head], chunks)


def is_receiver_log(path: Path) -> bool:
    """Judged by its start, whatever its name. False for what may be a table."""
    with closing(_ByteFile(path).pieces()) as pieces:
        head = next(pieces, b"")
    framer = Framer()
    framer.feed(head)
    framer.finish()
    if framer.traffic.sentences or framer.traffic.ubx_frames:
        return True
    if re.search(rb"\$G[A-Z](RMC|GGA),", head):
        raise InputError(
            f"{path} has NMEA sentences, but none with a right checksum. Give the receiver's "
            "output unedited, with the '*' and two digits that end each sentence."
        )
    text = head.rstrip(b"\0").decode(errors="replace")
    if len(re.findall("[\x01-\x08\x0e-\x1f\ufffd]", text)) > MIN_GARBAGE_SHARE * len(text):
        raise InputError(
            f"{path} is binary, with no NMEA sentence. If it came from a receiver, record it "
            "again at the right baud rate and with NMEA turned on; else give a CSV file."
        )
    return False


class NmeaLog:
    def __init__(self, path: Path):
        self.path = path
        self.file = _ByteFile(path)
        self._decoder = NmeaDecoder()
        self._mistimed = 0

    def epochs(self) -> Generator[tuple[Epoch, float | None], None, None]:
        """From the top each time, each with its Unix time if the receiver has told the date."""
        self._decoder, self._mistimed = NmeaDecoder(), 0
        calendar = Calendar()
        for epoch in self._in_sequence(self._decoded()):
            yield epoch, calendar.unix_s(epoch)

    def notes(self) -> list[str]:
        """What was left out so far."""
        traffic, refused = self._decoder.traffic, self._decoder.assembler.refused
        counts = {f"epochs {reason}": count for reason, count in refused.items()} | {
            "epochs with a time out of sequence": self._mistimed,
            "damaged sentences": traffic.damaged,
            "binary UBX frames": traffic.ubx_frames,
        }
        return [f"Left out of {self.path}: {what}, {n:,}." for what, n in counts.items() if n]

    def _decoded(self) -> Iterator[Epoch]:
        for piece in self.file.pieces():
            yield from self._decoder.feed(piece)
        yield from self._decoder.finish()
        if self._decoder.traffic.ubx_frames and not self._decoder.position_sentences:
            raise InputError(
                f"{self.path} holds only binary UBX, with no NMEA position. Turn on the "
                "receiver's RMC and GGA sentences, or convert the file to NMEA or CSV."
            )

    def _in_sequence(self, epochs: Iterable[Epoch]) -> Iterator[Epoch]:
        """Without those whose time is belied by their two neighbours."""
        before, current = None, None
        for after in chain(epochs, [None]):
            if current and before and _is_mistimed(before, current, after):
                self._mistimed += 1
            elif current:
                yield (before := current)
            current = after


def _is_mistimed(before: Epoch, epoch: Epoch, after: Epoch | None) -> bool:
    step = step_s(before, epoch)
    if step == 0:
        return before.day == epoch.day or None in (before.day, epoch.day)
    span_s = step_s(before, after) if after else -1
    return 0 <= span_s <= MAX_CARRY_S and not 0 < step <= span_s


class NmeaFile(NmeaLog):
    """A log to go with a recording of accelerations, in place of a `GpsFile`."""

    def __init__(self, path: Path):
        super().__init__(path)
        with closing(self.epochs()) as epochs:
            head = list(islice(epochs, HEAD_EPOCHS))
        first_s = next((unix_s for _, unix_s in head if unix_s is not None), None)
        if not head:
            raise InputError(f"{path} has no fix. Leave it out, or give another GPS log.")
        if first_s is None:
            raise InputError(
                f"{path} has times of day but no date, so it cannot be lined up with a recording. "
                "Record the receiver's RMC or ZDA sentence too, or give a CSV file."
            )
        self.clock = Clock(1.0, first_s, True)
        self.has_position = True
        self.has_speed = any(epoch.speed_mps is not None for epoch, _ in head)

    def fixes(self, origin_s: float) -> Generator[Fix, None, None]:
        """The recording's own start settles the week rollover."""
        for epoch, unix_s in self.epochs():
            if unix_s is not None:
                elapsed_s = round(unrolled(unix_s, origin_s) - origin_s, 6)
                yield Fix(elapsed_s, epoch.speed_mps, epoch.lat, epoch.lon, epoch.accuracy_m)


TimedFixes = GpsFile | NmeaFile | GpxFile


def open_position_log(path: Path) -> GpsFile | NmeaLog | GpxLog:
    if exported := location_in(path):
        return GpsFile(*exported)
    if is_gpx(path):
        return GpxLog(path)
    return NmeaLog(path) if is_receiver_log(path) else GpsFile(path)


def open_gps_file(file: AnyFile, starts: Starts = (), log_scale: float = 1.0) -> TimedFixes:
    """To go with a recording of accelerations, for which its fixes need times.

    `starts` and `log_scale` are the recording's, for a table that shares its clock.
    """
    if isinstance(file, Path):
        if exported := location_in(file):
            return GpsFile(*exported)
        if is_gpx(file):
            return GpxFile(file)
        if is_receiver_log(file):
            return NmeaFile(file)
    return GpsFile(file, starts, log_scale)
