"""Reading the pairs' cached counts and scores."""

from collections.abc import Iterator
from typing import Any, Literal

import sqlalchemy as sa

from dynacd_stream.store.schema import nodes, pairs, snapshots

COLUMNS = (
    *("source", "target", "q", "misfit", "first_seen", "last_seen", "scored_at"),
    *("a0", "n01", "n10", "n11", "weight"),
)
Order = Literal["q", "misfit"]


def count(connection: sa.Connection, network_id: int, node: str | None = None) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(_chosen(network_id, node))) or 0


def listing(
    connection: sa.Connection,
    network_id: int,
    order: Order,
    node: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Iterator[dict[str, Any]]:
    """Highest score first. Rows are streamed, since there may be many millions."""

    def ranking(table: Any) -> list[Any]:
        other = "misfit" if order == "q" else "q"
        return [table.c[order].desc(), table.c[other].desc(), table.c.low, table.c.high]

    chosen = sa.select(pairs).where(_chosen(network_id, node))
    if limit is not None or offset:
        chosen = chosen.order_by(*ranking(pairs)).limit(limit).offset(offset)
    page, low, high = chosen.subquery(), nodes.alias(), nodes.alias()
    query = (
        sa.select(low.c.name, high.c.name, *(page.c[name] for name in COLUMNS[2:]))
        .select_from(page)
        .join(low, (low.c.network_id == network_id) & (low.c.id == page.c.low))
        .join(high, (high.c.network_id == network_id) & (high.c.id == page.c.high))
        .order_by(*ranking(page))
    )
    own = snapshots.c.network_id == network_id
    labels = dict(connection.execute(sa.select(snapshots.c.id, snapshots.c.label).where(own)).all())
    for values in connection.execute(query.execution_options(yield_per=10_000)):
        row = dict(zip(COLUMNS, values, strict=True))
        for column in ("first_seen", "last_seen", "scored_at"):
            row[column] = labels[row[column]]
        yield row


def _chosen(network_id: int, node: str | None) -> sa.ColumnElement[bool]:
    own = pairs.c.network_id == network_id
    if node is None:
        return own
    named = (nodes.c.network_id == network_id) & (nodes.c.name == node)
    node_id = sa.select(nodes.c.id).where(named).scalar_subquery()
    return own & ((pairs.c.low == node_id) | (pairs.c.high == node_id))
