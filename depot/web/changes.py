"""What a person or a program can change: acknowledgements, observations, repairs, settlement."""

import asyncio
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from aiohttp import web
from pydantic import TypeAdapter

from depot.queries import alarms, assets
from depot.store import track
from depot.web.site import SITE, USER, Asked, viewed
from drivers.files.observations import read_observations
from drivers.files.settlement import read_settlement
from drivers.files.toml import validated
from drivers.interface import InputError
from pipelines.history import History, Source
from pipelines.prognosis.settlement.forecast import forecast_settlement
from pipelines.prognosis.settlement.settings import SettlementSettings
from pipelines.settlement_series import SeriesError

MAX_UPLOAD_BYTES = 50_000_000
MAX_SETTLEMENT_ROWS = 500
LONGEST_NAME = 250
SETTLEMENT_KEYS = (
    "limit",
    "limit_mm",
    "ballast_depth_mm",
    "cycles_per_day",
    "mgt_per_year",
    "axle_load_t",
)

Outcome = dict[str, Any]
Read = TypeVar("Read")


async def _form(request: web.Request) -> dict[str, Any]:
    try:
        if request.content_type == "application/json":
            return TypeAdapter(dict[str, Any]).validate_json(await request.read())
        return dict(await request.post())
    except ValueError:
        raise InputError("The request's body is neither a form nor a JSON object.") from None


async def acknowledge(request: web.Request) -> Outcome:
    who = request.get(USER, "the local user")

    def change(asked: Asked) -> Outcome:
        number = asked.whole("id", 0)
        if not alarms.acknowledge(
            asked.connection, number, who, asked.text("note") or "", asked.now_s
        ):
            raise web.HTTPNotFound(text="There is no such alarm.")
        return alarms.find_alarms(asked.connection, alarms.Filter(id=number), 1)[0]

    return await viewed(request, change, await _form(request))


async def upload_observations(request: web.Request) -> Outcome:
    found, _ = await _read_upload(request, lambda path: read_observations([path]))
    if not found.histories:
        raise InputError(f"The file has no usable observation. {' '.join(found.notes)}")
    if any("\0" in name or len(name) > LONGEST_NAME for name in found.histories):
        raise InputError(f"A segment's name is over {LONGEST_NAME} characters long, or not text.")

    def change(asked: Asked) -> Outcome:
        latest_s = max(float(each.unix_s.max()) for each in found.histories.values())
        earliest_s = min(float(each.unix_s.min()) for each in found.histories.values())
        _refuse_unlikely(asked, earliest_s, latest_s)
        rows, unknown = track.add_uploaded(asked.connection, found.histories, asked.now_s)
        notes = [
            f"No train has placed {unknown:,} of these segments yet, so they are not on the map. "
            "Check that their names are as on the Track page."
        ] * bool(unknown)
        return {
            "observations": rows,
            "segments": len(found.histories),
            "notes": found.notes + notes,
        }

    return await viewed(request, change, {})


async def record_tamping(request: web.Request) -> Outcome:
    def change(asked: Asked) -> Outcome:
        name, unix_s = asked.required("segment"), asked.moment_s("time")
        if unix_s is None or len(name) > LONGEST_NAME:
            raise InputError("A tamping needs its segment and its time.")
        _refuse_unlikely(asked, unix_s, unix_s)
        history = History.of([(unix_s, Source.TAMPING, np.nan, np.nan)])
        track.add_uploaded(asked.connection, {name: history}, asked.now_s)
        return {"segment": name}

    return await viewed(request, change, await _form(request))


async def remove_observation(request: web.Request) -> Outcome:
    def change(asked: Asked) -> Outcome:
        name, unix_s = asked.required("segment"), asked.moment_s("time")
        source = asked.choice("source", ("trc", "tamping", "onboard"))
        if not (unix_s and source):
            raise InputError("Name the observation by its segment, time and source.")
        if not track.remove_uploaded(
            asked.connection, name, unix_s, Source[source.upper()], asked.now_s
        ):
            raise web.HTTPNotFound(text="No such observation was uploaded.")
        return {"segment": name}

    return await viewed(request, change, await _form(request))


async def declare_repair(request: web.Request) -> Outcome:
    def change(asked: Asked) -> Outcome:
        section, layout = asked.required("section"), asked.site.layout
        if layout is None or section not in layout.names:
            raise web.HTTPNotFound(text=f"The layout has no section {section}.")
        unix_s = asked.moment_s("time") or asked.now_s
        _refuse_unlikely(asked, unix_s, unix_s)
        assets.declare_repair(asked.connection, section, unix_s)
        return {"section": section}

    return await viewed(request, change, await _form(request))


async def upload_settlement(request: web.Request) -> Outcome:
    (series, notes), form = await _read_upload(request, read_settlement)
    values = {**request.query, **form}
    site = str(values.get("site", "")).strip()
    if not (0 < len(site) <= LONGEST_NAME and site.isprintable()):
        raise InputError(f"The site needs a name, of up to {LONGEST_NAME} characters.")
    given = {key: values[key] for key in SETTLEMENT_KEYS if values.get(key)}
    settings = validated(SettlementSettings, given, "The form")
    if len(series.when) > MAX_SETTLEMENT_ROWS:
        raise InputError(
            f"Over {MAX_SETTLEMENT_ROWS} rows take too long here. Use railmon settlement."
        )
    try:
        found = await asyncio.to_thread(forecast_settlement, series, settings)
    except SeriesError as error:
        raise InputError(error.naming("The file")) from None

    def store() -> None:
        with request.app[SITE].database.writing() as connection:
            assets.set_settlement(connection, site, found.records, time.time())

    await asyncio.to_thread(store)
    return {"site": site, "latest": found.records[-1], "notes": notes + found.notes}


def _refuse_unlikely(asked: Asked, earliest_s: float, latest_s: float) -> None:
    if latest_s > asked.now_s + 86_400 or earliest_s < 946_684_800:
        raise InputError(
            "A time lies in the future, or before the year 2000. Enter work once it is done."
        )


async def _read_upload(
    request: web.Request, read: Callable[[Path], Read]
) -> tuple[Read, dict[str, Any]]:
    """From the field `file` of a form, or from the whole body."""
    form = await _form(request) if request.content_type == "multipart/form-data" else {}
    field = form.get("file")
    body = b"" if form else await request.read()
    if not (isinstance(field, web.FileField) or body):
        raise InputError("Choose a file to upload.")
    name = field.filename if isinstance(field, web.FileField) else "The upload"
    stream = field.file if isinstance(field, web.FileField) else None

    def work() -> Read:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(
                folder,
                "upload" + next((e for e in (".xlsx", ".gz") if name.lower().endswith(e)), ".csv"),
            )
            with path.open("wb") as file:
                shutil.copyfileobj(stream, file) if stream else file.write(body)
            try:
                return read(path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), name)) from None

    return await asyncio.to_thread(work), form
