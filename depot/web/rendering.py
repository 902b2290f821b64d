"""Fills in the pages' templates. Every value is escaped there."""

import time
from typing import Any
from urllib.parse import urlencode

import jinja2
import plotly.graph_objects as go
from aiohttp import web

from depot.ingest.checking import unix_time
from depot.web.site import SITE, USER


def number(value: float | None, decimals: int = 0) -> str:
    return f"{value:,.{decimals}f}" if isinstance(value, int | float) else "–"


def moment(text: str | None) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.gmtime(unix_time(text))) if text else "–"


def days_old(text: str) -> float:
    return (time.time() - unix_time(text)) / 86_400


def ago(text: str | None) -> str:
    if not text:
        return "never"
    age_s = time.time() - unix_time(text)
    for unit_s, name in (86_400, "days"), (3600, "hours"), (60, "min"):
        if age_s >= 2 * unit_s:
            return f"{age_s // unit_s:.0f} {name} ago"
    return "just now" if age_s < 60 else "1 min ago"


def link(path: str, given: dict[str, object] | None = None, /, **more: object) -> str:
    query = urlencode({name: value for name, value in ((given or {}) | more).items() if value})
    return f"{path}?{query}" if query else path


def figure_json(plot: go.Figure) -> str:
    return str(plot.to_json(validate=False))


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("depot.web"),
    autoescape=True,
    undefined=jinja2.ChainableUndefined,
)
_TEMPLATES.filters.update(
    number=number, moment=moment, ago=ago, days_old=days_old, figure=figure_json
)
_TEMPLATES.filters["as_options"] = lambda names: [(name, name) for name in names]
_TEMPLATES.globals.update(link=link)


def render(
    request: web.Request, template: str, values: dict[str, Any], status: int = 200
) -> web.Response:
    site, user = request.app[SITE], request.get(USER)
    admitted = bool(user) or not site.settings.needs_login
    common = {
        "path": request.path,
        "query": dict(request.query),
        "user": user,
        "admitted": admitted,
        "notice": site.notice,
        "problems": site.problems() if admitted else [],
        "has_circuits": site.layout is not None,
        "live": request.method == "GET" and status == 200 and admitted,
    }
    text = _TEMPLATES.get_template(template).render(common | values)
    body = text.encode(errors="replace")
    return web.Response(body=body, content_type="text/html", charset="utf-8", status=status)
