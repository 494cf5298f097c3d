"""What the inbox and HTTP both do with a dump that has been read: ingest it and tell of it."""

import json
import os
import sys
import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.monitor import Monitor, Outcome
from dynacd_stream.readers import Reading
from dynacd_stream.service.logs import Log
from dynacd_stream.service.metrics import Metrics

_STDOUT = threading.Lock()


class Receipt(NamedTuple):
    outcomes: list[Outcome]
    refusals: list[str]


class Ingestion:
    """Safe across threads. `on_change` is called after each commit."""

    def __init__(self, monitor: Monitor, metrics: Metrics, on_change: Callable[[], None]) -> None:
        self._monitor, self._metrics, self._on_change = monitor, metrics, on_change
        self._log = Log(network=monitor.network)

    def take(self, reading: Reading, origin: str, *, replace: bool = False) -> Receipt:
        """A refused snapshot does not stop the others in its dump."""
        for note in reading.notes:
            self._log.info("reader_note", f"{origin}: {note}")
        receipt = Receipt([], [])
        for snapshot in reading.snapshots:
            try:
                [outcome] = self._monitor.ingest(snapshot, replace=replace)
            except InputError as error:
                receipt.refusals.append(f"{origin}: {error}")
            else:
                receipt.outcomes.append(outcome)
                self._tell(outcome)
        return receipt

    def check_quiet(self) -> None:
        for alert in self._monitor.check_quiet():
            self._announce([alert])
            self._log.warning("feed_quiet", alert.reason)

    def _tell(self, outcome: Outcome) -> None:
        self._metrics.count_snapshot(self._monitor.network, outcome)
        self._announce(outcome.alerts)
        write = self._log.warning if outcome.state == "held" else self._log.info
        write(
            f"snapshot_{outcome.state}",
            str(outcome),
            snapshot=outcome.snapshot,
            edges=outcome.edges,
            nodes=outcome.nodes,
            alerts=len(outcome.alerts),
            seconds=round(sum(outcome.seconds.values()), 3),
        )

    def _announce(self, alerts: list[Alert]) -> None:
        _print(alerts)
        self._metrics.count_alerts(alerts)
        self._on_change()


def _print(alerts: Iterable[Alert]) -> None:
    with _STDOUT:
        try:
            for alert in alerts:
                # One write for each line, so that a kill leaves no half of one.
                sys.stdout.write(json.dumps(alert.to_dict()) + "\n")
                sys.stdout.flush()
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            message = f"stdout: {error.strerror}. Alerts are still stored and sent to hooks"
            Log().error("stdout_failed", message)
