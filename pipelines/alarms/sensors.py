"""Raises an alarm when a sensor gives nothing usable or clips, and clears it when that ends."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pipelines.inputs import Layout
from pipelines.intake.framer import Frame
from pipelines.results import Alarm, Flag

# Frames in a row, so that a loose contact does not open and clear an alarm every second.
DEBOUNCE_FRAMES = 5
# Clipping comes with each rail joint, so it takes a long quiet spell to be over.
UNCLIPPED_FRAMES = 60

SYMPTOMS = {
    Flag.STUCK: "repeats one value. Check the sensor and its cable.",
    Flag.CLIPPED: "reaches the end of its range. Check its mounting, or use a wider range.",
    Flag.SPIKE: "gives wild values. Check the sensor and its cable.",
    Flag.RATE_CHANGED: "samples faster than it did at first. Split the log where that begins.",
    Flag.GAP: "gives no samples. Check the sensor and its cable.",
}
_SAVED = TypeAdapter(dict[str, list[str]])


@dataclass
class _Condition:
    """Something that is wrong or not, and changes only after enough frames in a row say so."""

    frames_to_open: int
    frames_to_clear: int
    is_open: bool = False
    onset_s: float | None = None
    _contrary: int = 0

    def changes(self, wrong: bool, second: int) -> bool:
        self._contrary = self._contrary + 1 if wrong != self.is_open else 0
        if wrong and self._contrary == 1:
            self.onset_s = float(second)
        if self._contrary < (self.frames_to_clear if self.is_open else self.frames_to_open):
            return False
        self.is_open, self._contrary = wrong, 0
        return True


class SensorAlarms:
    def __init__(self, layout: Layout):
        self._channels = layout.channels
        self._sensors = layout.sensor_channels
        self._are_devices = bool(layout.sensors)
        self._reasons: dict[str, str] = {}
        self._dead = {name: _Condition(DEBOUNCE_FRAMES, DEBOUNCE_FRAMES) for name in self._sensors}
        self._clipping = {name: _Condition(1, UNCLIPPED_FRAMES) for name in self._sensors}

    @property
    def failed(self) -> tuple[str, ...]:
        return tuple(name for name, condition in self._dead.items() if condition.is_open)

    def learnt(self) -> Any:
        """The open alarms, since a sensor is usually mended with the power off."""
        clipping = [name for name, condition in self._clipping.items() if condition.is_open]
        return {"failed": list(self.failed), "clipping": clipping}

    def restore(self, learnt: Any) -> None:
        names = _SAVED.validate_python(learnt)
        for key, conditions in ("failed", self._dead), ("clipping", self._clipping):
            for name in conditions.keys() & names.get(key, []):
                conditions[name].is_open = True

    def observe(self, frame: Frame) -> list[Alarm]:
        alarms = []
        for name, channels in self._sensors.items():
            faults = {each: frame.faults[each] for each in channels if each in frame.faults}
            dead = [
                fault
                for channel, fault in faults.items()
                if np.isnan(frame.acceleration_mps2[:, self._channels.index(channel)]).all()
            ]
            problem = frame.problems.get(name)
            failure = problem if self._are_devices else None
            # A device's problem is a failure. A log's only says why its samples are left out, and
            # comes a frame or two ahead of them, so it is kept for as long as they are.
            if problem:
                self._reasons[name] = problem
            elif not dead or self._are_devices:
                self._reasons.pop(name, None)
            if self._dead[name].changes(bool(dead or failure), frame.second):
                symptom = SYMPTOMS[dead[0]] if dead else None
                if (dead or failure) and (reason := self._reasons.get(name)):
                    symptom = f"has failed. {reason}" if failure else f"is left out. {reason}"
                wording = symptom or "is working again."
                alarms.append(_alarm(frame, name, self._dead[name], dead[:1], wording))
            clipping = self._clipping[name]
            if clipping.changes(Flag.CLIPPED in faults.values(), frame.second):
                hint = " A flat on its wheel does this too." if name.startswith("axle") else ""
                symptom = SYMPTOMS[Flag.CLIPPED] + hint
                wording = symptom if clipping.is_open else "has stopped clipping."
                alarms.append(_alarm(frame, name, clipping, [Flag.CLIPPED], wording))
        return alarms


def _alarm(
    frame: Frame, name: str, condition: _Condition, flags: list[Flag], wording: str
) -> Alarm:
    return Alarm(
        elapsed_s=float(frame.second),
        flags=frozenset(flags),
        type="sensor",
        phase="open" if condition.is_open else "clear",
        signal=name,
        onset_elapsed_s=condition.onset_s,
        message=f"Sensor {name} {wording}",
    )
