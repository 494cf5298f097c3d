"""The folder in which dumps arrive: which is next, and where it goes afterwards."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path, PurePath
from typing import NamedTuple

from dynacd_stream.core.labels import dates_in_name, order_key
from dynacd_stream.core.log import Log
from dynacd_stream.core.paths import (
    SUCCESS,
    finished_by,
    is_skipped,
    label_of_path,
    may_lead_to_a_date,
    place_of,
)
from dynacd_stream.core.text import printable
from dynacd_stream.settings import ReadOptions
from dynacd_stream.sources.filed import REASON_SUFFIX, Filed, write_anew

DONE, FAILED = "done", "failed"
PATIENCE_SECONDS = 600
RETRY_MOVE_SECONDS = 60

# A buffered writer that pauses leaves a whole number of blocks, often none. Few dumps end so.
_BLOCK_BYTES = 4096
_SETTLES_IF_UNFINISHED = 5
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04", b"PAR1")
_LONGEST_NAME_BYTES = 230


class Version(NamedTuple):
    """Changes whenever a file is written to or replaced."""

    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Version | None":
        try:
            status = path.stat()
        except FileNotFoundError:
            return None
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


class Dump(NamedTuple):
    """One version of a file in the inbox."""

    path: Path
    version: Version

    def is_unchanged(self) -> bool:
        return Version.of(self.path) == self.version


@dataclass
class _Sighting:
    dump: Dump
    arrived: float
    changed: float
    looks_unfinished: bool | None = None


class _Unmovable(NamedTuple):
    dump: Dump
    reason: str | None
    retry_at: float


class InboxFolder:
    """Never deletes or overwrites a user's file. Files are known by their paths inside it.

    Attributes:
        finished: The labels that a _SUCCESS vouched for at the last look.
    """

    def __init__(
        self,
        folder: Path,
        settle: float,
        options: ReadOptions,
        log: Log,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.folder = folder
        self._settle, self._options, self._log, self._clock = settle, options, log, clock
        self.finished: set[str] = set()
        self._unreadable: set[PurePath] = set()
        self._last: Dump | None = None
        self._filed = Filed(folder, (DONE, FAILED))
        self._waiting: dict[str, _Sighting] = {}
        self._unmovable: dict[str, _Unmovable] = {}

    @property
    def waiting(self) -> int:
        """How many files were waiting at the last look, less those that never settle."""
        return sum(not self._is_overdue(sighting) for sighting in self._waiting.values())

    @property
    def unmovable(self) -> int:
        return len(self._unmovable)

    def next_dump(self) -> Dump | None:
        """The first file in order, once it has settled. Later files wait for it, for a time."""
        self._retry_moves()
        self._look()
        for sighting in self._waiting.values():
            if self._is_settled(sighting):
                return sighting.dump
            if not self._is_overdue(sighting):
                break
        return None

    def ready(self) -> list[Dump]:
        """The files that may be taken now. Parts wait for each other, and logs for a moment."""
        first = self.next_dump()
        if first is None:
            return []
        busy = [
            name
            for name, sighting in self._waiting.items()
            if not (self._is_settled(sighting) or self._is_overdue(sighting))
        ]
        # A log's name does not say whether it is older than one that is still being copied.
        waited = self._clock() - self._waiting[self.name_of(first)].changed
        if busy and self._options.period and waited <= (1 + _SETTLES_IF_UNFINISHED) * self._settle:
            return []
        labels, dumps = set(map(self._label, busy)), []
        for name, sighting in self._waiting.items():
            if not self._options.period and self._label(name) in labels:
                break
            if self._is_settled(sighting):
                dumps.append(sighting.dump)
        return dumps

    def name_of(self, dump: Dump) -> str:
        return str(dump.path.relative_to(self.folder))

    def has_grown(self, dump: Dump) -> bool:
        """Whether a shorter version of this very file has been ingested."""
        return self._filed.has_grown(self.name_of(dump), dump.version.inode, dump.version.size)

    def leave(self, dump: Dump) -> None:
        """It was ingested but has changed since, so it stays."""
        self._filed.add(self.name_of(dump), None, dump.version.inode, dump.version.size)

    def file_away(self, dump: Dump, reason: str | None = None) -> None:
        """Move to done/, or with a reason to failed/. A file that has changed since stays."""
        name = self.name_of(dump)
        known, self._last = self._unmovable.pop(name, None), dump
        try:
            if dump.is_unchanged():
                self._waiting.pop(name, None)
                self._move(dump, reason)
        except OSError as error:
            self._unmovable[name] = _Unmovable(dump, reason, self._clock() + RETRY_MOVE_SECONDS)
            if known is None:
                cause = f"cannot be moved to {FAILED if reason else DONE}/: {error.strerror}"
                message = f"{dump.path} {cause}. It is passed over until it changes"
                self._log.warning("file_unmovable", message, file=name)

    def _look(self) -> None:
        for name in self._filed.bring_back_grown():
            message = f"{self.folder / name} has grown since it was taken, so it is read again"
            self._log.info("file_changed", message, file=name)
        self.finished = set(self._finished_at_the_top())
        now, present = self._clock(), dict(self._dumps(PurePath()))
        self._unmovable = {n: u for n, u in self._unmovable.items() if present.get(n) == u.dump}
        names = present.keys() - self._unmovable.keys()
        order = [name for name in self._waiting if name in names]
        if len(order) < len(names):
            order = sorted(names, key=lambda name: (order_key(self._label(name)), order_key(name)))
        self._waiting = {
            name: self._waiting.get(name) or _Sighting(present[name], now, now) for name in order
        }
        for name, sighting in self._waiting.items():
            if sighting.dump != present[name]:
                self._waiting[name] = _Sighting(present[name], sighting.arrived, now)

    def _finished_at_the_top(self) -> Iterator[str]:
        """A top-level _SUCCESS is never moved, so it applies only to files older than itself."""
        if (last := self._last) and last.path.parent == self.folder:
            with suppress(OSError):
                if (self.folder / SUCCESS).stat().st_mtime_ns >= last.version.modified:
                    yield self._label(last.path.name)

    def _label(self, name: str) -> str:
        return label_of_path(PurePath(name), self._options.date_order, self._options.merge)

    def _dumps(self, inside: PurePath) -> Iterator[tuple[str, Dump]]:
        """People stage files in other folders, so only dated ones are entered."""
        folder, order = self.folder / inside, self._options.date_order
        with os.scandir(folder) as entries:
            for entry in entries:
                name = inside / entry.name
                if is_skipped(entry.name):
                    self.finished.update(filter(None, [finished_by(name, order)]))
                elif entry.is_dir(follow_symlinks=False):
                    is_filed = name.parts[0] in (DONE, FAILED)
                    if not is_filed and may_lead_to_a_date(name.parts, order):
                        yield from self._dumps_if_readable(name)
                elif not inside.parts or dates_in_name(place_of(name, order).name):
                    # A link that leads nowhere, or in a circle, is no file.
                    with suppress(OSError):
                        if entry.is_file() and (version := Version.of(folder / entry.name)):
                            yield str(name), Dump(folder / entry.name, version)
        # A folder that can be listed but not entered would pass for empty.
        os.stat(f"{folder}/.")  # noqa: PTH116

    def _dumps_if_readable(self, inside: PurePath) -> Iterator[tuple[str, Dump]]:
        try:
            yield from self._dumps(inside)
        except FileNotFoundError:
            pass
        except PermissionError as error:
            if inside not in self._unreadable:
                self._unreadable.add(inside)
                self._log.error("inbox_failed", f"{self.folder / inside}: {error.strerror}")

    def _is_settled(self, sighting: _Sighting) -> bool:
        unchanged = self._clock() - sighting.changed
        if unchanged < self._settle:
            return False
        if sighting.looks_unfinished is None:
            sighting.looks_unfinished = _looks_unfinished(sighting.dump)
        return not sighting.looks_unfinished or unchanged >= _SETTLES_IF_UNFINISHED * self._settle

    def _is_overdue(self, sighting: _Sighting) -> bool:
        return sighting.changed - sighting.arrived > PATIENCE_SECONDS

    def _retry_moves(self) -> None:
        for dump, reason, retry_at in list(self._unmovable.values()):
            if retry_at <= self._clock():
                self.file_away(dump, reason)

    def _move(self, dump: Dump, reason: str | None) -> None:
        name, folder = self.name_of(dump), self.folder / (DONE if reason is None else FAILED)
        folder.mkdir(exist_ok=True)
        for part in PurePath(name).parent.parts:
            (folder := folder / part).mkdir(exist_ok=True)
            if folder.is_symlink():
                raise OSError(errno.ELOOP, "a link is in the way")
        target = _free_path(folder, dump.path.name)
        if reason is not None:
            lines = "".join(f"{printable(line)}\n" for line in reason.split("\n"))
            write_anew(target.with_name(target.name + REASON_SUFFIX), lines)
        dump.path.rename(target)
        # It may have been replaced in the instant since it was checked.
        if not target.is_symlink() and Version.of(target) not in (dump.version, None):
            target.rename(_free_path(dump.path.parent, dump.path.name))
        else:
            self._filed.add(name, target, dump.version.inode, dump.version.size)


def _looks_unfinished(dump: Dump) -> bool:
    """It ends on a whole block, or is text that stops inside a line."""
    if dump.version.size % _BLOCK_BYTES == 0:
        return True
    try:
        with dump.path.open("rb") as file:
            is_packed = file.read(8).startswith(_PACKED)
            file.seek(dump.version.size - 1)
            return not is_packed and file.read(1) not in b"\n\r\0]}"
    except OSError:
        return False


def _free_path(folder: Path, name: str) -> Path:
    """The name itself, or else the first of name.1, name.2, ... that is not taken."""
    while len(os.fsencode(name)) > _LONGEST_NAME_BYTES:
        name = name[:-1]
    paths = (folder / (f"{name}.{number}" if number else name) for number in count())
    return next(path for path in paths if not os.path.lexists(path))
