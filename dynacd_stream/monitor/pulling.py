"""What the store keeps for a pulled source: its bookmarks, and the alert while it is down."""

from datetime import UTC, datetime

from dynacd_stream.core.alert import Alert
from dynacd_stream.monitor.alerting import feed_alert, publish, resolve
from dynacd_stream.monitor.health import OUTAGE, open_outage
from dynacd_stream.monitor.monitor import Monitor
from dynacd_stream.sources.pulled import PulledSource
from dynacd_stream.store import bookmarks, networks, snapshots


def resume(monitor: Monitor, source: PulledSource) -> None:
    """Give the source its bookmarks, and a way to list the snapshots that are stored already."""

    def stored() -> dict[str, bool]:
        with monitor.reading() as (connection, network):
            return {e.label: e.is_open for e in snapshots.entries(connection, network.id)}

    if network := networks.find(monitor.database, monitor.network):
        with monitor.database.reading() as connection:
            found = bookmarks.load(connection, network.id, source.id)
        source.resume(found, stored)


def save_bookmarks(monitor: Monitor, source: PulledSource) -> None:
    """Call this after the dumps are committed. If it is missed, they are recognised as repeats."""
    if source.unsaved:
        with monitor.writing() as (connection, network):
            bookmarks.save(connection, network.id, source.id, source.unsaved)
        source.unsaved.clear()


def report_outage(monitor: Monitor, cause: str) -> list[Alert]:
    """One alert lasts for the whole outage, across restarts."""
    with monitor.writing() as (connection, network):
        if open_outage(connection, network):
            return []
        kept = [e for e in snapshots.entries(connection, network.id) if e.state != "retracted"]
        label, now = kept[-1].label if kept else "none yet", datetime.now(UTC)
        reason = f"The source is down, and what it holds is taken once it is back: {cause}"
        alert = feed_alert(network.name, label, reason, now, OUTAGE, now.isoformat())
        bookmarks.save(connection, network.id, OUTAGE, {OUTAGE: alert.id})
        return publish(connection, network, monitor.settings, [(alert, None)])


def end_outage(monitor: Monitor) -> None:
    with monitor.writing() as (connection, network):
        if outage := open_outage(connection, network):
            resolve(connection, network, monitor.settings, [outage.seq], datetime.now(UTC))
