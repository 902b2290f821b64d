"""The plots that let a person judge an alarm."""

from dataclasses import dataclass, field
from statistics import median

import plotly.graph_objects as go
import sqlalchemy as sa

from depot.ingest.checking import unix_time
from depot.queries import assets, fleet
from depot.report import circuits, ride, wheels
from depot.report.passes import defect_history, roughness_history
from depot.settings import FLEET
from edge.messages import Record
from pipelines.alarms.fleet import UNCONFIRMED

WINDOWS_BEFORE, WINDOWS_AFTER = 120, 40
LATEST_WINDOWS = 5
VERDICTS = {
    "track": "Across the fleet, it points to the track.",
    "vehicle": "Across the fleet, it points to the train.",
    "unknown": "Across the fleet, the cause is open.",
}


@dataclass
class Evidence:
    words: list[str] = field(default_factory=list)
    figures: list[go.Figure] = field(default_factory=list)


def evidence_of(connection: sa.Connection, alarm: Record) -> Evidence:
    found, signal = Evidence(), alarm.get("signal") or ""
    if alarm.get("fleet_evidence") and alarm["fleet_evidence"] != alarm.get("evidence"):
        verdict = "" if alarm["fleet_evidence"] == UNCONFIRMED else VERDICTS[alarm["fleet_cause"]]
        found.words.append(f"{verdict} {alarm['fleet_evidence']}".strip())
    if alarm["unit"] == FLEET:
        for section in circuits.sections(assets.circuit_history(connection, signal)):
            found.figures += section.figures
    elif alarm["type"] == "wheel":
        found.figures += filter(None, [wheels.figure_of(alarm)])
    elif alarm["type"] in ("change", "outlier"):
        at_s, own = unix_time(alarm["when"]) + 0.001, {"unit": alarm["unit"], "kind": "ride"}
        rides = fleet.latest_records(connection, WINDOWS_BEFORE, before_s=at_s, after_s=None, **own)
        rides += fleet.latest_records(connection, WINDOWS_AFTER, before_s=None, after_s=at_s, **own)
        signals = [signal] if signal in ride.SIGNALS else list(ride.SIGNALS)
        found.figures += ride.ride_figures(rides, [alarm], signals) if rides else []
        found.words += _since(connection, alarm) + [ride.BAYES_WORDS] * bool(rides)
    if segment := alarm.get("segment"):
        passes = fleet.latest_records(connection, 200, segment=segment, kind="roughness")
        defect = defect_history(passes, alarm) if alarm["type"] == "limit" else None
        found.figures += filter(None, [defect, roughness_history(passes)])
    return found


def _since(connection: sa.Connection, alarm: Record) -> list[str]:
    """An alarm's message tells how things stood when it opened."""
    if alarm["status"] in ("cleared", "noted") or alarm.get("signal") not in ride.SIGNALS:
        return []
    latest = fleet.latest_records(connection, LATEST_WINDOWS, unit=alarm["unit"], kind="ride")
    later = [each for each in latest if (each.get("time") or "") > alarm["when"]]
    values = [value for each in later if (value := each.get(alarm["signal"])) is not None]
    return [f"Its latest windows read about {median(values):.2f}."] if values else []
