"""Any accelerometer that a Linux IIO driver can buffer."""

import errno
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.hardware.settings import SensorSettings
from drivers.hardware.source import (
    Clock,
    Decoded,
    Drained,
    SamplesLost,
    SensorError,
    Started,
    at_full_scale,
)
from pipelines.inputs import GRAVITY_MPS2

AXES = ("in_accel_x", "in_accel_y", "in_accel_z")
TIMESTAMP = "in_timestamp"
BUFFER_S = 2
WATERMARK_S = 0.02
RATE_TOLERANCE = 0.02
# A step this many periods long means that the kernel dropped scans; it does not say so.
LOST_PERIODS = 2.5


@dataclass(frozen=True)
class _Element:
    """One field of a scan, as a type such as `le:s13/16>>0` describes it."""

    storage: str
    signed: bool
    bits: int
    shift: int

    @staticmethod
    def of(description: str) -> "_Element":
        parts = re.fullmatch(r"([bl])e:([su])(\d+)/(8|16|32|64)>>(\d+)", description)
        if parts is None:
            raise SensorError(f"The IIO scan type {description!r} is not supported.")
        storage = f"{'<' if parts[1] == 'l' else '>'}u{int(parts[4]) // 8}"
        return _Element(storage, parts[2] == "s", int(parts[3]), int(parts[5]))

    def values(self, stored: NDArray[np.unsignedinteger]) -> NDArray[np.int64]:
        top = stored.astype(np.uint64) << np.uint64(64 - self.bits - self.shift)
        unused = 64 - self.bits
        if self.signed:
            return top.view(np.int64) >> unused
        return (top >> np.uint64(unused)).astype(np.int64)


