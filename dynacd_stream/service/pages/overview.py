"""The overview: the health of the feed and the hooks. It reads the store, and never the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple

from dynacd_stream.core.text import counted
from dynacd_stream.monitor import Monitor
from dynacd_stream.monitor.labelling import label_problem
from dynacd_stream.service.pages.charts import MOST_COLUMNS, axis_top
from dynacd_stream.store import deliveries, networks, refusals, snapshots, standings

_REFUSALS_SHOWN_FOR = timedelta(days=7)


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


class Surroundings(NamedTuple):
    """What there is to show even of a network without snapshots. `networks` has the store's."""

    networks: list[standings.NetworkSummary]
    refused: list[refusals.Refused]
    hooks: list[deliveries.Undelivered]
    label_problem: str | None


@dataclass(frozen=True)
class Overview:
    status: dict[str, Any]
    health: Health
    volume: Volume
    surroundings: Surroundings


def overview(monitor: Monitor) -> Overview:
    """For a network with at least one snapshot."""
    status, rows = monitor.status(), monitor.snapshots()
    return Overview(status, _health(status, rows), Volume.of(rows), surroundings(monitor))


def surroundings(monitor: Monitor) -> Surroundings:
    found = Surroundings([], [], [], label_problem(monitor.settings))
    if monitor.database.revision() is None:
        return found
    network = networks.find(monitor.database, monitor.network)
    since = datetime.now(UTC) - _REFUSALS_SHOWN_FOR
    with monitor.database.reading() as connection:
        found.networks.extend(standings.of_all(connection))
        if network:
            found.refused.extend(refusals.outstanding(connection, network.id, since))
            found.hooks.extend(h for h in deliveries.undelivered(connection, network.id) if h.error)
    return found


def has_snapshots(monitor: Monitor) -> bool:
    if (network := networks.find(monitor.database, monitor.network)) is None:
        return False
    with monitor.database.reading() as connection:
        return any(e.state != "retracted" for e in snapshots.entries(connection, network.id))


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
        remarks.append(f"{status['open']} is still open: only early alerts come before its end.")

    if status["source_down"]:
        return Health("bad", "The source is down", [status["source_down"], *remarks])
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
