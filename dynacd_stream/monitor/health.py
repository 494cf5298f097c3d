"""How a network is doing, from the store alone: no fit is loaded."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.labels import label_time
from dynacd_stream.engine import feed
from dynacd_stream.monitor.alerting import feed_alert
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import alerts, deliveries, snapshots
from dynacd_stream.store.networks import Network
from dynacd_stream.store.snapshots import Entry

SNAPSHOT_COLUMNS = ("snapshot", "edges", "nodes", "state", "alerts", "received_at", "note")
_OPEN_NOTE = "the period is still open"


def status(
    connection: sa.Connection, network: Network, settings: NetworkSettings, now: datetime
) -> dict[str, Any]:
    entries = _current(snapshots.entries(connection, network.id))
    by_state: Counter[str] = Counter()
    for _, state, count in alerts.tally(connection, network):
        by_state[state] += count
    dated = _dated(entries)
    return {
        "network": network.name,
        "direction": {None: None, True: "directed", False: "undirected"}[network.directed],
        "snapshots": sum(entry.state == "applied" for entry in entries),
        "newest": entries[-1].label if entries else None,
        "received_at": max((entry.received_at for entry in entries), default=None),
        "open": next((entry.label for entry in entries if entry.is_open), None),
        "held": [entry.label for entry in entries if entry.state == "held"],
        "gaps": [
            {"after": dated[at - 1][1], "before": dated[at][1], "missing": missing}
            for at, missing in feed.gaps([time for time, _ in dated])
        ],
        "quiet": quiet_alert(network, entries, settings, now) is not None,
        "alerts": dict(sorted(by_state.items())),
        "firing_high": alerts.count(connection, network, alerts.Filter("firing", priority="high")),
        "deliveries": deliveries.tally(connection, network.id),
        "model": network.summary or None,
        "settings": network.engine.get("tuning"),
    }


def snapshot_rows(
    connection: sa.Connection, network: Network, *, retracted: bool
) -> list[dict[str, Any]]:
    raised: Counter[str] = Counter()
    for label, state, count in alerts.tally(connection, network):
        raised[label] += count * (state != "baseline")
    entries = snapshots.entries(connection, network.id)
    return [
        {
            "snapshot": entry.label,
            "edges": entry.n_edges,
            "nodes": entry.n_nodes,
            "state": entry.state,
            "alerts": raised[entry.label],
            "received_at": entry.received_at,
            "note": _OPEN_NOTE if entry.is_open else "pruned" if entry.pruned else entry.note,
        }
        for entry in (entries if retracted else _current(entries))
    ]


def quiet_alert(
    network: Network, entries: list[Entry], settings: NetworkSettings, now: datetime
) -> Alert | None:
    """The alert for a feed that has sent nothing for too long; the same until a dump arrives."""
    recent = _current(entries)[-feed.RECENT :]
    if not recent or settings.quiet_after == "never":
        return None
    arrivals = [entry.received_at for entry in recent]
    patience: timedelta | None
    if isinstance(settings.quiet_after, timedelta):
        patience = settings.quiet_after
    else:
        patience = feed.patience([time for time, _ in _dated(recent)], arrivals)
    if patience is None or now - max(arrivals) <= patience:
        return None
    since = max(arrivals).isoformat(timespec="seconds")
    reason = (
        f"The feed has gone quiet: nothing has arrived since {since}, and a dump was due within "
        f"{timedelta(seconds=round(patience.total_seconds()))}. The newest is {recent[-1].label}."
    )
    return feed_alert(network.name, recent[-1].label, reason, now, "quiet", since)


def _current(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.state != "retracted"]


def _dated(entries: list[Entry]) -> list[tuple[datetime, str]]:
    return sorted((time, e.label) for e in entries if (time := label_time(e.label)))
