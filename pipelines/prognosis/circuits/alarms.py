"""When a section's diagnosis becomes an alarm, and what the fitter is told."""

import math
from dataclasses import dataclass
from typing import Literal

from pipelines.prognosis.circuits.grid import DAY_S
from pipelines.prognosis.circuits.results import SILENT, Circuit, CircuitAlarm, CircuitFlag, Fault

SURE, CERTAIN = 0.9, 0.99
URGENT_INTENSITY = 0.2
"""From here on an alarm does not wait to learn which fault it is."""
HOLD_S = {"open": 0.15 * DAY_S, "revise": 2 * DAY_S, "clear": 2 * DAY_S}

ADVICE = {
    Fault.INSULATED_JOINT: "Test the insulated joints at both ends.",
    Fault.CONDUCTIVE_OBJECT: "Look for metal across the rails or a joint.",
    Fault.MECHANICAL_DEFECT: "Inspect the rails, bonds and connections.",
    Fault.ELECTRICAL_DISTURBANCE: "Check the traction return and the impedance bonds.",
    Fault.BALLAST_DEGRADATION: "Inspect the ballast and the drainage.",
}


@dataclass
class Alarms:
    fault: str | None = None
    """That of the open alarm."""
    onset_s: float = 0.0
    pending: str | None = None
    pending_since_s: float = 0.0
    silent_since_s: float | None = None

    def judge(self, now: Circuit, age_days: float) -> list[CircuitAlarm]:
        chance, healthy = now.probabilities[f"p_{now.fault}"], now.probabilities["p_healthy"]
        urgent = (now.intensity or 0) > URGENT_INTENSITY and healthy < 1 - SURE
        wanted = None
        if now.fault == Fault.HEALTHY:
            wanted = "clear" if self.fault and chance > SURE else None
        elif not self.fault:
            wanted = "open" if chance > SURE or urgent else None
        elif now.fault != self.fault and chance > CERTAIN:
            wanted = "revise"
        if wanted != self.pending:
            self.pending, self.pending_since_s = wanted, now.elapsed_s
        if not wanted or now.elapsed_s - self.pending_since_s < HOLD_S[wanted]:
            return []

        if wanted == "clear":
            return self.clear(now, "there is no longer any sign of it")
        alarms = self.clear(now, "the diagnosis has changed")
        self.fault = now.fault
        self.onset_s = max(min(self.pending_since_s, now.elapsed_s - age_days * DAY_S), 0)
        return [*alarms, self._change(now, "open", _told(now), math.log10(1 / healthy - 1))]

    def clear(self, now: Circuit, reason: str) -> list[CircuitAlarm]:
        alarms = []
        if self.fault:
            words = f"Section {now.section}: the {Fault(self.fault).words} is cleared: {reason}."
            alarms.append(self._change(now, "clear", words))
        self.fault = self.pending = None
        return alarms

    def judge_silence(self, now: Circuit, last_read_s: float) -> list[CircuitAlarm]:
        """A circuit that has failed outright looks occupied, and must not pass for healthy."""
        onset_s = self.silent_since_s
        silent = bool(now.flags & SILENT)
        if onset_s is None and silent and now.elapsed_s - last_read_s >= 2 * DAY_S:
            self.silent_since_s = onset_s = last_read_s
            words = "has given no reading for two days. Check its logger."
            if CircuitFlag.OCCUPIED in now.flags:
                words = "has not shown clear for two days. If no train stands on it, it has failed."
        elif onset_s is not None and not silent:
            self.silent_since_s, words = None, "gives clear readings again."
        else:
            return []
        alarm = CircuitAlarm(
            elapsed_s=now.elapsed_s,
            index=now.index,
            type="sensor",
            phase="open" if silent else "clear",
            signal=now.section,
            fault=None,
            onset_elapsed_s=onset_s,
            message=f"Section {now.section} {words}",
        )
        return [alarm]

    def _change(
        self, now: Circuit, phase: Literal["open", "clear"], words: str, odds: float | None = None
    ) -> CircuitAlarm:
        return CircuitAlarm(
            elapsed_s=now.elapsed_s,
            index=now.index,
            type="change",
            phase=phase,
            signal=now.section,
            fault=self.fault,
            direction="down" if phase == "open" else "up",
            log10_bayes_factor=odds,
            onset_elapsed_s=self.onset_s,
            value=now.current_a,
            expected=now.healthy_current_a,
            message=words,
        )


def _told(now: Circuit) -> str:
    fault, life = Fault(now.fault), now.life
    chance = min(now.probabilities[f"p_{fault}"], 0.99)
    words = f"Section {now.section}: {fault.words} ({chance:.0%} likely)."
    if fault is Fault.ELECTRICAL_DISTURBANCE:
        words += " The current keeps dipping briefly."
    elif now.intensity is not None:
        words += f" It has taken {now.intensity:.0%} of the margin."
    if life.first_failure_days is not None:
        words += (
            f" The section may show occupied with no train in about {life.first_failure_days:.0f}"
            f" days, perhaps in as few as {life.first_failure_low_days:.0f}."
        )
    return f"{words} {ADVICE[fault]}"
