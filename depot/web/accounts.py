"""Who may sign in, and who has."""

import hashlib
import hmac
import secrets
from typing import cast

import sqlalchemy as sa

from depot.store.database import Database, insert
from depot.store.schema import logins, users
from drivers.interface import InputError

SHORTEST_PASSWORD = 10
LONGEST_NAME = 100
LOGIN_S = 14 * 86_400
# scrypt's n, r and p: 32 MB, and about a tenth of a second.
COST = (2**15, 8, 1)


def set_password(database: Database, name: str, password: str) -> None:
    """Ends the user's logins."""
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable() and ":" not in name):
        raise InputError(f"A user's name has 1 to {LONGEST_NAME} characters, and no colon.")
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"A password needs {SHORTEST_PASSWORD} characters or more.")
    hashed = {"password_hash": _hashed(password, secrets.token_hex(16), COST)}
    with database.writing() as connection:
        new = insert(connection, users).values(name=name, **hashed)
        connection.execute(new.on_conflict_do_update(index_elements=["name"], set_=hashed))
        connection.execute(sa.delete(logins).where(logins.c.name == name))


def remove_user(database: Database, name: str) -> None:
    with database.writing() as connection:
        connection.execute(sa.delete(logins).where(logins.c.name == name))
        if not connection.execute(sa.delete(users).where(users.c.name == name)).rowcount:
            raise InputError(f"{database.title} has no user {name!r}.")


def any_user(database: Database) -> bool:
    with database.reading() as connection:
        return connection.scalar(sa.select(users.c.name).limit(1)) is not None


def is_password(database: Database, name: str, password: str) -> bool:
    with database.reading() as connection:
        query = sa.select(users.c.password_hash).where(users.c.name == name)
        known = connection.scalar(query) if name.isprintable() else None
    # An unknown name takes as long as a known one.
    *cost, salt, _ = (known or "$".join(map(str, (*COST, "", "")))).split("$")
    n, r, p = map(int, cost)
    return hmac.compare_digest(_hashed(password, salt, (n, r, p)), known or "")


def sign_in(database: Database, name: str, now_s: float) -> str:
    token = secrets.token_urlsafe(32)
    with database.writing() as connection:
        row = {"token_hash": _digest(token), "name": name, "until_s": now_s + LOGIN_S}
        connection.execute(sa.insert(logins).values(row))
    return token


def sign_out(database: Database, token: str) -> None:
    with database.writing() as connection:
        connection.execute(sa.delete(logins).where(logins.c.token_hash == _digest(token)))


def signed_in(database: Database, token: str, now_s: float) -> str | None:
    valid = logins.c.token_hash == _digest(token), logins.c.until_s > now_s
    with database.reading() as connection:
        return cast(str | None, connection.scalar(sa.select(logins.c.name).where(*valid)))


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _hashed(password: str, salt: str, cost: tuple[int, int, int]) -> str:
    n, r, p = cost
    secret = password.encode(errors="replace")
    key = hashlib.scrypt(secret, salt=salt.encode(), n=n, r=r, p=p, maxmem=2**28)
    return "$".join(map(str, (*cost, salt, key.hex())))
