"""Writing the pairs' rows in bulk: a snapshot can touch a million of them."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa

from dynacd_stream.core.arrays import Ints, Shorts
from dynacd_stream.core.keys import (
    pair_ends,
    pair_keys,
)
from dynacd_stream.store.schema import pairs
from dynacd_stream.store.sql import batches, driver

COUNTS = ("a0", "n01", "n10", "n11")
_RESCORED = ("q", "misfit", *COUNTS, "last_seen", "scored_at")
_ON_CONFLICT = (
    "ON CONFLICT (network_id, low, high) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in _RESCORED)
    + ", weight = COALESCE(excluded.weight, pairs.weight)"
)
_ROWS_A_STATEMENT = 500
_ROWS_A_COPY = 200_000

Columns = Mapping[str, Any]


def save(connection: sa.Connection, network_id: int, scored_at: int, columns: Columns) -> None:
    """Insert or update. A pair keeps its `first_seen`, which may lie before the window.

    Where `weight` is NaN, it keeps that too.
    """
    if not len(columns["low"]):
        return
    into = f"INSERT INTO pairs (network_id, scored_at, {', '.join(columns)})"
    constants = f"{network_id:d}, {scored_at:d}"
    if connection.dialect.name == "sqlite":
        _sqlite_upsert(connection, into, constants, list(columns.values()))
    else:
        _copy_to_staging(connection, columns)
        # SQLite takes NaN for null by itself.
        values = ", ".join("NULLIF(weight, 'NaN')" if n == "weight" else n for n in columns)
        connection.exec_driver_sql(
            f"{into} SELECT {constants}, {values} FROM staged {_ON_CONFLICT}"
        )
        connection.exec_driver_sql("DROP TABLE staged")


def expire(connection: sa.Connection, network_id: int, keys: Ints) -> None:
    """These pairs have left the window: their counts are zero, and their last scores stay."""
    if not len(keys):
        return
    low, high = pair_ends(keys)
    zeros = ", ".join(f"{name} = 0" for name in COUNTS)
    update, own = f"UPDATE pairs SET {zeros}", f"network_id = {network_id:d}"
    if connection.dialect.name == "sqlite":
        rows = zip(low.tolist(), high.tolist(), strict=True)
        driver(connection).executemany(f"{update} WHERE {own} AND low = ? AND high = ?", rows)
    else:
        _copy_to_staging(connection, {"low": low, "high": high})
        match = "pairs.low = staged.low AND pairs.high = staged.high"
        connection.exec_driver_sql(f"{update} FROM staged WHERE {own} AND {match}")
        connection.exec_driver_sql("DROP TABLE staged")


def clear(connection: sa.Connection, network_id: int, first_seen_in: Sequence[int]) -> None:
    """Make way for a recount: delete the pairs born in these snapshots, and zero the others."""
    own = pairs.c.network_id == network_id
    for batch in batches(first_seen_in):
        connection.execute(sa.delete(pairs).where(own, pairs.c.first_seen.in_(batch)))
    connection.execute(sa.update(pairs).where(own, _in_window()).values(dict.fromkeys(COUNTS, 0)))


def prune(connection: sa.Connection, network_id: int, last_seen_in: Sequence[int]) -> int:
    expired = sa.delete(pairs).where(pairs.c.network_id == network_id, ~_in_window())
    return sum(
        connection.execute(expired.where(pairs.c.last_seen.in_(batch))).rowcount
        for batch in batches(last_seen_in)
    )


def nodes_in_use(connection: sa.Connection, network_id: int) -> set[int]:
    own = pairs.c.network_id == network_id
    ends = [sa.select(end).where(own).distinct() for end in (pairs.c.low, pairs.c.high)]
    return set(connection.scalars(sa.union(*ends)))


def stored_counts(connection: sa.Connection, network_id: int) -> tuple[Ints, Shorts]:
    """The sorted keys and the counts of every pair whose counts are not all zero."""
    counts = [pairs.c[name] for name in COUNTS]
    query = sa.select(pairs.c.low, pairs.c.high, *counts)
    query = query.where(pairs.c.network_id == network_id, sa.or_(*(c != 0 for c in counts)))
    rows = connection.execute(query.order_by("low", "high").execution_options(yield_per=50_000))
    table = np.fromiter(chain.from_iterable(rows), np.int32).reshape(-1, 6)
    return pair_keys(table[:, 0], table[:, 1]), table[:, 2:].astype(np.uint16)


def _in_window() -> sa.ColumnElement[bool]:
    return pairs.c.a0 + pairs.c.n01 > 0


def _sqlite_upsert(
    connection: sa.Connection, into: str, constants: str, columns: list[Any]
) -> None:
    """Many rows to a statement, which spares most of the driver's cost for each row."""
    cursor, width = driver(connection).cursor(), len(columns)
    row = f"({constants}{', ?' * width})"
    for first in range(0, len(columns[0]), _ROWS_A_STATEMENT):
        count = min(_ROWS_A_STATEMENT, len(columns[0]) - first)
        values: list[object] = [None] * (count * width)
        for place, column in enumerate(columns):
            values[place::width] = column[first : first + count].tolist()
        # OR FAIL spares a journal for each statement; a failure rolls everything back anyway.
        statement = f"{into.replace('INSERT', 'INSERT OR FAIL')} VALUES {', '.join([row] * count)}"
        cursor.execute(f"{statement} {_ON_CONFLICT}", values)


def _copy_to_staging(connection: sa.Connection, columns: Columns) -> None:
    """PostgreSQL's binary COPY format is a plain record array, so no row passes through Python."""
    floats = {name for name, column in columns.items() if column.dtype.kind == "f"}
    types = ", ".join(f"{name} {'float8' if name in floats else 'int4'}" for name in columns)
    connection.exec_driver_sql(f"CREATE TEMPORARY TABLE staged ({types})")
    layout = [("fields", ">i2")]
    for name in columns:
        layout += [(f"{name} size", ">i4"), (name, ">f8" if name in floats else ">i4")]
    total = len(columns["low"])
    with driver(connection).cursor().copy("COPY staged FROM STDIN (FORMAT binary)") as copy:
        copy.write(b"PGCOPY\n\xff\r\n\0" + bytes(8))
        for first in range(0, total, _ROWS_A_COPY):
            records = np.empty(min(_ROWS_A_COPY, total - first), layout)
            records["fields"] = len(columns)
            for name, column in columns.items():
                records[f"{name} size"] = 8 if name in floats else 4
                records[name] = column[first : first + _ROWS_A_COPY]
            copy.write(records.tobytes())
        copy.write(b"\xff\xff")
