"""A finding as an alarm, with its sentence."""

import math
from dataclasses import replace

from pipelines.alarms.findings import Finding
from pipelines.results import Alarm, ChangeAlarm


def paper_alarm(found: Finding, signal: str, subject: str) -> Alarm:
    same_stream = found.onset.stream == found.notified.stream
    return Alarm(
        elapsed_s=found.notified.elapsed_s,
        type="outlier" if found.event == "outlier" else "change",
        phase="clear" if found.event in ("return", "new_normal") else "open",
        signal=signal,
        direction=found.direction,
        log10_bayes_factor=found.log10_bayes_factor,
        run_length=found.run_length,
        onset_elapsed_s=found.onset.elapsed_s if same_stream else None,
        onset_unix_s=found.onset.unix_s,
        value=found.value,
        expected=found.expected,
        message=_sentence(found, subject, ""),
    )


def change_alarm(found: Finding, signal: str, subject: str) -> ChangeAlarm:
    better = found.direction == "down"
    message = _sentence(found, subject, ", which is an improvement" if better else "")
    alarm = replace(paper_alarm(found, signal, subject), cause="unknown", message=message)
    return ChangeAlarm(**vars(alarm), pattern=found.event)


def _sentence(found: Finding, subject: str, remark: str) -> str:
    # Enough digits to tell the two apart, however far from zero they lie.
    apart = abs(found.value - found.expected) or 1
    digits = max(4, 2 + math.ceil(math.log10(1 + abs(found.expected) / apart)))
    value, expected = f"{found.value:.{digits}g}", f"{found.expected:.{digits}g}"
    side, moved = ("high", "risen") if found.direction == "up" else ("low", "fallen")
    span = f"from about {expected} to {value} over the last {found.run_length} windows{remark}"
    return {
        "outlier": f"{subject} was unusually {side}: {value}, not about {expected}.",
        "step": f"{subject} has {moved} {span}.",
        "drift": f"{subject} has {moved} gradually {span}.",
        "further_step": f"{subject} has {moved} again, {span}.",
        "return": f"{subject} is no longer {side}, after {found.run_length} windows.",
        "new_normal": f"{subject} has stayed at {value}, not {expected}. That is now its normal.",
    }[found.event]
