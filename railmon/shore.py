"""`railmon depot`, from its options to its end."""

import asyncio
import gc
import getpass
import logging
import sys
from pathlib import Path

from depot.service import opened
from depot.settings import DepotConfig, depot_tables, host_and_port, is_loopback
from depot.store.database import Database
from depot.web import accounts
from drivers.files.toml import validated
from drivers.interface import InputError
from edge.logs import configure_logging
from edge.shutdown import Shutdown
from edge.tasks import until_one_ends
from edge.watchdog import Watchdog

FEED_INTERVAL_S = 5.0


def configured(path: Path | None, port: int | None, **options: dict[str, object]) -> DepotConfig:
    """The options, by table, override the file."""
    tables = depot_tables(path)
    for name, given in options.items():
        table = tables.get(name, {})
        if (given := {k: v for k, v in given.items() if v is not None}) and isinstance(table, dict):
            tables[name] = table | given
    config = validated(DepotConfig, tables, str(path or "The options"))
    if port is None:
        return config
    listen = f"{config.depot.listen.rpartition(':')[0]}:{port}"
    return config.model_copy(update={"depot": config.depot.model_copy(update={"listen": listen})})


def change_users(config: DepotConfig, setting: str | None, removing: str | None) -> None:
    with Database(config.depot.database) as database:
        if removing is not None:
            accounts.remove_user(database, removing)
            print(f"{removing} is removed from {database.title}.")
        if setting is not None:
            accounts.set_password(database, setting, _password())
            print(f"{setting} can sign in to the depot on {database.title}.")


def _password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    password = getpass.getpass("Password: ")
    if password != getpass.getpass("Again: "):
        raise InputError("The two passwords differ.")
    return password


def serve(config: DepotConfig) -> None:
    logging.getLogger("alembic").setLevel(logging.WARNING)
    asyncio.run(_serve(config))


async def _serve(config: DepotConfig) -> None:
    with Shutdown() as shutdown:
        async with opened(config) as depot:
            configure_logging(logging.INFO)
            site, settings = depot.site, config.depot
            inside = "" if config.mqtt else " (inside this process)"
            print(
                f"Dashboard: {depot.url}\nBroker: {site.subscriber.broker}{inside}\n"
                f"Database: {site.database.title}",
                flush=True,
            )
            exposed = not is_loopback(host_and_port(settings.listen)[0]) and not settings.cert_file
            if exposed:
                logging.warning(
                    "Passwords travel unencrypted. Set depot.cert_file, or use a TLS proxy."
                )
            gc.freeze()  # Or each full collection spends a tenth of a second on the libraries.
            stopped = asyncio.Event()
            shutdown.call(stopped.set)
            await until_one_ends(stopped.wait(), depot.run(), _feed_watchdog())


async def _feed_watchdog() -> None:
    watchdog = Watchdog()
    watchdog.notify("READY=1")
    while True:
        await asyncio.sleep(FEED_INTERVAL_S)
        watchdog.notify("WATCHDOG=1")
