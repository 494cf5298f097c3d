"""The inbox as a source: each file is seen through from its arrival to done/ or failed/."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import PurePath

from polars.exceptions import PanicException

from dynacd_stream.arrivals.batches import Batch, gather, read_file
from dynacd_stream.arrivals.files import File
from dynacd_stream.arrivals.order import Start, in_batches, note_on_parts, start_of
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.log import Log
from dynacd_stream.readers import Reading
from dynacd_stream.settings import ReadOptions
from dynacd_stream.sources import crash_guard
from dynacd_stream.sources.base import Source, not_blaming
from dynacd_stream.sources.inbox_folder import Dump, InboxFolder


class Inbox(Source):
    def __init__(self, folder: InboxFolder, options: ReadOptions, log: Log) -> None:
        super().__init__(str(folder.folder))
        self.folder, self._options, self._log = folder, options, log
        self._dumps: dict[File, Dump] = {}
        self._starts: dict[Dump, Start | None] = {}
        self._has_noted_parts = self._is_last = False
        self._why_give_up: str | None = None

    @property
    def waiting(self) -> int:
        return self.folder.waiting

    def next_files(self) -> list[File]:
        ready = self.folder.ready()
        self.finished = self.folder.finished
        self._dumps = {File(d.path, PurePath(self.folder.name_of(d))): d for d in ready}
        self._starts = {dump: self._starts[dump] for dump in ready if dump in self._starts}
        if not ready:
            return []
        files, *later = in_batches(list(self._dumps), self._options, self._start)
        if not self._has_noted_parts and (note := note_on_parts(list(self._dumps), self._options)):
            self._has_noted_parts = True
            self._log.warning("reader_note", note)
        self._is_last, self._why_give_up = not later, crash_guard.why_give_up(self._dumps[files[0]])
        return files[:1] if self._why_give_up else files

    def working_on(self, files: Sequence[File]) -> AbstractContextManager[None]:
        return crash_guard.attempt(self._dumps[files[0]], self.on_wait)

    def read(self, files: Sequence[File]) -> Batch | None:
        if self._why_give_up:
            return Batch(files, refusals={files[0]: InputError(self._why_give_up)})
        batch = gather(files, self._options, self._read, is_last=self._is_last)
        # What was read may be half of one version and half of another.
        if self._changed(files):
            return None
        batch.replace_if_all_from({f for f in files if self.folder.has_grown(self._dumps[f])})
        return batch

    def taken(self, files: Sequence[File], refusals: Mapping[File, str]) -> None:
        changed = self._changed(files)
        for file in files:
            if file not in changed:
                self.folder.file_away(self._dumps[file], refusals.get(file))
            elif file not in refusals:
                self.folder.leave(self._dumps[file])

    def _changed(self, files: Sequence[File]) -> list[File]:
        changed = [file for file in files if not self._dumps[file].is_unchanged()]
        for file in changed:
            message = f"{file} changed while it was being read, so it stays in the inbox"
            self._log.info("file_changed", message, file=str(file.dated_by))
        return changed

    def _start(self, file: File) -> Start | None:
        """Whatever is wrong with a file is met again, and dealt with, when its turn comes."""
        if (dump := self._dumps[file]) not in self._starts:
            self.on_wait()
            start = None
            if not crash_guard.why_give_up(dump):
                with crash_guard.glance(dump, self.on_wait), suppress(Exception, PanicException):
                    start = start_of(self._read(file).snapshots)
            self._starts[dump] = start
        return self._starts[dump]

    def _read(self, file: File) -> Reading:
        self.on_wait()
        with not_blaming(file):
            return read_file(file, self._options)
