"""Runs the chores in whichever depot holds the lease.

The lease only saves work. Each chore is safe to do twice, or in two depots at once.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable

import sqlalchemy as sa

from depot.chores import fusing, tidying
from depot.chores.circuits import CircuitWatch
from depot.chores.holes import Holes
from depot.chores.home_assistant import announcements
from depot.ingest.subscriber import Subscriber
from depot.settings import ServiceSettings
from depot.store import schema
from depot.store.database import Database, insert, trouble
from edge.link_errors import LinkError
from edge.tasks import together

log = logging.getLogger(__name__)

LEASE_S = 6.0
# While messages pile up, chores share one interpreter with their storing, which comes first.
GIVING_WAY_S = 1.0


class Rota:
    def __init__(
        self,
        database: Database,
        settings: ServiceSettings,
        fusion: fusing.Fusion,
        circuits: CircuitWatch | None,
        subscriber: Subscriber,
    ):
        self.leading = False
        self._database, self._settings, self._fusion = database, settings, fusion
        self._circuits, self._subscriber, self._publish = circuits, subscriber, subscriber.publish
        self._holes = Holes(database)
        self._announced: set[str] = set()
        self._name = secrets.token_bytes(8)

    async def run(self) -> None:
        chores = [
            (self._fuse, 0.5),
            (self._publish_states, 0.5),
            (self._ask, 2.0),
            (self._tidy, 600.0),
            *([(self._watch_circuits, 2.0)] if self._circuits else []),
            *([(self._announce, 10.0)] if self._settings.home_assistant else []),
        ]
        await together(
            self._repeat(self._lead, LEASE_S / 4, always=True),
            *(self._repeat(chore, interval_s) for chore, interval_s in chores),
        )

    async def _repeat(
        self, chore: Callable[[], Awaitable[bool]], interval_s: float, always: bool = False
    ) -> None:
        """A chore says whether there is more to do at once."""
        failing = False
        while True:
            if not (always or self.leading):
                await asyncio.sleep(0.2)
                continue
            more = False
            try:
                more, failing = await chore(), False
            except LinkError:  # The subscriber has said so.
                await asyncio.sleep(1)
                continue
            except Exception as error:  # Storing what comes matters more than any chore.
                if not failing and isinstance(error, sa.exc.SQLAlchemyError):
                    log.warning("The database failed: %s", trouble(error))
                elif not failing:
                    log.exception("A chore failed, and will be tried again.")
                failing = True
            await asyncio.sleep(0 if more else interval_s)
            if self._subscriber.behind and not always:
                await asyncio.sleep(GIVING_WAY_S)

    async def _lead(self) -> bool:
        leading = not self._database.shared or await asyncio.to_thread(self._take_lease)
        if leading and not self.leading:
            await asyncio.to_thread(fusing.adopt, self._database, self._fusion)
        self.leading = leading
        return False

    def _take_lease(self) -> bool:
        own = schema.facts.c
        with self._database.writing() as connection:
            # By the database's clock, which all depots share.
            now_s = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)
            lease = {"value": self._name, "until_s": now_s + LEASE_S}
            taking = insert(connection, schema.facts).values(name="lease", **lease)
            free = (own.value == self._name) | (own.until_s < now_s)
            taken = taking.on_conflict_do_update(index_elements=["name"], set_=lease, where=free)
            return connection.scalar(taken.returning(own.name)) is not None

    async def _fuse(self) -> bool:
        return (
            await asyncio.to_thread(fusing.fuse_some, self._database, self._fusion)
            == fusing.AT_ONCE
        )

    async def _publish_states(self) -> bool:
        messages, rows = await asyncio.to_thread(fusing.unpublished, self._database)
        if messages:
            await self._publish(messages)
            await asyncio.to_thread(fusing.published, self._database, rows)
        return len(messages) == fusing.AT_ONCE

    async def _ask(self) -> bool:
        if messages := await asyncio.to_thread(self._holes.requests, time.monotonic()):
            await self._publish(messages)
        return False

    async def _tidy(self) -> bool:
        database, days = self._database, self._settings.retention_days
        pruned = await asyncio.to_thread(tidying.prune_some, database, days, time.time())
        messages, to_s = await asyncio.to_thread(tidying.retained_to_clear, database, time.time())
        if messages:
            await self._publish(messages)
        moved = await asyncio.to_thread(tidying.cleared, database, to_s)
        return moved or pruned >= tidying.AT_ONCE

    async def _watch_circuits(self) -> bool:
        assert self._circuits
        messages, more = await asyncio.to_thread(self._circuits.advance, time.time())
        if messages:
            await self._publish(messages)
        return more

    async def _announce(self) -> bool:
        def names() -> set[str]:
            with self._database.reading() as connection:
                return set(connection.scalars(sa.select(schema.units.c.unit)))

        for unit in await asyncio.to_thread(names) - self._announced:
            await self._publish(announcements(unit))
            self._announced.add(unit)
        return False
