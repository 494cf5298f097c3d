"""Prometheus metrics. The workers keep them up to date, so a scrape never asks the store."""

from collections.abc import Iterable, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from dynacd_stream import __version__
from dynacd_stream.core.alert import AlertState, Kind
from dynacd_stream.monitor import Outcome
from dynacd_stream.store import deliveries

_SECONDS = (0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
_GAUGES = {
    "owner": "1 if this daemon serves the network, 0 on standby.",
    "failing": "1 while the store, the inbox or the pulled source cannot be used.",
    "last_progress_timestamp_seconds": "When the network's loop last made progress.",
    "inbox_waiting_files": "Files waiting in the inbox.",
    "inbox_unmovable_files": "Finished files that cannot be moved out of the inbox.",
    "last_snapshot_timestamp_seconds": "When the last snapshot arrived; 0 before the first.",
    "held_snapshots": "Snapshots that are held.",
    "alerts_to_review": "Alerts of high priority that nobody has reviewed.",
    "feed_quiet": "1 while the next dump is overdue.",
    "window_nodes": "Nodes in the window.",
    "window_pairs": "Pairs linked in the window.",
}
_COUNTERS = {
    "snapshots": (
        "Snapshots taken in, by what became of them.",
        "state",
        ("applied", "open", "held", "unchanged"),
    ),
    "refused_dumps": (
        "Refused files, objects, periods and posts.",
        "via",
        ("inbox", "pull", "http"),
    ),
    "alerts_raised": ("Alerts raised.", "kind", get_args(Kind)),
    "errors": (
        "Failures, by what failed.",
        "cause",
        ("store", "cluster", "inbox", "source", "unexpected"),
    ),
    "stage_seconds": ("Time spent on snapshots, by stage.", "stage", ()),
}


class Metrics:
    def __init__(self, networks: Iterable[str]) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        shared: dict[str, Any] = {"namespace": "dynacd", "registry": self.registry}
        Gauge("build_info", "The release.", ["version"], **shared).labels(__version__).set(1)
        self._gauges = {
            name: Gauge(name, text, ["network"], **shared) for name, text in _GAUGES.items()
        }
        self._counters = {
            name: Counter(name, text, ["network", label], **shared)
            for name, (text, label, _) in _COUNTERS.items()
        }
        self._alerts = Gauge("alerts", "Stored alerts.", ["network", "state"], **shared)
        self._deliveries = Gauge(
            "deliveries", "Deliveries in the outbox.", ["network", "hook", "state"], **shared
        )
        self._seconds = Histogram(
            "snapshot_seconds", "Time to apply a snapshot.", ["network"], buckets=_SECONDS, **shared
        )
        self._from_store: dict[str, list[tuple[Gauge, tuple[str, ...]]]] = {}
        # A series that starts at 1 shows no increase.
        for network in networks:
            for name, (_, _, values) in _COUNTERS.items():
                for value in values:
                    self.count(name, network, value, 0)

    def count(self, name: str, network: str, label: str, amount: float = 1) -> None:
        self._counters[name].labels(network, label).inc(amount)

    def set(self, network: str, **values: float) -> None:
        for name, value in values.items():
            self._gauges[name].labels(network).set(value)

    def count_snapshot(self, network: str, outcome: Outcome) -> None:
        self.count("snapshots", network, outcome.state)
        for stage, seconds in outcome.seconds.items():
            self.count("stage_seconds", network, stage, seconds)
        if outcome.seconds:
            self._seconds.labels(network).observe(sum(outcome.seconds.values()))

    def show_store(self, status: Mapping[str, Any], hooks: Iterable[str]) -> None:
        network, model, received = status["network"], status["model"] or {}, status["received_at"]
        figures = {
            "last_snapshot_timestamp_seconds": received.timestamp() if received else 0,
            "held_snapshots": len(status["held"]),
            "alerts_to_review": status["to_review"],
            "feed_quiet": status["quiet"],
            "window_nodes": model.get("nodes", 0),
            "window_pairs": model.get("pairs", 0),
        }
        series: dict[tuple[Gauge, tuple[str, ...]], float] = {
            (self._gauges[name], (network,)): value for name, value in figures.items()
        }
        for state in get_args(AlertState):
            series[self._alerts, (network, state)] = status["alerts"].get(state, 0)
        idle = {hook: dict.fromkeys(deliveries.STATES, 0) for hook in hooks}
        for hook, by_state in (idle | status["deliveries"]).items():
            for state, number in by_state.items():
                series[self._deliveries, (network, hook, state)] = number
        self._replace(network, series)

    def hide_store(self, network: str) -> None:
        """Only a network's owner reports what is stored, so that sums come out right."""
        self._replace(network, {})

    def _replace(self, network: str, series: Mapping[tuple[Gauge, tuple[str, ...]], float]) -> None:
        for gauge, labels in self._from_store.get(network, []):
            if (gauge, labels) not in series:
                gauge.remove(*labels)
        for (gauge, labels), value in series.items():
            gauge.labels(*labels).set(value)
        self._from_store[network] = list(series)
