"""What every handler needs: the depot's parts, its parameters, and a way to answer."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import sqlalchemy as sa
from aiohttp import web

from depot.chores.fusing import Fusion
from depot.ingest.checking import unix_time
from depot.ingest.subscriber import Subscriber
from depot.settings import ServiceSettings
from depot.store.database import Database
from drivers.interface import InputError
from pipelines.circuit_layout import CircuitLayout

Result = TypeVar("Result")


@dataclass(frozen=True)
class Site:
    database: Database
    settings: ServiceSettings
    fusion: Fusion
    subscriber: Subscriber
    layout: CircuitLayout | None = None
    notice: str | None = None
    """Stands on every page."""

    def problems(self) -> list[str]:
        link, database = self.subscriber.link_problem, self.subscriber.database_problem
        return [
            *([f"No records are coming in. {link}"] if link else []),
            *([f"The database takes no records: {database}"] if database else []),
        ]


SITE = web.AppKey("site", Site)
USER = web.RequestKey("user", str)


@dataclass(frozen=True)
class Asked:
    """A request, as a view sees it in its thread."""

    site: Site
    connection: sa.Connection
    now_s: float
    values: dict[str, str]

    def text(self, name: str) -> str | None:
        value = self.values.get(name) or None
        if value and ("\0" in value or len(value) > 2000):
            raise InputError(f"{name} is too long, or is not text.")
        return value and value.encode(errors="replace").decode()

    def required(self, name: str) -> str:
        if (value := self.text(name)) is None:
            raise InputError(f"{name} is missing.")
        return value

    def choice(self, name: str, choices: tuple[str, ...]) -> str | None:
        if (value := self.text(name)) not in (*choices, None):
            raise InputError(f"{name} must be one of {', '.join(choices)}.")
        return value

    def whole(self, name: str, default: int, most: int = 2**31 - 1) -> int:
        value = self.text(name) or str(default)
        if not (value.isascii() and value.isdigit() and int(value) <= most):
            raise InputError(f"{name} must be a whole number from 0 to {most:,}.")
        return int(value)

    def moment_s(self, name: str) -> float | None:
        try:
            return unix_time(value) if (value := self.text(name)) else None
        except (ValueError, OverflowError):
            raise InputError(f"{name} must be a date such as 2026-03-01T12:00:00Z.") from None


async def viewed(
    request: web.Request,
    view: Callable[[Asked], Result],
    form: dict[str, Any] | None = None,
) -> Result:
    """With a `form`, in a transaction that may write."""
    site = request.app[SITE]
    given = {**request.query, **(form or {}), **request.match_info}
    values = {
        name: str(value) for name, value in given.items() if isinstance(value, str | int | float)
    }

    def run() -> Result:
        with site.database.reading() if form is None else site.database.writing() as connection:
            return view(Asked(site, connection, time.time(), values))

    return await asyncio.to_thread(run)
