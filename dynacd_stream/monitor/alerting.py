"""What happens to alerts inside a snapshot's transaction."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa

from dynacd_stream.alert import Alert, alert_id
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import alerts
from dynacd_stream.store.networks import Network


def feed_alert(network: str, label: str, reason: str, now: datetime, *identity: str) -> Alert:
    identifier = alert_id(network, label, "", *identity)
    return Alert(
        identifier, network, "feed", None, None, label, None, "firing", reason, None, None, now
    )


def publish(
    connection: sa.Connection,
    network: Network,
    settings: NetworkSettings,
    raised: Sequence[tuple[Alert, int | None]],
    *,
    notify: bool = True,
) -> list[Alert]:
    """Store alerts with their pair keys. Returns those that are news, highest score first."""
    stored = alerts.add(connection, network, raised)
    news = [alert for alert in stored if alert.state == "firing"]
    return sorted(news, key=lambda alert: -(alert.score or 1))


def resolve(
    connection: sa.Connection,
    network: Network,
    settings: NetworkSettings,
    seqs: Sequence[int],
    now: datetime,
) -> None:
    """These alerts are over."""
    alerts.resolve(connection, seqs, now)
