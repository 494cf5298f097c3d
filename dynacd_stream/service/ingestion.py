"""What the sources and HTTP all do with a dump that has been read: ingest it and tell of it."""

import json
import os
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.log import Log
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.monitor import Monitor, Outcome, pulling
from dynacd_stream.monitor.outcome import Refusal
from dynacd_stream.readers.values.recurrence import Recurrence
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.store.snapshots import Entry

_STDOUT = threading.Lock()


class Receipt(NamedTuple):
    outcomes: list[Outcome]
    refusals: list[Refusal]


class Ingestion:
    """Safe across threads. `on_change` is called after each commit."""

    def __init__(self, monitor: Monitor, metrics: Metrics, on_change: Callable[[], None]) -> None:
        self.monitor, self.metrics, self._on_change = monitor, metrics, on_change
        self._log, self.has_failed = Log(network=monitor.network), False
        self._recurrence = Recurrence()
        monitor.on_failure = self.report_failure

    def awaited(self) -> Entry | None:
        """The snapshot that waits for more parts."""
        entry = self.monitor.checkpoint().catalogue.open
        return entry if entry and entry.n_parts else None

    def take(
        self,
        snapshots: Sequence[Snapshot],
        notes: Iterable[str],
        *,
        replacing: Collection[str] = (),
        patient: bool = True,
    ) -> Receipt:
        """A refused snapshot does not stop the others in its dump."""
        for note in filter(None, [*notes, self._recurrence.note_after(snapshots)]):
            self._log.info("reader_note", note)
        receipt = Receipt([], [])
        for result in self.monitor.take(snapshots, replacing=replacing, patient=patient):
            if isinstance(result, Refusal):
                receipt.refusals.append(result)
            else:
                receipt.outcomes.append(result)
                self._tell(result)
        return receipt

    def complete(self, finished: Collection[str], *, or_overdue: bool = False) -> list[Outcome]:
        """Close the snapshot that waits for parts, if it is among these or its grace is over."""
        if (entry := self.awaited()) is None:
            return []
        is_overdue = datetime.now(UTC) - entry.received_at >= self.monitor.settings.grace
        if entry.label not in finished and not (or_overdue and is_overdue):
            return []
        self._tell(outcome := self.monitor.complete(entry.label))
        return [outcome]

    def report_refusal(self, label: str, cause: str) -> None:
        self._announce(self.monitor.report_refusal(label, cause))

    def report_outage(self, cause: str) -> None:
        self._announce(pulling.report_outage(self.monitor, cause))

    def report_failure(self, message: str, error: BaseException) -> None:
        """Log an unexpected error from which the network recovered by setting a dump aside."""
        self.has_failed = True
        self._log.bug(error, message)
        self.metrics.count("errors", self.monitor.network, "unexpected")

    def check_quiet(self) -> None:
        for alert in self.monitor.check_quiet():
            self._announce([alert])
            self._log.warning("feed_quiet", alert.reason)

    def _tell(self, outcome: Outcome) -> None:
        self.metrics.count_snapshot(self.monitor.network, outcome)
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
        for alert in alerts:
            self.metrics.count("alerts_raised", alert.network, alert.kind)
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
