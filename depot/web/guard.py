"""Keeps out strangers, other sites' pages and scripts."""

import asyncio
import time
from collections import OrderedDict
from urllib.parse import urlencode, urlsplit

from aiohttp import BasicAuth, web
from aiohttp.typedefs import Handler

from depot.settings import ServiceSettings, is_loopback
from depot.web import accounts
from depot.web.rendering import render
from depot.web.site import SITE, USER

COOKIE = "railmon_login"
FREE_TRIES, LOCKED_S, REMEMBERED = 5, 30.0, 10_000


class Attempts:
    """After a few wrong passwords, an address must wait between tries of that name."""

    def __init__(self) -> None:
        self.turn = asyncio.Semaphore(2)  # Each check takes 32 MB.
        self._failures: OrderedDict[tuple[str | None, str], tuple[int, float]] = OrderedDict()

    def begin(self, key: tuple[str | None, str]) -> None:
        count, last_s = self._failures.get(key, (0, 0.0))
        if count >= FREE_TRIES and time.monotonic() - last_s < LOCKED_S:
            raise web.HTTPTooManyRequests(text="Too many wrong passwords. Wait half a minute.")
        self._failures[key] = count + 1, time.monotonic()
        self._failures.move_to_end(key)
        if len(self._failures) > REMEMBERED:
            self._failures.popitem(last=False)

    def succeed(self, key: tuple[str | None, str]) -> None:
        self._failures.pop(key, None)


ATTEMPTS = web.AppKey("attempts", Attempts)


@web.middleware
async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    settings = request.app[SITE].settings
    if request.method not in ("GET", "HEAD") and _is_cross_site(request):
        raise web.HTTPForbidden(text="Another site's page may not change anything here.")
    if not settings.needs_login:
        # A page elsewhere can point its own name at this machine, and would then be let in.
        if not is_loopback(_host_name(request.host)):
            raise web.HTTPForbidden(
                text="With no login, the depot answers only to localhost. Set depot.require_login."
            )
    elif request.path != "/login" and not request.path.startswith("/static/"):
        if (user := await _user(request)) is None:
            if request.path.startswith("/api/"):
                raise web.HTTPUnauthorized(text="Sign in, or send a name and password (Basic).")
            raise web.HTTPSeeOther(f"/login?{urlencode({'next': request.path_qs})}")
        request[USER] = user
    return await handler(request)


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers["Content-Security-Policy"] = _policy(request.app[SITE].settings)
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Referrer-Policy"] = "strict-origin-when-cross-origin"
    response.headers.setdefault(
        "Cache-Control", "no-cache" if "/static/" in request.path else "no-store"
    )


async def login(request: web.Request) -> web.StreamResponse:
    target = request.query.get("next", "/")
    if not (target.startswith("/") and target.isprintable()) or target[1:2] in ("/", "\\"):
        target = "/"
    if not request.app[SITE].settings.needs_login:
        raise web.HTTPSeeOther(target)
    if request.method != "POST":
        return render(request, "login.html", {})
    if (request.content_length or 10_000) >= 10_000:
        raise web.HTTPBadRequest(text="That is not a sign-in form.")
    form = await request.post()
    name, password = str(form.get("name", "")), str(form.get("password", ""))
    if not await _is_password(request, name, password):
        return render(request, "login.html", {"wrong": True, "name": name}, status=401)
    token = await asyncio.to_thread(accounts.sign_in, request.app[SITE].database, name, time.time())
    response = web.Response(status=303, headers={"Location": target})
    secure = request.secure or request.headers.get("Origin", "").startswith("https:")
    response.set_cookie(
        COOKIE, token, max_age=accounts.LOGIN_S, httponly=True, samesite="Lax", secure=secure
    )
    return response


async def logout(request: web.Request) -> web.StreamResponse:
    token = request.cookies.get(COOKIE, "")
    await asyncio.to_thread(accounts.sign_out, request.app[SITE].database, token)
    response = web.Response(status=303, headers={"Location": "/login"})
    response.del_cookie(COOKIE)
    return response


def _is_cross_site(request: web.Request) -> bool:
    """Browsers say where a request comes from, and no page can alter that. Programs say nothing."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.host


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


async def _user(request: web.Request) -> str | None:
    if header := request.headers.get("Authorization"):
        try:
            given = BasicAuth.decode(header, "utf-8")
        except ValueError:
            return None
        return given.login if await _is_password(request, given.login, given.password) else None
    token = request.cookies.get(COOKIE, "")
    return await asyncio.to_thread(
        accounts.signed_in, request.app[SITE].database, token, time.time()
    )


async def _is_password(request: web.Request, name: str, password: str) -> bool:
    attempts, key = request.app[ATTEMPTS], (request.remote, name[: accounts.LONGEST_NAME])
    async with attempts.turn:
        attempts.begin(key)
        database = request.app[SITE].database
        if right := await asyncio.to_thread(accounts.is_password, database, name, password):
            attempts.succeed(key)
    return right


def _policy(settings: ServiceSettings) -> str:
    tiles = urlsplit(settings.tiles_url or "")
    images = f" {tiles.scheme}://{tiles.netloc}" if tiles.netloc else ""
    return (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"
        f"{images}; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    )
