"""The shore service, put together: broker, subscriber, chores and dashboard."""

import asyncio
import errno
import secrets
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from depot.broker import embedded_broker
from depot.chores.circuits import CircuitWatch
from depot.chores.fusing import Fusion
from depot.chores.rota import Rota
from depot.ingest.subscriber import Subscriber
from depot.settings import DepotConfig, ServiceSettings, host_and_port
from depot.store import track
from depot.store.database import Database, fact, insert
from depot.store.schema import facts
from depot.web import accounts
from depot.web.app import application
from depot.web.site import Site
from drivers.files.circuits import read_layout
from drivers.files.fusion_model import read_model
from drivers.files.observations import read_observations
from drivers.interface import InputError
from edge.broker import PORTS
from edge.tasks import together
from pipelines.circuit_layout import CircuitLayout
from pipelines.fusion.filter import DEFAULT_MODEL

DRAINING_S = 3.0


@dataclass(frozen=True)
class Depot:
    site: Site
    url: str
    rota: Rota

    async def run(self) -> None:
        """Until it is cancelled."""
        subscriber = self.site.subscriber
        try:
            await together(subscriber.listen(), subscriber.store(), self.rota.run())
        finally:
            with suppress(TimeoutError):
                async with asyncio.timeout(DRAINING_S):
                    while subscriber.waiting and await subscriber.store_some():
                        pass


@asynccontextmanager
async def opened(
    config: DepotConfig, notice: str | None = None, layout: CircuitLayout | None = None
) -> AsyncIterator[Depot]:
    """With its dashboard served. Every file is read first, so that a mistake shows at once."""
    settings, named = config.depot, config.fusion
    fusion = Fusion(read_model(Path(named.model)) if named.model else DEFAULT_MODEL, named)
    inspections = read_observations([Path(named.inspections)]) if named.inspections else None
    layout = read_layout(settings.circuit_layout) if settings.circuit_layout else layout
    tls, broker = _tls(settings), config.mqtt.broker() if config.mqtt else None
    async with AsyncExitStack() as held:
        database = held.enter_context(Database(settings.database))
        if settings.share_group and not database.shared:
            raise InputError("Depots that share a subscription must share a PostgreSQL database.")
        if settings.needs_login and not accounts.any_user(database):
            raise InputError(
                f"On {settings.listen} the dashboard needs a login, and there is no user yet. Run "
                "this command once with --set-password NAME."
            )
        if inspections and inspections.histories:
            with database.writing() as connection:
                track.add_uploaded(connection, inspections.histories, time.time())
        ports = [PORTS["mqtt"], 0] if settings.broker_port is None else [settings.broker_port]
        broker = broker or await held.enter_async_context(embedded_broker(ports))
        subscriber = Subscriber(
            database, broker, _client_id(database, settings), settings.share_group
        )
        site = Site(database, settings, fusion, subscriber, layout, notice)
        url = await held.enter_async_context(_served(site, tls))
        circuits = CircuitWatch(database, layout) if layout else None
        yield Depot(site, url, Rota(database, settings, fusion, circuits, subscriber))


def _client_id(database: Database, settings: ServiceSettings) -> str:
    """A lone depot keeps its own, so that the broker holds messages for it over a restart."""
    fresh = f"railmon-depot-{secrets.token_hex(4)}"
    if settings.share_group:
        return fresh
    with database.writing() as connection:
        new = insert(connection, facts).values(name="client id", value=fresh.encode())
        connection.execute(new.on_conflict_do_nothing())
        return (fact(connection, "client id") or b"").decode()


def _tls(settings: ServiceSettings) -> ssl.SSLContext | None:
    if settings.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(
            f"depot.cert_file and key_file cannot be used: {error.strerror}. They must be a PEM "
            "certificate and its key, with no passphrase."
        ) from None
    return context


@asynccontextmanager
async def _served(site: Site, tls: ssl.SSLContext | None) -> AsyncIterator[str]:
    host, port = host_and_port(site.settings.listen)
    runner = web.AppRunner(application(site), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls).start()
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(
                f"The dashboard cannot listen on {site.settings.listen}: {cause}. Choose another "
                "port with --port."
            ) from None
        shown = f"[{host}]" if ":" in host else host
        yield f"{'https' if tls else 'http'}://{shown}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
