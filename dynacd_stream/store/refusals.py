"""The dumps that were turned down."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.store.schema import refusals, snapshots
from dynacd_stream.store.sql import upsert

_KEPT = 100


class Refused(NamedTuple):
    label: str
    cause: str
    refused_at: datetime


def add(connection: sa.Connection, network_id: int, refused: Refused) -> None:
    upsert(connection, refusals, [{"network_id": network_id, **refused._asdict()}])
    own = refusals.c.network_id == network_id
    newest = sa.select(refusals.c.label).where(own).order_by(refusals.c.refused_at.desc())
    connection.execute(sa.delete(refusals).where(own, refusals.c.label.not_in(newest.limit(_KEPT))))


def outstanding(connection: sa.Connection, network_id: int, since: datetime) -> list[Refused]:
    """Newest first, less those whose snapshot has come since."""
    made_good = sa.exists().where(
        snapshots.c.network_id == network_id,
        snapshots.c.label == refusals.c.label,
        snapshots.c.received_at > refusals.c.refused_at,
    )
    query = sa.select(*(refusals.c[name] for name in Refused._fields)).where(
        refusals.c.network_id == network_id, refusals.c.refused_at >= since, ~made_good
    )
    rows = connection.execute(query.order_by(refusals.c.refused_at.desc()))
    return list(map(Refused._make, rows))
