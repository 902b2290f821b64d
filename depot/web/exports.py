"""Tables for spreadsheets and GIS, written a page at a time."""

import asyncio
import csv
import io
import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import sqlalchemy as sa
from aiohttp import web

from depot.queries import alarms, track
from depot.store.schema import observations
from depot.web.site import SITE, viewed
from depot.web.views import alarm_filter, track_filter
from drivers.files.spreadsheet import guarded
from edge.messages import Record, rfc3339
from pipelines.history import Source

ROWS_AT_ONCE = 2000
SEGMENT_COLUMNS = (
    *("segment", "line", "start_m", "end_m", "lat", "lon", "time", "passes", "condition"),
    *(f"{name}{end}_mm" for name in ("top6", "align10") for end in ("", "_low", "_high")),
    *(
        "calibrated",
        "limit_probability",
        "limiting",
        "days_left",
        "days_left_low",
        "days_left_high",
    ),
    *("quality_class", "flags"),
)
ALARM_COLUMNS = (
    *("id", "when", "unit", "type", "signal", "cause", "severity", "segment", "at_m", "lat", "lon"),
    *("message", "status", "cleared", "acknowledged", "acknowledged_by", "note"),
)
OBSERVATION_COLUMNS = ("time", "segment", "source", "top6_mm", "align10_mm", "unit")
MOST_ALARMS = 100_000


async def export(request: web.Request) -> web.StreamResponse:
    name, form = request.match_info["name"], request.match_info["form"]
    rows: Iterable[Record]
    if name == "segments":
        columns: Sequence[str] = SEGMENT_COLUMNS
        rows = await viewed(
            request,
            lambda a: track.worst_segments(a.connection, time.time(), track_filter(a), None),
        )
    elif name == "alarms":
        columns = ALARM_COLUMNS
        rows = await viewed(
            request, lambda a: alarms.find_alarms(a.connection, alarm_filter(a), MOST_ALARMS)
        )
    elif (name, form) == ("observations", "csv"):
        columns, rows = OBSERVATION_COLUMNS, _observations(request.app[SITE].database.reading)
    else:
        raise web.HTTPNotFound(text="There is no such export.")

    pieces = _csv(columns, iter(rows)) if form == "csv" else _geojson(columns, iter(rows))
    response = web.StreamResponse(
        headers={"Content-Disposition": f'attachment; filename="{name}.{form}"'}
    )
    response.content_type = "text/csv" if form == "csv" else "application/geo+json"
    response.charset = "utf-8"
    await response.prepare(request)
    while piece := await asyncio.to_thread(next, pieces, ""):
        await response.write(piece.encode())
    return response


def _observations(reading: Callable[[], sa.Connection]) -> Iterator[Record]:
    """Of the route's segments, in the form that `calibrate fusion` reads."""
    keys, query = observations.primary_key.columns.values(), sa.select(observations)
    page = query.order_by(*keys).limit(ROWS_AT_ONCE)
    after = page
    while True:
        with reading() as connection:
            rows = connection.execute(after).all()
        for row in rows:
            if not (row.stream and row.segment.startswith(f"{row.stream}-")):
                when = {"time": rfc3339(row.unix_s, 0), "source": Source(row.source).name.lower()}
                yield row._asdict() | when
        if len(rows) < ROWS_AT_ONCE:
            return
        after = page.where(sa.tuple_(*keys) > tuple(rows[-1][: len(keys)]))


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    return guarded(value) if isinstance(value, str) else value


def _csv(columns: Sequence[str], rows: Iterator[Record]) -> Iterator[str]:
    yield "\ufeff" + ",".join(columns) + "\r\n"  # The mark tells Excel that it is UTF-8.
    while some := list(islice(rows, ROWS_AT_ONCE)):
        text = io.StringIO()
        csv.writer(text).writerows([_cell(row.get(name)) for name in columns] for row in some)
        yield text.getvalue()


def _geojson(columns: Sequence[str], rows: Iterator[Record]) -> Iterator[str]:
    def feature(row: Record) -> str:
        point = [row.get("lon"), row.get("lat")]
        geometry = None if None in point else {"type": "Point", "coordinates": point}
        properties = {name: row.get(name) for name in columns}
        return json.dumps({"type": "Feature", "geometry": geometry, "properties": properties})

    yield '{"type": "FeatureCollection", "features": [\n'
    comma = ""
    while some := list(islice(rows, ROWS_AT_ONCE)):
        yield comma + ",\n".join(map(feature, some))
        comma = ",\n"
    yield "\n]}\n"
