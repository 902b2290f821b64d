"""What each address under /api/v1/ gives."""

from collections.abc import Callable
from typing import Any

from depot.queries import alarms, assets, fleet, track
from depot.web import views
from depot.web.site import Asked
from drivers.interface import InputError

MOST_ROWS = 10_000


def _records(asked: Asked) -> Any:
    unit, segment = asked.text("unit"), asked.text("segment")
    if unit is None and segment is None:
        raise InputError("Give unit or segment.")
    return fleet.latest_records(
        asked.connection,
        asked.whole("limit", 100, MOST_ROWS),
        before_s=asked.moment_s("before"),
        after_s=asked.moment_s("after"),
        unit=unit,
        segment=segment,
        kind=asked.text("kind"),
    )


def _segments(asked: Asked) -> Any:
    rows = asked.whole("limit", 100, MOST_ROWS), asked.whole("skip", 0)
    return track.worst_segments(asked.connection, asked.now_s, views.track_filter(asked), *rows)


def _alarms(asked: Asked) -> Any:
    rows = asked.whole("limit", 100, MOST_ROWS), asked.whole("skip", 0)
    return alarms.find_alarms(asked.connection, views.alarm_filter(asked), *rows)


def _health(asked: Asked) -> Any:
    subscriber, problems = asked.site.subscriber, asked.site.problems()
    return fleet.totals(asked.connection) | {
        "ok": not problems,
        "problems": problems,
        "broker": str(subscriber.broker),
        "waiting": subscriber.waiting,
        "discarded": subscriber.discarded,
        "unfused": track.unfused(asked.connection),
    }


READS: dict[str, Callable[[Asked], Any]] = {
    "units": lambda asked: fleet.all_units(asked.connection, asked.now_s),
    "records": _records,
    "segments": _segments,
    "segment": views.segment_facts,
    "alarms": _alarms,
    "alarms/{id}": views.one_alarm,
    "circuits": lambda asked: assets.latest_circuits(asked.connection),
    "circuit": lambda asked: assets.circuit_history(asked.connection, asked.required("name")),
    "settlements": lambda asked: assets.settlement_sites(asked.connection, asked.text("site")),
    "rejects": lambda asked: fleet.latest_rejects(
        asked.connection, asked.whole("limit", 100, MOST_ROWS)
    ),
    "health": _health,
}
