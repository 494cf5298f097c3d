"""How a network is doing, from the store alone: no fit is loaded."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert, alert_id
from dynacd_stream.core.labels import label_time
from dynacd_stream.core.text import printable
from dynacd_stream.engine import pace
from dynacd_stream.monitor.alerting import feed_alert, publish
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import alerts, bookmarks, deliveries, refusals, reviews, snapshots
from dynacd_stream.store.networks import Network
from dynacd_stream.store.snapshots import Entry

SNAPSHOT_COLUMNS = "snapshot", "edges", "nodes", "state", "alerts", "received_at", "note", "ignored"
# The bookmark that holds the id of the alert about a source that is down.
OUTAGE = "outage"
_LONGEST_LABEL, _LONGEST_CAUSE = 200, 600


def status(
    connection: sa.Connection, network: Network, settings: NetworkSettings, now: datetime
) -> dict[str, Any]:
    entries = _current(snapshots.entries(connection, network.id))
    by_state: Counter[str] = Counter()
    for _, state, count in alerts.tally(connection, network):
        by_state[state] += count
    dated, refusal = _dated(entries), _refusal_id(network, entries)
    unresolved = {each.id for each in alerts.unresolved(connection, network, "feed")}
    refused = alerts.get(connection, network, refusal) if refusal in unresolved else None
    outage = open_outage(connection, network)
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
            for at, missing in pace.gaps([time for time, _ in dated])
        ],
        "quiet": quiet_alert(network, entries, settings, now) is not None,
        "refused": refused and refused.reason,
        "source_down": outage and alerts.get(connection, network, outage.id).reason,
        "alerts": dict(sorted(by_state.items())),
        "firing_high": alerts.count(connection, network, alerts.Filter("firing", priority="high")),
        "to_review": alerts.count(connection, network, alerts.QUEUE),
        "verdicts": [share._asdict() for share in reviews.shares(connection, network)],
        "ignored": entries[-1].n_ignored if entries else 0,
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
            "note": _note(entry),
            "ignored": entry.n_ignored,
        }
        for entry in (entries if retracted else _current(entries))
    ]


def quiet_alert(
    network: Network, entries: list[Entry], settings: NetworkSettings, now: datetime
) -> Alert | None:
    """The alert for a feed that has been silent too long. Its id stays until a dump arrives."""
    recent = _current(entries)[-pace.RECENT :]
    if not recent or settings.quiet_after == "never":
        return None
    arrivals = [entry.received_at for entry in recent]
    given = settings.quiet_after if isinstance(settings.quiet_after, timedelta) else None
    patience = given or pace.patience([time for time, _ in _dated(recent)], arrivals)
    if patience is None or now - max(arrivals) <= patience:
        return None
    since = max(arrivals).isoformat(timespec="seconds")
    reason = (
        f"The feed has gone quiet: nothing has arrived since {since}, and a dump was due within "
        f"{timedelta(seconds=round(patience.total_seconds()))}. The newest is {recent[-1].label}."
    )
    return feed_alert(network.name, recent[-1].label, reason, now, "quiet", since)


def report_refusal(
    connection: sa.Connection, network: Network, settings: NetworkSettings, label: str, cause: str
) -> list[Alert]:
    """Each refused dump is recorded. They share one alert until a dump is accepted."""
    label, cause = printable(label)[:_LONGEST_LABEL], printable(cause)[:_LONGEST_CAUSE]
    now, entries = datetime.now(UTC), _current(snapshots.entries(connection, network.id))
    refusals.add(connection, network.id, refusals.Refused(label, cause, now))
    alert = feed_alert(network.name, label, f"A dump was refused: {cause}", now)
    alert = alert._replace(id=_refusal_id(network, entries))
    return publish(connection, network, settings, [(alert, None)])


def open_outage(connection: sa.Connection, network: Network) -> alerts.Unresolved | None:
    """The alert about a source that is down, while it is."""
    if not (marked := bookmarks.load(connection, network.id, OUTAGE).get(OUTAGE)):
        return None
    return next((a for a in alerts.unresolved(connection, network, "feed") if a.id == marked), None)


def _refusal_id(network: Network, entries: list[Entry]) -> str:
    """The id changes whenever the feed advances, so the next refusal then raises a new alert."""
    last = max(entries, key=lambda entry: (entry.received_at, entry.position), default=None)
    closed = sum(entry.state == "applied" and not entry.is_open for entry in entries)
    progress = (last.label, last.digests, last.is_open, len(entries), closed) if last else None
    return alert_id(network.name, "", "refused", str(progress))


def _note(entry: Entry) -> str | None:
    if entry.is_open:
        return "more parts may come" if entry.n_parts else "the period is still open"
    return "pruned" if entry.pruned else entry.note


def _current(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.state != "retracted"]


def _dated(entries: list[Entry]) -> list[tuple[datetime, str]]:
    labels = [entry.label for entry in entries if entry.is_in_sequence]
    return sorted((time, label) for label in labels if (time := label_time(label)))
