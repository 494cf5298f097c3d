"""A store with one small snapshot and a few made-up alerts, to search and to review."""

from datetime import UTC, datetime, timedelta

from dynacd_stream import Snapshot
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.node_labels import Labels
from dynacd_stream.store import alerts, networks
from tests.networks import day

SCAN, INSIDE, BURST, ODD, OLD, FEED = (letter * 16 for letter in "abcdef")


def fill(monitor):
    """The queue is then FEED, SCAN, BURST, OLD. INSIDE is part of SCAN, and it and ODD are low."""
    edges = [("10.1.0.7", "web-1"), ("web-1", "Émile"), ("db*", "web-1")]
    monitor.ingest([Snapshot.from_edges(day(n), edges) for n in range(2)])
    now = datetime.now(UTC)
    pair = Alert("", monitor.network, "q", "", "", day(1), 0.6, "firing", "Odd.", 0.6, 0, now)
    node = pair._replace(kind="node", target=None, signal="scan")
    over = {"state": "resolved", "resolved_at": now}
    made = [
        node._replace(id=OLD, source="Émile", signal="surge", snapshot=day(0), score=0.99, **over),
        pair._replace(id=ODD, source="db*", target="web-1", priority="low"),
        pair._replace(id=INSIDE, source="10.1.0.7", target="web-1", priority="low", parent=SCAN),
        pair._replace(id=BURST, source="web-1", target="Émile", kind="volume", signal="burst"),
        node._replace(id=SCAN, source="10.1.0.7", score=0.9, source_labels=Labels(owner="Straße")),
        pair._replace(id=FEED, kind="feed", source=None, target=None, score=None),
    ]
    made[0] = made[0]._replace(raised_at=now - timedelta(days=3))
    with monitor.database.writing() as connection:
        for key, alert in enumerate(made, 1000):
            alerts.add(
                connection,
                networks.get(connection, monitor.network),
                [(alert, key if alert.kind == "q" else None)],
            )
    return monitor


def states(monitor):
    return {alert.id: alert.verdict or alert.state for alert in monitor.alerts()}


def queue(monitor):
    return [alert.id for alert in monitor.alerts(priority="high", review="pending")]
