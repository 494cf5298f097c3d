"""A bucket's prefix, or a read-only folder, as a source. Nothing in it is moved or deleted."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import TypeVar

from dynacd_stream.arrivals.batches import Batch, ReadAhead, gather
from dynacd_stream.arrivals.files import File
from dynacd_stream.arrivals.order import Start, in_batches, note_on_parts
from dynacd_stream.core.errors import InputError, is_caused_by_the_work
from dynacd_stream.core.labels import label_time
from dynacd_stream.core.paths import SUCCESS, dating_part, finished_by, is_skipped
from dynacd_stream.core.periods import time_zone
from dynacd_stream.core.text import printable
from dynacd_stream.readers import Reading, limits, read
from dynacd_stream.readers.reading import Report
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.settings.times import parse_moment
from dynacd_stream.sources.base import not_blaming
from dynacd_stream.sources.listing import ChangedError, Listing, ObjectInfo, cause_of
from dynacd_stream.sources.pulled import PulledSource
from dynacd_stream.sources.series import Frontier

Answer = TypeVar("Answer")

# Everything is listed now and then, for objects that came to an old or an unforeseen place.
POLLS_BETWEEN_SWEEPS = 30
_SHARE_OF_TIME_IN_SWEEPS = 0.01


class Bucket(PulledSource):
    """Each object that was taken has a bookmark: its size and its version.

    One that was refused has none, so it is tried again when it changes, or after a restart.
    """

    unit = "object"
    why_empty = (
        "A prefix has to end where a folder does, and hidden or temporary files are skipped."
    )

    def __init__(self, listing: Listing, settings: NetworkSettings, until: datetime | None) -> None:
        super().__init__(listing.shown, settings, listing.secrets)
        self._listing, self._zone = listing, time_zone(settings.timezone or "UTC")
        self._since = parse_moment(settings.since, self._zone) if settings.since else None
        self._until, self._frontier = until, Frontier(settings.date_order)
        self._next_sweep, self._n_unsettled = 0.0, 0
        self._refused: set[ObjectInfo] = set()
        self._entries: dict[File, ObjectInfo] = {}
        self._planned: deque[list[File]] = deque()
        self._ahead = ReadAhead(self._read)
        self._note: str | None = None

    @property
    def waiting(self) -> int:
        return self._n_unsettled + sum(map(len, self._planned))

    def seconds_to_wait(self) -> float:
        usual = super().seconds_to_wait()
        return min(usual, self._settings.settle.total_seconds()) if self._n_unsettled else usual

    def next_files(self) -> list[File]:
        if not self._planned:
            self._plan(self._new_entries())
        return self._planned[0] if self._planned else []

    def read(self, files: Sequence[File]) -> Batch | None:
        is_finished = files[0].label(self._options) in self.finished
        is_last = len(self._planned) == 1 and not is_finished
        try:
            batch = gather(files, self._options, self._ahead.reading_of, is_last=is_last)
        except ChangedError:
            self._planned.clear()
            self._next_sweep = 0
            return None
        batch.replace_if_all_from({file for file in files if self._has_grown(self._entries[file])})
        batch.notes += filter(None, [self._note])
        return batch

    def taken(self, files: Sequence[File], refusals: Mapping[File, str]) -> None:
        self._planned.popleft()
        self._note = None
        for file in files:
            entry = self._entries[file]
            if file in refusals:
                self._refused.add(entry)
            else:
                self._mark(printable(entry.key), _bookmark(entry))

    def _new_entries(self) -> list[ObjectInfo]:
        is_sweep, began = time.monotonic() >= self._next_sweep, time.monotonic()
        found = self._listing.below() if is_sweep else self._frontier.listed(self._listing)
        listed = self._fetched(lambda: {entry.key: entry for entry in found})
        entries = [entry for entry in listed.values() if _is_data(entry)]
        if is_sweep:
            self._frontier = Frontier(self._options.date_order)
            for key in self._bookmarks.keys() - map(printable, listed) if listed else ():
                self._mark(key, None)
            polls = POLLS_BETWEEN_SWEEPS * self._settings.poll.total_seconds()
            pause = max(polls, (time.monotonic() - began) / _SHARE_OF_TIME_IN_SWEEPS)
            self._next_sweep = time.monotonic() + pause
        self._frontier.add(entry.key for entry in entries)
        markers = (self._file(key).dated_by for key in listed if key.endswith(SUCCESS))
        labels = (finished_by(marker, self._options.date_order) for marker in markers)
        self.finished = set(filter(None, labels))
        new = [e for e in entries if self._bookmarks.get(printable(e.key)) != _bookmark(e)]
        if is_sweep:
            self.n_passed = len(entries) - len(new)
        return self._settled([e for e in new if e not in self._refused and self._is_in_range(e)])

    def _settled(self, entries: list[ObjectInfo]) -> list[ObjectInfo]:
        """A file that may still be written waits, and so do the other parts of its snapshot."""
        now, settle = time.time(), self._settings.settle.total_seconds()
        is_in_place = self._listing.is_written_in_place
        fresh = (e for e in entries if is_in_place and abs(now - e.modified) < settle)
        labels = {self._label(entry) for entry in fresh}
        ready = [e for e in entries if not labels or self._label(e) not in labels]
        self._n_unsettled = len(entries) - len(ready)
        return ready

    def _plan(self, entries: list[ObjectInfo]) -> None:
        self._entries = {self._file(entry.key): entry for entry in entries}
        self._ahead, files = ReadAhead(self._read), list(self._entries)
        self._planned = deque(in_batches(files, self._options, self._start))
        self._note = note_on_parts(files, self._options)

    def _start(self, file: File) -> Start | None:
        """A bug in a reader is met again, and dealt with, when the file's turn comes."""
        try:
            return self._ahead.look_into(file)
        except BaseException as error:
            if not is_caused_by_the_work(error):
                raise
            return None

    def _read(self, file: File) -> Reading:
        entry = self._entries[file]
        limits.check_size(entry.size, self._options, Report(str(file)))
        with ExitStack() as stack, not_blaming(file):
            stream = self._fetched(lambda: stack.enter_context(self._listing.opened(entry)))
            return read(stream, self._options, name=str(file), dated_by=file.dated_by)

    def _fetched(self, call: Callable[[], Answer]) -> Answer:
        try:
            return self._patiently(call)
        except InputError:
            raise
        except self._listing.errors as error:
            raise self._failure(cause_of(error)) from None

    def _file(self, key: str) -> File:
        path = Path(self._listing.root, key)
        dated_by = dating_part(path, self._listing.root if key else None)
        return File(path, dated_by, f"{self.name}/{key}" if key else self.name)

    def _label(self, entry: ObjectInfo) -> str:
        return self._file(entry.key).label(self._options)

    def _is_in_range(self, entry: ObjectInfo) -> bool:
        """By the date in its path, or else by when it was written."""
        if not (self._since or self._until):
            return True
        label = self._label(entry)
        written = datetime.fromtimestamp(entry.modified, UTC)
        moment = parse_moment(label, self._zone) if label_time(label) else written
        return moment >= (self._since or moment) and not (self._until and moment >= self._until)

    def _has_grown(self, entry: ObjectInfo) -> bool:
        before = self._bookmarks.get(printable(entry.key))
        return before is not None and int(before.partition(" ")[0]) < entry.size


def _bookmark(entry: ObjectInfo) -> str:
    return f"{entry.size} {entry.version}"


def _is_data(entry: ObjectInfo) -> bool:
    """Some tools stand an empty object in for each folder."""
    path = PurePath(entry.key)
    return bool(entry.size or path.suffix) and not any(map(is_skipped, path.parts))
