"""Publishing, resolving and redelivering alerts, inside the caller's transaction."""

from collections.abc import Sequence
from datetime import UTC, datetime

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert, alert_id
from dynacd_stream.core.errors import InputError
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import alerts, deliveries, silences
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
    """Store alerts and queue them for the hooks. Returns the new firing ones, most urgent first."""
    if not raised:
        return []
    now = datetime.now(UTC)
    covers = silences.covering(silences.active(connection, network.id, now))
    raised = [
        (alert._replace(state="silenced"), pair)
        if alert.state == "firing" and covers(alert.source, alert.target)
        else (alert, pair)
        for alert, pair in raised
    ]
    news = [alert for alert in alerts.add(connection, network, raised) if alert.state == "firing"]
    if notify:
        deliveries.enqueue(connection, network.id, settings.hooks, [a.id for a in news], now)
    return sorted(news, key=lambda alert: alert.urgency, reverse=True)


def resolve(
    connection: sa.Connection,
    network: Network,
    settings: NetworkSettings,
    seqs: Sequence[int],
    now: datetime,
) -> None:
    """Resolve these alerts, and fire any unresolved alert whose silence has expired."""
    alerts.resolve(connection, seqs, now)
    silences.release(connection, network.id, settings.hooks, now)


def redeliver(
    connection: sa.Connection,
    network: Network,
    settings: NetworkSettings,
    ids: Sequence[str] = (),
    hook: str | None = None,
) -> int:
    """Queue these alerts again, or with no ids all that failed. Returns how many deliveries."""
    hooks, now = deliveries.recipients(connection, network.id, settings.hooks), datetime.now(UTC)
    if not hooks:
        raise InputError("no hook is configured: give --config a file with a [hooks.NAME] table")
    if hook is not None and hook not in hooks:
        raise InputError(f"there is no hook named {hook!r}; there are: {', '.join(hooks)}")
    hooks = hooks if hook is None else [hook]
    if not ids:
        return sum(deliveries.retry_failed(connection, network.id, name, now) for name in hooks)
    chosen = {alerts.get(connection, network, given) for given in ids}
    for alert in chosen:
        if alert.state == "baseline":
            raise InputError(f"alert {alert.id} belongs to the baseline, which is never delivered")
        for name in hooks:
            deliveries.send_again(connection, network.id, name, alert.id, now)
    return len(chosen) * len(hooks)
