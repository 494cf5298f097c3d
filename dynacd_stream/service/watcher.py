"""See each file of an inbox through, from its arrival to done/ or failed/."""

import errno
from collections import Counter
from collections.abc import Callable

from dynacd_stream.core.errors import InputError, StoreError
from dynacd_stream.monitor import Monitor
from dynacd_stream.readers import read
from dynacd_stream.service import crash_guard
from dynacd_stream.service.inbox import Dump, Inbox
from dynacd_stream.service.ingestion import Ingestion
from dynacd_stream.service.logs import Log
from dynacd_stream.service.metrics import Metrics

_MOST_UNEXPECTED_ERRORS = 3
_NOT_THE_FILE = (errno.EMFILE, errno.ENFILE, errno.ESTALE)


class StoppingError(StoreError):
    """Abandons the change in hand, because the daemon is stopping."""


class Watcher:
    """`refused` counts the files that it has turned down."""

    def __init__(
        self,
        inbox: Inbox,
        monitor: Monitor,
        ingestion: Ingestion,
        metrics: Metrics,
        on_wait: Callable[[], None],
    ) -> None:
        self.inbox, self.refused = inbox, 0
        self._monitor, self._ingestion, self._metrics = monitor, ingestion, metrics
        self._on_wait, self._log = on_wait, Log(network=monitor.network)
        self._errors: Counter[Dump] = Counter()

    def take(self, dump: Dump) -> None:
        """If this raises, the file stays where it is, to be tried again."""
        if reason := crash_guard.why_give_up(dump):
            self._refuse(dump, reason)
            crash_guard.forget(dump)
            return
        try:
            with crash_guard.attempt(dump, self._on_wait):
                refusals = self._ingest(dump)
        except (StoreError, OSError):
            raise
        except Exception as error:
            self._errors[dump] += 1
            if self._errors[dump] < _MOST_UNEXPECTED_ERRORS:
                raise
            refusals = [f"{dump.path}: failed again and again: {type(error).__name__}: {error}"]
        self._errors.clear()
        if not dump.is_unchanged():
            message = f"{dump.path} changed while it was being read, so it stays in the inbox"
            self._log.info("file_changed", message, file=dump.path.name)
        elif self._monitor.own():
            if refusals:
                self._refuse(dump, "\n".join(refusals))
            else:
                self.inbox.file_away(dump)

    def _ingest(self, dump: Dump) -> list[str]:
        try:
            reading = read(dump.path, self._monitor.settings.reading)
        except InputError as error:
            if isinstance(cause := error.__cause__, OSError) and cause.errno in _NOT_THE_FILE:
                raise OSError(cause.errno, cause.strerror, str(dump.path)) from None
            return [str(error)]
        # What was read may be half of one version and half of another.
        return self._ingestion.take(reading, str(dump.path)).refusals if dump.is_unchanged() else []

    def _refuse(self, dump: Dump, reason: str) -> None:
        self.refused += 1
        self._metrics.count("refused_dumps", self._monitor.network, "inbox")
        self._log.error("file_refused", reason, file=dump.path.name)
        self.inbox.file_away(dump, reason)
