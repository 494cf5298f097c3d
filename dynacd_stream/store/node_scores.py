"""The history of the leading nodes' scores. It is written here, and read by users' own SQL."""

from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from dynacd_stream.store.schema import node_scores
from dynacd_stream.store.sql import change_where_in

# Together these bound a network's history at half a million rows.
NODES_KEPT, SNAPSHOTS_KEPT = 50, 10_000


def save(
    connection: sa.Connection,
    network_id: int,
    snapshot_id: int,
    leaders: Iterable[tuple[object, float, str | None]],
) -> None:
    """Each leader is a name, a score and a signal, highest first."""
    key, ids = {"network_id": network_id, "snapshot_id": snapshot_id}, node_scores.c.snapshot_id
    for outdated in (ids == snapshot_id, ids <= snapshot_id - SNAPSHOTS_KEPT):
        connection.execute(_deletion(network_id).where(outdated))
    rows = [
        key | {"rank": rank, "node": node, "score": score, "signal": signal}
        for rank, (node, score, signal) in enumerate(leaders, 1)
    ]
    if rows:
        connection.execute(sa.insert(node_scores), rows)


def forget(connection: sa.Connection, network_id: int, snapshot_ids: Sequence[int]) -> None:
    change_where_in(connection, _deletion(network_id), node_scores.c.snapshot_id, snapshot_ids)


def _deletion(network_id: int) -> sa.Delete:
    return sa.delete(node_scores).where(node_scores.c.network_id == network_id)
