"""Opens the database, brings its schema up to date, and hides the differences of its two kinds."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, cast

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.dialects import postgresql, sqlite

from depot.store import schema
from drivers.interface import InputError

MIGRATION_LOCK = 0x7261696C
Insert = postgresql.Insert | sqlite.Insert


class Database(AbstractContextManager["Database"]):
    """`where` is a file's path, or a `postgresql://` URL."""

    def __init__(self, where: str):
        self._engine, self.title = _engine(where)
        self.shared = self._engine.dialect.name == "postgresql"
        # SQLite has one writer, and would keep the others waiting by polling.
        self._turn: AbstractContextManager[Any] = nullcontext() if self.shared else threading.Lock()
        try:
            self._migrate()
        except sa.exc.DBAPIError as error:
            self._engine.dispose()
            raise (OSError if self.shared else InputError)(
                f"The database {self.title} cannot be opened: {trouble(error)}"
            ) from None

    def __exit__(self, *_: object) -> None:
        self._engine.dispose()

    def reading(self) -> sa.Connection:
        return self._engine.connect()

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction. Change rows in the order of their keys, lest two depots deadlock."""
        with self._turn, self._engine.begin() as connection:
            if not self.shared:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", "depot.store:migrations")
        with self.writing() as connection:
            if self.shared:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
            tables = sa.inspect(connection).get_table_names()
            if tables and "alembic_version" not in tables:
                raise InputError(f"{self.title} holds something else. Give the depot its own.")
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError:
                raise InputError(
                    f"{self.title} belongs to a later railmon, or to another program. Upgrade "
                    "railmon, or name another database."
                ) from None


def trouble(error: sa.exc.SQLAlchemyError) -> str:
    """The cause alone, without the statement and its values."""
    return str(getattr(error, "orig", None) or type(error).__name__).strip().partition("\n")[0]


def insert(connection: sa.Connection, table: sa.Table) -> Insert:
    """One that can say what to do on a conflict."""
    return (postgresql if connection.dialect.name == "postgresql" else sqlite).insert(table)  # type: ignore[no-any-return]


def insert_many(
    connection: sa.Connection, statement: sa.Insert, rows: Sequence[Mapping[str, Any]]
) -> Sequence[Any]:
    """Gives what the statement returns. The rows must have the same columns, and no bytes."""
    if not rows:
        return []
    if connection.dialect.name == "postgresql":
        # As one parameter, since the driver spends more on each value than the server does.
        names, columns = list(rows[0]), statement.table.c
        given = sa.func.json_to_recordset(sa.cast(sa.literal(json.dumps(rows)), postgresql.JSON))
        typed = given.table_valued(*(sa.column(name, columns[name].type) for name in names))
        found = sa.select(typed.render_derived(with_types=True))
        result = connection.execute(statement.from_select(names, found))
    else:
        result = connection.execute(statement, rows)
    return result.all() if result.returns_rows else []


def whole_columns(connection: sa.Connection, query: sa.SelectBase) -> list[list[Any]]:
    """For many rows. Fetching each would have to wait its turn behind the threads that store."""
    shared = connection.dialect.name == "postgresql"
    gather = sa.func.json_agg if shared else sa.func.json_group_array
    gathered = sa.select(*(sa.cast(gather(each), sa.Text) for each in query.subquery().c))
    return [json.loads(text or "[]") for text in connection.execute(gathered).one()]


def greater(one: Any, other: Any) -> sa.ColumnElement[Any]:
    return sa.case((one > other, one), else_=other)


def count(connection: sa.Connection, counts: Mapping[str, int]) -> None:
    if rows := [{"name": name, "total": n} for name, n in sorted(counts.items()) if n]:
        new = insert(connection, schema.counters)
        added = {"total": schema.counters.c.total + new.excluded.total}
        connection.execute(new.on_conflict_do_update(index_elements=["name"], set_=added), rows)


def fact(connection: sa.Connection, name: str) -> bytes | None:
    query = sa.select(schema.facts.c.value).where(schema.facts.c.name == name)
    return cast(bytes | None, connection.scalar(query))


def set_fact(connection: sa.Connection, name: str, value: bytes) -> None:
    new = insert(connection, schema.facts).values(name=name, value=value)
    connection.execute(new.on_conflict_do_update(index_elements=["name"], set_={"value": value}))


def _engine(where: str) -> tuple[sa.Engine, str]:
    if "://" not in where:
        if not Path(where).absolute().parent.is_dir():
            raise InputError(f"The database {where} cannot be made: its folder does not exist.")
        engine = sa.create_engine(
            sa.URL.create("sqlite", database=str(Path(where).absolute())),
            connect_args={"timeout": 30, "isolation_level": None},
            max_overflow=40,
        )
        sa.event.listen(engine, "connect", _tune_sqlite)
        return engine, where
    try:
        url = sa.make_url(where)
        if url.get_backend_name() == "sqlite" and url.database:
            return _engine(url.database)
        if url.get_backend_name() not in ("postgresql", "postgres"):
            raise ValueError
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(
            "A database is a file's path, or postgresql://[USER[:PASSWORD]@][HOST[:PORT]]/NAME."
        ) from None
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        pool_pre_ping=True,
        connect_args={"connect_timeout": 10, "client_encoding": "utf8"},
    )
    return engine, url.difference_update_query(["password"]).render_as_string()


def _tune_sqlite(connection: sqlite3.Connection, _: object) -> None:
    # A power cut may lose the last commits whole, and the units are then asked for them again.
    for pragma in "journal_mode = WAL", "synchronous = NORMAL", "cache_size = -32000":
        connection.execute(f"PRAGMA {pragma}")
