"""A cluster's workers as its scheduler reports them, and whether one has stopped working.

Dask waits for ever for a worker that has paused, so we have to tell when waiting is of no use.
"""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from dynacd_stream.core.errors import ClusterError

# A pause ends by itself if the worker can spill enough to disk, so it is given some time.
_LONGEST_PAUSE_SECONDS = 30
_LONGEST_SILENCE_SECONDS = 60


class _Worker(NamedTuple):
    """The last two are times on this process's clock, as the scheduler's may differ from it."""

    report: Mapping[str, Any]
    last_ran: float
    last_heard: float


class Roster:
    """Lists the workers that take tasks, or will again. One that is being retired is left out."""

    def __init__(self) -> None:
        self._workers: dict[str, _Worker] = {}

    @property
    def addresses(self) -> list[str]:
        return sorted(self._workers)

    def update(self, reports: Mapping[str, Mapping[str, Any]]) -> None:
        """`reports` are those of `Scheduler.identity`, by address."""
        now, workers = time.monotonic(), {}
        for address, report in reports.items():
            if report["status"] not in ("running", "paused"):
                continue
            worker = _Worker(report, now, now)
            if before := self._workers.get(address):
                if report["status"] == before.report["status"] == "paused":
                    worker = worker._replace(last_ran=before.last_ran)
                if report["last_seen"] == before.report["last_seen"]:
                    worker = worker._replace(last_heard=before.last_heard)
            workers[address] = worker
        self._workers = workers

    def check(self) -> None:
        """Raise an error that names a worker that has been paused, or silent, for too long."""
        now = time.monotonic()
        for address, (report, last_ran, last_heard) in sorted(self._workers.items()):
            if now - last_heard > _LONGEST_SILENCE_SECONDS:
                advice = f"{address} has sent no heartbeat for {now - last_heard:.0f} s: restart it"
                raise ClusterError("has a worker that does not answer", advice, address)
            if now - last_ran > _LONGEST_PAUSE_SECONDS:
                used, limit = report["metrics"]["memory"] / 1e9, report["memory_limit"] / 1e9
                advice = (
                    f"{address} uses {used:.2f} GB of its {limit:.2f} GB: "
                    "raise --memory-limit, add workers, or shorten the window"
                )
                raise ClusterError(
                    "has a worker that is paused for lack of memory", advice, address
                )
