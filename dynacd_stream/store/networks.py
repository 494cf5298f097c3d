"""The named networks in a store."""

import re
from typing import Any, NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.errors import BusyError, InputError
from dynacd_stream.store.database import Database
from dynacd_stream.store.schema import networks
from dynacd_stream.store.sql import insert


class Network(NamedTuple):
    id: int
    name: str
    directed: bool | None
    revision: int
    next_node_id: int
    engine: dict[str, Any]
    summary: dict[str, Any]


def names(connection: sa.Connection) -> list[str]:
    return sorted(connection.scalars(sa.select(networks.c.name)))


def get(connection: sa.Connection, name: str) -> Network:
    row = connection.execute(sa.select(networks).where(networks.c.name == name)).first()
    if row is None:
        others = ", ".join(names(connection)) or "none yet"
        raise InputError(f"the store has no network named {name!r}; it has: {others}")
    return Network(*row)


def find(database: Database, name: str) -> Network | None:
    """None while the store, or this network in it, is yet to be made."""
    if database.revision() is None:
        return None
    with database.reading() as connection:
        return get(connection, name) if name in names(connection) else None


def get_or_create(connection: sa.Connection, name: str) -> Network:
    if name not in names(connection):
        values = {"name": name, "revision": 0, "next_node_id": 0, "engine": {}, "summary": {}}
        connection.execute(insert(connection, networks).values(values).on_conflict_do_nothing())
    return get(connection, name)


def check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w .:@-]{0,99}", name):
        raise InputError(
            f"{name!r} cannot name a network: use up to 100 letters, digits, spaces and . : @ _ -"
        )


def save(connection: sa.Connection, network: Network) -> Network:
    """Write the next revision, unless someone else has written one since this one was read."""
    following = network._replace(revision=network.revision + 1)
    unchanged = (networks.c.id == network.id) & (networks.c.revision == network.revision)
    values = {k: v for k, v in following._asdict().items() if k not in ("id", "name")}
    if connection.execute(sa.update(networks).where(unchanged).values(values)).rowcount != 1:
        raise BusyError(f"another writer changed network {network.name!r}; nothing was written")
    return following
