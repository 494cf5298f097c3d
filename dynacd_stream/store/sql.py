"""The little that differs between the two dialects, and a limit that they share."""

from collections.abc import Iterator, Sequence
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import sqlalchemy as sa

T = TypeVar("T")

_MOST_PARAMETERS = 10_000


def insert(connection: sa.Connection, table: sa.Table) -> Any:
    """An INSERT that knows ON CONFLICT."""
    return _insert(connection.dialect.name, table)


def upsert(connection: sa.Connection, table: sa.Table, rows: Sequence[dict[str, Any]]) -> None:
    if rows:
        connection.execute(_upsert(connection.dialect.name, table), rows)


def _insert(dialect: str, table: sa.Table) -> Any:
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)


@cache
def _upsert(dialect: str, table: sa.Table) -> Any:
    """Building it takes longer than running it, and each snapshot needs about ten."""
    statement = _insert(dialect, table)
    changes = {c.name: statement.excluded[c.name] for c in table.c if not c.primary_key}
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=changes)


def batches(values: Sequence[T]) -> Iterator[Sequence[T]]:
    """Pieces short enough for an IN list."""
    for first in range(0, len(values), _MOST_PARAMETERS):
        yield values[first : first + _MOST_PARAMETERS]


def change_where_in(
    connection: sa.Connection, change: sa.Update | sa.Delete, column: Any, values: Sequence[Any]
) -> int:
    """Apply it where the column holds one of any number of values. Returns how many rows."""
    results = (connection.execute(change.where(column.in_(batch))) for batch in batches(values))
    return sum(result.rowcount for result in results)


def driver(connection: sa.Connection) -> Any:
    """The DB-API connection beneath, in the same transaction, for bulk loads."""
    return connection.connection.driver_connection


def blob(connection: sa.Connection, query: sa.Select[Any]) -> Any:
    """The one value that a query finds. PostgreSQL would send it in hex, and none over 512 MiB."""
    if connection.dialect.name == "sqlite":
        return connection.execute(query).scalar_one()
    compiled = query.compile(dialect=connection.dialect)
    return driver(connection).execute(str(compiled), compiled.params, binary=True).fetchone()[0]
