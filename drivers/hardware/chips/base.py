"""What all register-driven chips do alike: identity, settings read back, and self-test."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from drivers.hardware.bus import RegisterBus
from drivers.hardware.settings import SensorSettings
from drivers.hardware.source import Clock, Decoded, Drained, SensorError, Started, at_full_scale
from pipelines.inputs import Floats

SELF_TEST_SETTLING_S = 0.1
SELF_TEST_ATTEMPTS = 4
SELF_TEST_READINGS = 25
SELF_TEST_INTERVAL_S = 0.004


class Chip(ABC):
    def __init__(self, sensor: SensorSettings, bus: RegisterBus, clock: Clock):
        self._sensor, self._bus, self._clock = sensor, bus, clock
        self._settings: dict[int, int] = {}
        self._identified = False

    def start(self) -> Started:
        self._identify()
        self._identified = True
        self._reset()
        outcome = self._self_test()
        self._configure()
        self.flush()
        return Started(self._sensor.rate_hz, outcome)

    def verify(self) -> None:
        for register, value in self._settings.items():
            self._expect(register, value, "It has reset itself; check its supply and its cable")

    def close(self) -> None:
        try:
            with suppress(OSError):
                if self._identified:  # Never write to a chip that is not ours.
                    self._stand_by()
        finally:
            self._bus.close()

    @abstractmethod
    def drain(self) -> Drained: ...

    @abstractmethod
    def decode(self, raw: bytes) -> Decoded: ...

    @abstractmethod
    def flush(self) -> None: ...

    @abstractmethod
    def _identify(self) -> None: ...

    @abstractmethod
    def _reset(self) -> None:
        """To a known state, measuring as the self-test needs."""

    @abstractmethod
    def _excite(self, on: bool) -> None: ...

    @abstractmethod
    def _self_test_reading_g(self) -> Floats: ...

    @abstractmethod
    def _self_test_limits_g(self) -> tuple[tuple[float, float], ...]:
        """The least and the greatest shift of each axis."""

    @abstractmethod
    def _configure(self) -> None: ...

    @abstractmethod
    def _stand_by(self) -> None: ...

    def _get(self, register: int) -> int:
        return self._bus.read(register)[0]

    def _set(self, register: int, value: int) -> None:
        self._bus.write(register, value)
        self._expect(register, value, "Check its cable, or try a lower bus speed")
        self._settings[register] = value

    def _expect(self, register: int, value: int, advice: str) -> None:
        if (found := self._get(register)) != value:
            raise SensorError(
                f"Register {register:#04x} of the {self._sensor.part} reads {found:#04x}, not "
                f"{value:#04x}. {advice}."
            )

    def _expect_identity(self, register: int, identity: int, others: Mapping[int, str]) -> None:
        # The first read over SPI can be wrong, until the clock line has found its idle level.
        for _ in range(3):
            if (found := self._get(register)) == identity:
                return
        if found in others:
            cause = others[found]
        elif found in (0x00, 0xFF):
            cause = "Nothing is answering; check its power and its wiring"
        elif found & 0x7F == identity >> 1 or found & 0xFE == identity << 1 & 0xFF:
            cause = "That is the right answer shifted by a bit; shorten the cable or lower bus_hz"
        else:
            cause = "It is another chip; check the key part"
        raise SensorError(
            f"The chip on {self._sensor.connection} gives the identity {found:#04x}, not the "
            f"{self._sensor.part}'s {identity:#04x}. {cause}."
        )

    def _self_test(self) -> str:
        """A sway of the train can spoil one attempt; a broken chip fails them all."""
        for attempt in range(1, SELF_TEST_ATTEMPTS):
            with suppress(SensorError):
                return self._attempt_self_test()
            self._clock.sleep(0.07 * attempt)  # so as not to keep in step with the sway
        return self._attempt_self_test()

    def _attempt_self_test(self) -> str:
        """The chip pulls on its own proof mass. On a moving train, vibration can hide the pull."""
        before, pulled = self._readings_g(excited=False), self._readings_g(excited=True)
        self._excite(False)
        shift_g = pulled.mean(axis=0) - before.mean(axis=0)
        # Slow swaying does not average out, so the whole scatter counts as doubt.
        doubt_g = 2 * np.hypot(before.std(axis=0), pulled.std(axis=0))
        outcome = "passed"
        for axis, shift, doubt, (least, most) in zip(
            "xyz", shift_g, doubt_g, self._self_test_limits_g(), strict=True
        ):
            if not least - doubt <= shift <= most + doubt:
                raise SensorError(
                    f"The {self._sensor.part} fails its self-test: {axis} moves by {shift:.2f} g, "
                    f"not {least:.2f} to {most:.2f} g. Check the key part, or replace the sensor."
                )
            if not least <= shift <= most or (least * most > 0 and abs(shift) < doubt):
                outcome = "inconclusive, because of vibration"
        return outcome

    def _readings_g(self, excited: bool) -> Floats:
        self._excite(excited)
        self._clock.sleep(SELF_TEST_SETTLING_S)
        readings = []
        for _ in range(SELF_TEST_READINGS):
            self._clock.sleep(SELF_TEST_INTERVAL_S)
            readings.append(self._self_test_reading_g())
        return np.array(readings)


def scaled(counts: NDArray[np.integer], counts_per_g: float, full_scale: int) -> Decoded:
    values = counts.astype(np.float64)
    return Decoded(values / counts_per_g, at_full_scale(values, full_scale))
