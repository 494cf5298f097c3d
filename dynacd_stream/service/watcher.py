"""See each file of an inbox through, from its arrival to done/ or failed/."""

import errno
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import PurePath

from polars.exceptions import PanicException

from dynacd_stream.arrivals.batches import gather, read_file
from dynacd_stream.arrivals.files import File
from dynacd_stream.arrivals.order import Start, in_batches, note_on_parts, start_of
from dynacd_stream.core.errors import InputError, StoreError, described, is_caused_by_the_work
from dynacd_stream.core.paths import label_of_path
from dynacd_stream.monitor import Monitor
from dynacd_stream.readers import Reading
from dynacd_stream.service import crash_guard
from dynacd_stream.service.inbox import Dump, Inbox
from dynacd_stream.service.ingestion import Ingestion
from dynacd_stream.service.logs import Log
from dynacd_stream.service.metrics import Metrics

_NOT_THE_FILE = (errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class StoppingError(StoreError):
    """Abandons the change in hand, because the daemon is stopping."""


class Watcher:
    """`refused` counts the files that it has turned down. With `once`, nobody waits for parts."""

    def __init__(
        self,
        inbox: Inbox,
        monitor: Monitor,
        ingestion: Ingestion,
        metrics: Metrics,
        on_wait: Callable[[], None],
        *,
        once: bool,
    ) -> None:
        self.inbox, self.refused = inbox, 0
        self._monitor, self._ingestion, self._metrics = monitor, ingestion, metrics
        self._on_wait, self._log = on_wait, Log(network=monitor.network)
        self._options, self._once = monitor.settings.reading, once
        self._starts: dict[Dump, Start | None] = {}
        self._has_noted_parts = False

    def take(self, ready: Sequence[Dump]) -> None:
        """Take the first batch of these. If this raises, its files stay, to be tried again."""
        dumps = {File(dump.path, PurePath(self.inbox.name_of(dump))): dump for dump in ready}
        self._starts = {dump: self._starts[dump] for dump in ready if dump in self._starts}
        files, *later = in_batches(list(dumps), self._options, lambda f: self._start(f, dumps[f]))
        if not self._has_noted_parts and (note := note_on_parts(list(dumps), self._options)):
            self._has_noted_parts = True
            self._log.warning("reader_note", note)
        batch, first = {file: dumps[file] for file in files}, dumps[files[0]]
        if reason := crash_guard.why_give_up(first):
            self._refuse(first, reason)
            crash_guard.forget(first)
            return
        with crash_guard.attempt(first, self._on_wait):
            refusals = self._ingest_or_refuse(batch, is_last=not later)
        for file, dump in batch.items():
            if not dump.is_unchanged():
                message = f"{dump.path} changed while it was being read, so it stays in the inbox"
                self._log.info("file_changed", message, file=str(file.dated_by))
                if refusals is not None and file not in refusals:
                    self.inbox.leave(dump)
            elif refusals is not None and self._monitor.own():
                if file in refusals:
                    self._refuse(dump, "\n".join(refusals[file]))
                else:
                    self.inbox.file_away(dump)

    def _start(self, file: File, dump: Dump) -> Start | None:
        """Whatever is wrong with a file is met again, and dealt with, when its turn comes."""
        if dump not in self._starts:
            self._on_wait()
            start = None
            if not crash_guard.why_give_up(dump):
                with crash_guard.glance(dump, self._on_wait), suppress(Exception, PanicException):
                    start = start_of(self._read(file).snapshots)
            self._starts[dump] = start
        return self._starts[dump]

    def _read(self, file: File) -> Reading:
        try:
            return read_file(file, self._options)
        except InputError as error:
            if isinstance(cause := error.__cause__, OSError) and cause.errno in _NOT_THE_FILE:
                raise OSError(cause.errno, cause.strerror, str(file.path)) from None
            raise

    def _ingest_or_refuse(
        self, dumps: dict[File, Dump], *, is_last: bool
    ) -> dict[File, list[str]] | None:
        """An unexpected error, such as a bug in a reader, refuses the files if it comes twice."""
        has_failed = False
        while True:
            try:
                return self._ingest(dumps, is_last=is_last)
            except BaseException as error:
                if not is_caused_by_the_work(error):
                    raise
                if has_failed:
                    cause = f"failed twice: {described(error)}"
                    self._ingestion.report_failure(f"{next(iter(dumps)).path}: {cause}", error)
                    return {file: [f"{file.path}: {cause}"] for file in dumps}
                has_failed = True

    def _ingest(self, dumps: dict[File, Dump], *, is_last: bool) -> dict[File, list[str]] | None:
        """Why any of them was refused; None if they have to be read again."""

        def read(file: File) -> Reading:
            self._on_wait()
            return self._read(file)

        batch = gather(list(dumps), self._options, read, is_last=is_last)
        # What was read may be half of one version and half of another.
        if not all(dump.is_unchanged() for dump in dumps.values()):
            return None
        grown = {file for file, dump in dumps.items() if self.inbox.has_grown(dump)}
        receipt = self._ingestion.take(
            batch.snapshots,
            batch.notes,
            replacing={
                each.label
                for each in batch.snapshots
                if not each.adds_up and grown.issuperset(batch.origins[each.label])
            },
            patient=not self._once or bool(batch.refusals),
        )
        refusals = {file: [str(error)] for file, error in batch.refusals.items()}
        for label, error in receipt.refusals:
            for file in batch.origins[label]:
                refusals.setdefault(file, []).append(f"{file.path}: {error}")
        return refusals

    def _refuse(self, dump: Dump, reason: str) -> None:
        name, options = self.inbox.name_of(dump), self._options
        label = label_of_path(PurePath(name), options.date_order, options.merge)
        self._ingestion.report_refusal(label, reason)
        self.refused += 1
        self._metrics.count("refused_dumps", self._monitor.network, "inbox")
        self._log.error("file_refused", reason, file=name)
        self.inbox.file_away(dump, reason)
