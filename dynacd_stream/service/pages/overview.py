"""The overview: the feed's health and the alerts. It reads the store, and never the fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.text import counted
from dynacd_stream.monitor import Monitor
from dynacd_stream.service.pages.charts import MOST_COLUMNS, axis_top
from dynacd_stream.store import alerts, networks, snapshots

ALERTS_PER_PAGE = 25


class Health(NamedTuple):
    level: Literal["good", "waiting", "bad"]
    headline: str
    remarks: list[str]


class Volume(NamedTuple):
    """The newest of `total` snapshots, as rows of `Monitor.snapshots`, and their axes' tops."""

    rows: Sequence[Mapping[str, Any]]
    total: int
    edges_top: int
    alerts_top: int

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]]) -> "Volume":
        shown = rows[-MOST_COLUMNS:]
        edges, raised = (max(row[name] for row in shown) for name in ("edges", "alerts"))
        return cls(shown, len(rows), axis_top(edges), axis_top(raised))


@dataclass(frozen=True)
class Overview:
    """`alerts` is one page of the `matching` alerts that `which` lets through."""

    status: dict[str, Any]
    health: Health
    volume: Volume
    which: alerts.Filter
    alerts: list[Alert]
    matching: int
    page: int
    pages: int


def overview(
    monitor: Monitor, which: alerts.Filter, page: int = 1, per_page: int = ALERTS_PER_PAGE
) -> Overview:
    """For a network with at least one snapshot. A page past the end gives the last."""
    status, rows = monitor.status(), monitor.snapshots()
    with monitor.reading() as (connection, network):
        matching = alerts.count(connection, network, which)
        pages = max(math.ceil(matching / per_page), 1)
        page = min(page, pages)
        listed = list(alerts.listing(connection, network, which, per_page, (page - 1) * per_page))
    health = _health(status, rows)
    return Overview(status, health, Volume.of(rows), which, listed, matching, page, pages)


def has_snapshots(monitor: Monitor) -> bool:
    """False too while the store, or the network in it, is yet to be made."""
    if monitor.database.revision() is None:
        return False
    with monitor.database.reading() as connection:
        if monitor.network not in networks.names(connection):
            return False
        entries = snapshots.entries(connection, networks.get(connection, monitor.network).id)
    return any(entry.state != "retracted" for entry in entries)


def _health(status: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]) -> Health:
    newest, model, remarks = rows[-1], status["model"], []
    if held := [row for row in rows if row["state"] == "held"]:
        others = f", and {len(held) - 1:,} before it" if len(held) > 1 else ""
        remarks.append(
            f"{held[-1]['snapshot']} is held out of the model{others}: {held[-1]['note']}."
        )
    if gaps := status["gaps"]:
        missing = counted(sum(gap["missing"] for gap in gaps), "dump")
        remarks.append(f"{missing} never came; the last gap follows {gaps[-1]['after']}.")
    if status["open"]:
        remarks.append(f"{status['open']} is still open: its alerts wait for the rest of it.")

    if status["refused"]:
        return Health("bad", "The last dump was refused", [status["refused"], *remarks])
    if status["quiet"]:
        return Health("bad", "The feed has gone quiet", ["The next dump is overdue.", *remarks])
    if newest["state"] == "held":
        advice = "If it is right, “dynacd snapshots accept” applies it."
        return Health("bad", "The newest dump looks wrong", [*remarks, advice])
    if not model or not model["warmed_up"]:
        needed = counted(status["settings"]["warmup"], "snapshot")
        return Health("waiting", "Warming up", [f"The first {needed} raise no alerts.", *remarks])
    return Health("good", "The feed is healthy", remarks)
