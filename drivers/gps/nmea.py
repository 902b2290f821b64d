"""NMEA 0183: bytes in, epochs with a usable position out. The caller owns the port or file.

The checksum has eight bits, so one corrupt sentence in 256 passes it, and pynmeagps makes a number
of nearly anything. A sentence is therefore believed only if its fields also have the right form.
"""

import math
import re
from dataclasses import replace
from datetime import date, time
from typing import Any

from pynmeagps import NMEAParseError, NMEAReader, NMEATypeError  # type: ignore[import-untyped]

from drivers.gps.epochs import MAX_SPEED_MPS, RANGE_ERROR_M, Assembler, Epoch, Refusal, Report
from drivers.gps.framing import Framer

KNOT_MPS = 1852 / 3600
# ZDA tells the time at which it is sent, which need not be the epoch's.
ZDA_REACH_S = 2.0
MEASURED_MODES, UNMEASURED_MODES = set("ADFRP"), set("EMS")
MEASURED_QUALITIES, UNMEASURED_QUALITIES = {1, 2, 3, 4, 5, 9}, {6, 7, 8}

_TIME = r"(\d{6}(\.\d+)?)?"
_NUMBER = r"(\d+\.?\d*|\.\d+)?"
_DATE = r"(\d{4}[-\d]\d)?"  # After a week rollover, some write 1999 as the year -1.
_POSITION = r"(\d{4}\.\d+,[NS],\d{5}\.\d+,[EW]|,[NS]?,,[EW]?)"
_SIXTY_MINUTES = re.compile(r"[6-9]\d\.\d+,[NSEW]")
_ANY = r"[^,]*"
_FORMS = {
    kind.encode(): re.compile(rf"\$[A-OQ-Z][A-Z]{kind},{fields}\*..".encode())
    for kind, fields in {
        "RMC": rf"{_TIME},[AV],{_POSITION},{_NUMBER},{_ANY},{_DATE},{_ANY},[EW]?(,[A-Z]?){{0,2}}",
        "GGA": rf"{_TIME},{_POSITION},\d,\d*,{_NUMBER}(,{_ANY}){{4,7}}",
        "GNS": rf"{_TIME},{_POSITION},[A-Z]+,\d*,{_NUMBER}(,{_ANY}){{4,5}}",
        "GLL": rf"{_POSITION},{_TIME},[AV](,[A-Z]?)?",
        "VTG": rf"{_ANY},T?,{_ANY},M?,{_NUMBER},N?,{_NUMBER},K?(,[A-Z]?)?",
        "GST": rf"{_TIME}(,{_ANY}){{4}}(,{_NUMBER}){{3}}",
        "ZDA": rf"{_TIME},\d{{0,2}},\d{{0,2}},(\d{{4}})?(,{_ANY}){{0,2}}",
    }.items()
}
_POSITION_KINDS = (b"RMC", b"GGA", b"GNS", b"GLL")


class NmeaDecoder:
    def __init__(self) -> None:
        self._framer = Framer()
        self.traffic = self._framer.traffic
        self.assembler = Assembler()
        self.position_sentences = 0
        """With or without a fix."""
        self._zda: tuple[float, int] | None = None

    def feed(self, data: bytes, arrival_s: float = 0.0) -> list[Epoch]:
        return self._decode(self._framer.feed(data), arrival_s)

    def finish(self) -> list[Epoch]:
        return self._decode(self._framer.finish(), 0.0) + self.assembler.close()

    def _decode(self, sentences: list[bytes], arrival_s: float) -> list[Epoch]:
        epochs = []
        for sentence in sentences:
            kind = sentence[3:6]
            if kind not in _FORMS or sentence.startswith(b"$P"):  # A maker's own, such as PGRMC.
                continue
            try:
                message = _parsed(kind, sentence)
                if kind in _POSITION_KINDS:
                    self.position_sentences += 1
                    if report := _position_report(message):
                        epochs += self.assembler.add(report, arrival_s)
                else:
                    self._supplement(message)
            except (ValueError, NMEAParseError, NMEATypeError):
                self.traffic.damaged += 1
            self._date_by_zda()
        return epochs

    def _supplement(self, message: Any) -> None:
        """VTG, GST and ZDA add to an epoch, but start none."""
        report = self.assembler.open
        if message.msgID == "ZDA":
            if message.time != "" and message.year and message.month and message.day:
                day = _day(date(message.year, message.month, message.day))
                self._zda = _seconds(message.time), day
        elif report and message.msgID == "VTG":
            if report.speed_mps is None and not _refusal(getattr(message, "posMode", "")):
                self.assembler.open = replace(report, speed_mps=_speed_mps(message.sogn))
        elif report and message.time != "" and _seconds(message.time) == report.time_of_day_s:
            errors_m = message.stdLat, message.stdLong
            if all(errors_m):
                self.assembler.open = replace(report, accuracy_m=math.hypot(*errors_m))

    def _date_by_zda(self) -> None:
        report = self.assembler.open
        if report and report.day is None and self._zda:
            time_of_day_s, day = self._zda
            if abs(time_of_day_s - report.time_of_day_s) <= ZDA_REACH_S:
                self.assembler.open = replace(report, day=day)
                self._zda = None


def _parsed(kind: bytes, sentence: bytes) -> Any:
    if not _FORMS[kind].fullmatch(sentence) or not (message := NMEAReader.parse(sentence)):
        raise ValueError("malformed")
    return message


def _position_report(message: Any) -> Report | None:
    """None from a receiver that does not know the time yet."""
    if message.msgID == "GGA":
        refusal = None if message.quality in MEASURED_QUALITIES else Refusal.VOID
        if message.quality in UNMEASURED_QUALITIES:
            refusal = Refusal.NOT_MEASURED
    else:
        refusal = _refusal(getattr(message, "posMode", ""))
        if getattr(message, "status", "A") != "A":
            refusal = refusal or Refusal.VOID
    if refusal:
        return None if message.time == "" else Report(_seconds(message.time), refusal)

    if "" in (message.time, message.lat) or _SIXTY_MINUTES.search(",".join(message.payload[:6])):
        raise ValueError("a fix without a possible time and place")
    report = Report(_seconds(message.time), position=(message.lat, message.lon))
    if message.msgID == "RMC":
        day = _day(message.date) if message.date else None
        return replace(report, day=day, speed_mps=_speed_mps(message.spd))
    if message.msgID == "GLL":
        return report
    return replace(
        report,
        accuracy_m=message.HDOP * RANGE_ERROR_M if message.HDOP else None,
        two_dimensional=message.numSV < 4 if message.numSV else None,
    )


def _refusal(modes: str) -> Refusal | None:
    """GNS has a letter for each constellation; before NMEA 2.3 there was none."""
    if not modes or MEASURED_MODES.intersection(modes):
        return None
    return Refusal.NOT_MEASURED if UNMEASURED_MODES.intersection(modes) else Refusal.VOID


def _speed_mps(knots: float | str) -> float | None:
    if isinstance(knots, str):
        return None
    if knots * KNOT_MPS > MAX_SPEED_MPS:
        raise ValueError("an impossible speed")
    return knots * KNOT_MPS


def _seconds(moment: time) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def _day(stated: date) -> int:
    return (stated - date(1970, 1, 1)).days
