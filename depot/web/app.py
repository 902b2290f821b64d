"""The addresses, and what becomes of an error."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from sqlalchemy.exc import SQLAlchemyError

from depot.store.database import trouble
from depot.web import api, changes, exports, guard, views
from depot.web.rendering import figure_json, link, render
from depot.web.site import SITE, Asked, Site, viewed
from drivers.interface import InputError

log = logging.getLogger(__name__)

PAGES: dict[str, tuple[str, Callable[[Asked], views.Page]]] = {
    "/": ("fleet.html", views.fleet_page),
    "/track": ("track.html", views.track_page),
    "/segment": ("segment.html", views.segment_page),
    "/train": ("train.html", views.train_page),
    "/alarms": ("alarms.html", views.alarms_page),
    "/alarms/{id}": ("alarm.html", views.alarm_page),
    "/circuits": ("circuits.html", views.circuits_page),
    "/circuit": ("circuit.html", views.circuit_page),
    "/settlement": ("settlement.html", views.settlement_page),
    "/data": ("data.html", views.data_page),
}
Change = Callable[[web.Request], Awaitable[changes.Outcome]]
# Each is in the API too. A form goes on to a page, or with None is shown the outcome.
CHANGES: dict[str, tuple[Change, Callable[[changes.Outcome], str] | None]] = {
    "/alarms/{id}/acknowledge": (changes.acknowledge, lambda done: f"/alarms/{done['id']}"),
    "/observations": (changes.upload_observations, None),
    "/observations/remove": (
        changes.remove_observation,
        lambda d: link("/segment", name=d["segment"]),
    ),
    "/tampings": (changes.record_tamping, lambda done: link("/segment", name=done["segment"])),
    "/repairs": (changes.declare_repair, lambda done: link("/circuit", name=done["section"])),
    "/settlements": (changes.upload_settlement, None),
}


def application(site: Site) -> web.Application:
    app = web.Application(
        middlewares=[_errors, guard.guard], client_max_size=changes.MAX_UPLOAD_BYTES
    )
    app[SITE], app[guard.ATTEMPTS] = site, guard.Attempts()
    app.on_response_prepare.append(guard.add_headers)
    routes = app.router
    for path, (template, view) in PAGES.items():
        routes.add_get(path, _page(template, view))
    for path, read in api.READS.items():
        routes.add_get(f"/api/v1/{path}", _data(read))
    for path, (change, onward) in CHANGES.items():
        routes.add_post(path, _form(change, onward))
        routes.add_post(f"/api/v1{path}", _call(change))
    routes.add_get("/map", _map)
    routes.add_get(r"/api/v1/export/{name:\w+}.{form:csv|geojson}", exports.export)
    routes.add_get("/login", guard.login)
    routes.add_post("/login", guard.login)
    routes.add_post("/logout", guard.logout)
    routes.add_get("/static/plotly.min.js", _plotly)
    routes.add_static("/static/", Path(__file__).with_name("static"))
    return app


def _page(template: str, view: Callable[[Asked], views.Page]) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        return await asyncio.to_thread(render, request, template, await viewed(request, view))

    return handle


def _data(read: Callable[[Asked], Any]) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        return web.json_response(text=await viewed(request, lambda asked: json.dumps(read(asked))))

    return handle


def _form(change: Change, onward: Callable[[changes.Outcome], str] | None) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        outcome = await change(request)
        if onward:
            raise web.HTTPSeeOther(onward(outcome))
        return render(request, "uploaded.html", outcome)

    return handle


def _call(change: Change) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        return web.json_response(await change(request))

    return handle


async def _map(request: web.Request) -> web.StreamResponse:
    def draw(asked: Asked) -> str:
        plot = views.map_figure(asked)
        return "null" if plot is None else figure_json(plot)

    return web.json_response(text=await viewed(request, draw))


async def _plotly(_: web.Request) -> web.StreamResponse:
    package = find_spec("plotly")
    folder = Path(package.origin or "").parent if package else Path()
    return web.FileResponse(folder / "package_data" / "plotly.min.js")


@web.middleware
async def _errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as error:
        status, text = error.status, error.text or error.reason
        if text.startswith(f"{status}: "):
            text = "There is no such page." if status == 404 else f"{error.reason}."
    except InputError as error:
        status, text = 400, str(error)
    except SQLAlchemyError as error:
        status, text = 503, "The database does not answer. The depot's log has the cause."
        log.warning("The database failed: %s", trouble(error))
    except (web.HTTPException, ConnectionError):
        raise
    except Exception:
        status, text = 500, "The depot failed to make this page. Its log has the cause."
        log.exception("%s failed.", request.path)
    if request.path.startswith("/api/"):
        asking = {"WWW-Authenticate": 'Basic realm="railmon"'} if status == 401 else None
        return web.json_response({"error": text}, status=status, headers=asking)
    return render(request, "error.html", {"status": status, "text": text}, status)
