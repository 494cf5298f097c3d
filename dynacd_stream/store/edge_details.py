"""The times, rows and context of the edges, which are kept for the recent snapshots only."""

from collections.abc import Collection, Mapping

import sqlalchemy as sa

from dynacd_stream.core.edge_details import EdgeDetails
from dynacd_stream.store.schema import edge_details
from dynacd_stream.store.sql import blob, change_where_in


def load(connection: sa.Connection, network_id: int, snapshot_id: int) -> EdgeDetails | None:
    columns = edge_details.c
    own = columns.network_id == network_id, columns.snapshot_id == snapshot_id
    if connection.scalar(sa.select(columns.snapshot_id).where(*own)) is None:
        return None
    blobs = (blob(connection, sa.select(columns[name]).where(*own)) for name in EdgeDetails._fields)
    return EdgeDetails._make(blobs)


def save(
    connection: sa.Connection,
    network_id: int,
    changed: Mapping[int, EdgeDetails | None],
    kept: Collection[int],
) -> None:
    """Store these by snapshot id, and delete those of every snapshot that is not `kept`."""
    columns = edge_details.c
    own = columns.network_id == network_id
    stored = connection.scalars(sa.select(columns.snapshot_id).where(own))
    gone = [each for each in stored if each in changed or each not in kept]
    change_where_in(connection, sa.delete(edge_details).where(own), columns.snapshot_id, gone)
    for snapshot_id, details in changed.items():
        if details is not None and snapshot_id in kept:
            row = {"network_id": network_id, "snapshot_id": snapshot_id, **details._asdict()}
            connection.execute(sa.insert(edge_details), row)
