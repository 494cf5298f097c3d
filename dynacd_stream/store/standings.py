"""Every network in a store at a glance, in a few queries however many there are."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.store.alerts import IS_PENDING
from dynacd_stream.store.schema import alerts, networks, snapshots


class NetworkSummary(NamedTuple):
    """`feed_alerts` counts those that are not over."""

    network: str
    to_review: int = 0
    feed_alerts: int = 0
    newest: str | None = None
    received_at: datetime | None = None


def of_all(connection: sa.Connection) -> list[NetworkSummary]:
    high = sa.select(sa.func.count()).where(
        alerts.c.network_id == networks.c.id, alerts.c.priority == "high"
    )
    kept = snapshots.c.network_id == networks.c.id, snapshots.c.state != "retracted"
    columns = [
        high.where(IS_PENDING),
        high.where(alerts.c.kind == "feed", alerts.c.resolved_at.is_(None)),
        sa.select(snapshots.c.label).where(*kept).order_by(snapshots.c.position.desc()).limit(1),
        sa.select(sa.func.max(snapshots.c.received_at)).where(*kept),
    ]
    query = sa.select(networks.c.name, *(column.scalar_subquery() for column in columns))
    return sorted(map(NetworkSummary._make, connection.execute(query)))
