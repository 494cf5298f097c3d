"""What the store keeps for a pulled source: its bookmarks, and the alert while it is down."""

from dynacd_stream.core.alert import Alert
from dynacd_stream.monitor import health
from dynacd_stream.monitor.monitor import Monitor
from dynacd_stream.sources.pulled import PulledSource
from dynacd_stream.store import bookmarks, networks, snapshots


def resume(monitor: Monitor, source: PulledSource) -> None:
    """Tell the source what the network has of it already."""

    def stored() -> dict[str, bool]:
        with monitor.reading() as (connection, network):
            return {e.label: e.is_open for e in snapshots.entries(connection, network.id)}

    if monitor.database.revision() is None:
        return
    with monitor.database.reading() as connection:
        if monitor.network not in networks.names(connection):
            return
        found = bookmarks.load(connection, networks.get(connection, monitor.network).id, source.id)
    source.resume(found, stored)


def save_bookmarks(monitor: Monitor, source: PulledSource) -> None:
    """After the commit of what they mark. If they are lost, the repeats are recognised."""
    if source.unsaved:
        with monitor.writing() as (connection, network):
            bookmarks.save(connection, network.id, source.id, source.unsaved)
        source.unsaved.clear()


def report_outage(monitor: Monitor, cause: str) -> list[Alert]:
    with monitor.writing() as (connection, network):
        return health.report_outage(connection, network, monitor.settings, cause)


def end_outage(monitor: Monitor) -> None:
    with monitor.writing() as (connection, network):
        health.end_outage(connection, network, monitor.settings)