class IioDevice:
    def __init__(self, sensor: SensorSettings, clock: Clock, root: Path = Path("/")):
        self._sensor, self._clock = sensor, clock
        self._folder = _find(root / "sys/bus/iio/devices", sensor.device)
        self._node = root / "dev" / self._folder.name
        self._descriptor: int | None = None
        self._last_stamp_s: float | None = None

    def start(self) -> Started:
        self._write("buffer/enable", 0)  # A running buffer refuses every other setting.
        self._rate_hz = self._set_rate()
        scan = self._folder / "scan_elements"
        stamped = (scan / f"{TIMESTAMP}_en").exists()
        if stamped := stamped and (self._folder / "current_timestamp_clock").exists():
            self._write("current_timestamp_clock", "monotonic")
        names = [*AXES, *[TIMESTAMP] * stamped]
        for switch in scan.glob("*_en"):
            self._write(f"scan_elements/{switch.name}", int(switch.name[:-3] in names))
        names.sort(key=lambda name: int(self._read(f"scan_elements/{name}_index")))
        self._elements = {
            name: _Element.of(self._read(f"scan_elements/{name}_type")) for name in names
        }
        # The kernel aligns each field to its own size, as a C compiler does.
        self._scan = np.dtype([(name, self._elements[name].storage) for name in names], align=True)
        self._calibration = self._read_calibration()

        self._length = round(BUFFER_S * self._rate_hz)
        self._write("buffer/length", self._length)
        if (self._folder / "buffer/watermark").exists():
            self._write("buffer/watermark", max(1, round(WATERMARK_S * self._rate_hz)))
        self._use_own_trigger()
        try:
            self._descriptor = os.open(self._node, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise _refusal(self._node, error) from error
        self._write("buffer/enable", 1)
        jitter_s = 1 / self._rate_hz if stamped else WATERMARK_S
        return Started(self._rate_hz, "not offered by IIO", delivery_jitter_s=jitter_s)

    def drain(self) -> Drained:
        raw = self._available()
        now_s = self._clock.monotonic()
        scans = np.frombuffer(raw, self._scan)
        if len(scans) >= self._length:
            raise SamplesLost
        if len(scans) and TIMESTAMP in self._elements:
            stamps_s = self._elements[TIMESTAMP].values(scans[TIMESTAMP]) / 1e9
            steps_s = np.diff(stamps_s, prepend=self._last_stamp_s or stamps_s[0])
            self._last_stamp_s = float(stamps_s[-1])
            if steps_s.max() > LOST_PERIODS / self._rate_hz:
                raise SamplesLost
            if abs(now_s - self._last_stamp_s) > 2 * BUFFER_S:
                raise SensorError(
                    f"{self._sensor.connection} does not stamp its samples by the monotonic clock. "
                    "Drive the chip directly instead."
                )
            now_s = self._last_stamp_s + 0.5 / self._rate_hz
        return Drained(raw, len(scans), now_s, now_s)

    def decode(self, raw: bytes) -> Decoded:
        scans = np.frombuffer(raw, self._scan)
        values_g, clipped = [], []
        for name, (offset, scale_mps2) in zip(AXES, self._calibration, strict=True):
            element = self._elements[name]
            counts = element.values(scans[name])
            values_g.append((counts + offset) * scale_mps2 / GRAVITY_MPS2)
            half = 1 << element.bits - 1
            clipped.append(at_full_scale(counts - (0 if element.signed else half), half))
        return Decoded(np.column_stack(values_g), np.column_stack(clipped))

    def flush(self) -> None:
        self._available()
        self._last_stamp_s = None

    def verify(self) -> None:
        if self._read("buffer/enable") != "1" or self._read_calibration() != self._calibration:
            raise SensorError(f"Another program has changed {self._sensor.connection}. Stop it.")

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            with suppress(SensorError):
                self._write("buffer/enable", 0)

    def _available(self) -> bytes:
        assert self._descriptor is not None
        try:
            return os.read(self._descriptor, self._length * self._scan.itemsize)
        except BlockingIOError:
            return b""

    def _set_rate(self) -> float:
        name = self._first_of("in_accel_sampling_frequency", "sampling_frequency")
        if name is None:
            return self._sensor.rate_hz
        offered = self._first_of(f"{name}_available", "sampling_frequency_available")
        choices = self._read(offered) if offered else ""
        wanted = str(self._sensor.rate_hz)
        if choices and not choices.startswith("["):  # A range would be in brackets.
            wanted = min(choices.split(), key=lambda each: abs(float(each) - self._sensor.rate_hz))
        self._write(name, wanted)
        rate_hz = float(self._read(name))
        if abs(rate_hz / self._sensor.rate_hz - 1) > RATE_TOLERANCE:
            raise SensorError(
                f"{self._sensor.connection} cannot sample at {self._sensor.rate_hz} Hz. Set "
                f"rate_hz to one it offers: {choices or rate_hz}."
            )
        return rate_hz

    def _use_own_trigger(self) -> None:
        """A driver without a FIFO offers its data-ready line as a trigger named after it."""
        if self._first_of("trigger/current_trigger") and not self._read("trigger/current_trigger"):
            own = f"{self._read('name')}-dev{self._folder.name.removeprefix('iio:device')}"
            if any(
                path.read_text().strip() == own
                for path in self._folder.parent.glob("trigger*/name")
            ):
                self._write("trigger/current_trigger", own)

    def _read_calibration(self) -> list[tuple[float, float]]:
        """Each axis's offset and scale."""
        calibration = []
        for axis in AXES:
            offset = self._first_of(f"{axis}_offset", "in_accel_offset")
            scale = self._first_of(f"{axis}_scale") or "in_accel_scale"
            calibration.append(
                (float(self._read(offset)) if offset else 0.0, float(self._read(scale)))
            )
        return calibration

    def _first_of(self, *names: str) -> str | None:
        return next((name for name in names if (self._folder / name).exists()), None)

    def _read(self, name: str) -> str:
        try:
            return (self._folder / name).read_text().strip()
        except OSError as error:
            raise _refusal(self._folder / name, error) from error

    def _write(self, name: str, value: object) -> None:
        try:
            (self._folder / name).write_text(f"{value}\n")
        except OSError as error:
            raise _refusal(self._folder / name, error) from error


def _find(devices: Path, wanted: str) -> Path:
    names = {path.parent: path.read_text().strip() for path in sorted(devices.glob("iio:*/name"))}
    matches = [folder for folder, name in names.items() if wanted in (name, folder.name)]
    if len(matches) != 1:
        present = ", ".join(f"{folder.name} ({name})" for folder, name in names.items()) or "none"
        raise SensorError(
            f"{len(matches) or 'No'} IIO devices are called {wanted!r}; present: {present}. "
            "Load the chip's overlay, and set device to a name that only it has, or to iio:deviceN."
        )
    return matches[0]


def _refusal(path: Path, error: OSError) -> SensorError:
    mends = {
        errno.EACCES: "Install railmon's udev rule and reboot",
        errno.EBUSY: "Stop the other program that uses it",
        errno.ENOENT: "Its driver has no buffer for this; wire its interrupt, or drive it directly",
    }
    mend = mends.get(error.errno or 0, "Its driver may need a trigger or a wired interrupt")
    return SensorError(f"{path}: {error.strerror}. {mend}.")
