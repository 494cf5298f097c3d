"""Node names and their lasting ids."""

from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from dynacd_stream.store.schema import nodes
from dynacd_stream.store.sql import batches, change_where_in, driver


def ids_of(connection: sa.Connection, network_id: int, names: Sequence[str]) -> dict[str, int]:
    """Unknown names are left out."""
    query = sa.select(nodes.c.name, nodes.c.id).where(nodes.c.network_id == network_id)
    return {
        name: node
        for batch in batches(names)
        for name, node in connection.execute(query.where(nodes.c.name.in_(batch)))
    }


def names_of(connection: sa.Connection, network_id: int, ids: Sequence[int]) -> dict[int, str]:
    query = sa.select(nodes.c.id, nodes.c.name).where(nodes.c.network_id == network_id)
    return {
        node: name
        for batch in batches(ids)
        for node, name in connection.execute(query.where(nodes.c.id.in_(batch)))
    }


def containing(connection: sa.Connection, network_id: int, text: str, limit: int) -> list[str]:
    """Some names that hold this text."""
    query = sa.select(nodes.c.name).where(nodes.c.network_id == network_id)
    holds = nodes.c.name.icontains(text, autoescape=True)
    return list(connection.scalars(query.where(holds).limit(limit)))


def add(connection: sa.Connection, network_id: int, ids: Mapping[str, int]) -> None:
    """They take the place of every node from their lowest id on."""
    if not ids:
        return
    own = nodes.c.network_id == network_id
    connection.execute(sa.delete(nodes).where(own, nodes.c.id >= min(ids.values())))
    rows = [(network_id, node, name) for name, node in ids.items()]
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("INSERT INTO nodes VALUES (?, ?, ?)", rows)
        return
    with driver(connection).cursor().copy("COPY nodes (network_id, id, name) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def keep_only(connection: sa.Connection, network_id: int, kept: set[int]) -> int:
    own = nodes.c.network_id == network_id
    unused = [n for n in connection.scalars(sa.select(nodes.c.id).where(own)) if n not in kept]
    return change_where_in(connection, sa.delete(nodes).where(own), nodes.c.id, unused)
