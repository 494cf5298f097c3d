"""Takes a source's dumps as they come, and tells of what goes wrong with them or with it."""

import time
from collections.abc import Callable, Sequence

from dynacd_stream.arrivals.files import File
from dynacd_stream.core.errors import SourceError, described, is_caused_by_the_work
from dynacd_stream.core.log import Log
from dynacd_stream.monitor import pulling
from dynacd_stream.service.ingestion import Ingestion
from dynacd_stream.sources.base import Source
from dynacd_stream.sources.pulled import PulledSource

_FIRST_PAUSE_SECONDS = 0.5


class Watcher:
    """With `once`, nobody waits for parts, nor for a source to come back.

    Attributes:
        refused: How many files it has turned down.
        error: Why the source is down, while it is.
    """

    def __init__(self, source: Source, ingestion: Ingestion, *, once: bool) -> None:
        self.source, self.refused = source, 0
        self.error: str | None = None
        self._monitor, self._ingestion = ingestion.monitor, ingestion
        self._log, self._once = Log(network=self._monitor.network), once
        self._look_at = self._down_since = 0.0
        # None until the store has been told either way, as an earlier run may have left an alert.
        self._is_reported_down: bool | None = None

    def take_next(self, on_backlog: Callable[[], None]) -> bool:
        """Whether there was a batch. If this raises, its files stay, to be tried again."""
        if time.monotonic() < self._look_at:
            return False
        try:
            if files := self.source.next_files():
                if self.source.waiting > 1:
                    on_backlog()
                self._take(files)
        except SourceError as error:
            self._note_outage(str(error))
            return False
        self.error = None
        if isinstance(self.source, PulledSource):
            pulling.save_bookmarks(self._monitor, self.source)
            if self._is_reported_down is not False:
                pulling.end_outage(self._monitor)
                self._is_reported_down = False
        if not files:
            self._look_at = time.monotonic() + self.source.seconds_to_wait()
        return bool(files)

    def _note_outage(self, cause: str) -> None:
        """It alerts only after a whole `poll`, so that a server's restart wakes nobody."""
        now, poll = time.monotonic(), self._monitor.settings.poll.total_seconds()
        if self.error is None:
            self._down_since = now
        if cause != self.error:
            self._log.error("source_failed", cause)
        self._ingestion.metrics.count("errors", self._monitor.network, "source")
        self.error, lasted = cause, now - self._down_since
        self._look_at = now + min(max(lasted, _FIRST_PAUSE_SECONDS), poll)
        if (self._once or lasted >= poll) and not self._is_reported_down:
            self._ingestion.report_outage(cause)
            self._is_reported_down = True

    def _take(self, files: Sequence[File]) -> None:
        with self.source.working_on(files):
            refusals = self._ingest_or_refuse(files)
        if refusals is None or not self._monitor.own():
            return
        for file, cause in refusals.items():
            self._refuse(file, cause)
        self.source.taken(files, refusals)

    def _ingest_or_refuse(self, files: Sequence[File]) -> dict[File, str] | None:
        """An unexpected error, such as a bug in a reader, refuses the files if it comes twice."""
        has_failed = False
        while True:
            try:
                return self._ingest(files)
            except BaseException as error:
                if not is_caused_by_the_work(error):
                    raise
                if has_failed:
                    cause = f"failed twice: {described(error)}"
                    self._ingestion.report_failure(f"{files[0]}: {cause}", error)
                    return {file: f"{file}: {cause}" for file in files}
                has_failed = True

    def _ingest(self, files: Sequence[File]) -> dict[File, str] | None:
        """Why any of them was refused; None if they have to be read again."""
        if (batch := self.source.read(files)) is None:
            return None
        patient = not self._once or bool(batch.refusals)
        receipt = self._ingestion.take(
            batch.snapshots, batch.notes, replacing=batch.replacing, patient=patient
        )
        causes = {file: [str(error)] for file, error in batch.refusals.items()}
        for label, error in receipt.refusals:
            for file in batch.origins[label]:
                causes.setdefault(file, []).append(f"{file}: {error}")
        return {file: "\n".join(own) for file, own in causes.items()}

    def _refuse(self, file: File, cause: str) -> None:
        self._ingestion.report_refusal(file.label(self._monitor.settings), cause)
        self.refused += 1
        via = "pull" if isinstance(self.source, PulledSource) else "inbox"
        self._ingestion.metrics.count("refused_dumps", self._monitor.network, via)
        self._log.error("file_refused", cause, file=str(file.dated_by))
