"""The folder in which dumps arrive: which is next, and where it goes afterwards."""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

from dynacd_stream.core.labels import in_order
from dynacd_stream.core.text import printable
from dynacd_stream.service.logs import Log

DONE, FAILED, REASON_SUFFIX = "done", "failed", ".reason.txt"
PATIENCE_SECONDS = 600
RETRY_MOVE_SECONDS = 60

_IGNORED = re.compile(
    r"^[.~]|~$|^#.*#$|^(_success|thumbs\.db|desktop\.ini)$|\.reason\.txt$"
    r"|\.(tmp|temp|part|partial|filepart|download|crdownload|incomplete|inprogress|uploading"
    r"|_copying_|aria2|swp|lock)$",
    re.IGNORECASE,
)
# A buffered writer that pauses leaves a whole number of blocks, often none. Few dumps end so.
_BLOCK_BYTES = 4096
_SETTLES_FOR_WHOLE_BLOCKS = 5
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


class _Unmovable(NamedTuple):
    dump: Dump
    reason: str | None
    retry_at: float


class Inbox:
    """Never deletes or overwrites a user's file."""

    def __init__(
        self,
        folder: Path,
        settle: float,
        date_order: str | None,
        log: Log,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.folder = folder
        self._settle, self._date_order, self._log, self._clock = settle, date_order, log, clock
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

    def file_away(self, dump: Dump, reason: str | None = None) -> None:
        """Move to done/, or with a reason to failed/. A file that has changed since stays."""
        name = dump.path.name
        known = self._unmovable.pop(name, None)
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
        now, present = self._clock(), {dump.path.name: dump for dump in self._dumps()}
        self._unmovable = {n: u for n, u in self._unmovable.items() if present.get(n) == u.dump}
        names = present.keys() - self._unmovable.keys()
        order = [name for name in self._waiting if name in names]
        if len(order) < len(names):
            order = [path.name for path in in_order(names, self._date_order)]
        self._waiting = {
            name: self._waiting.get(name) or _Sighting(present[name], now, now) for name in order
        }
        for name, sighting in self._waiting.items():
            if sighting.dump != present[name]:
                sighting.dump, sighting.changed = present[name], now

    def _dumps(self) -> Iterator[Dump]:
        with os.scandir(self.folder) as entries:
            for entry in entries:
                # A link that leads nowhere, or in a circle, is no file.
                with suppress(OSError):
                    if not _IGNORED.search(entry.name) and entry.is_file():
                        path = self.folder / entry.name
                        if version := Version.of(path):
                            yield Dump(path, version)
        # A folder that can be listed but not entered would pass for empty.
        os.stat(f"{self.folder}/.")  # noqa: PTH116

    def _is_settled(self, sighting: _Sighting) -> bool:
        whole_blocks = sighting.dump.version.size % _BLOCK_BYTES == 0
        needed = self._settle * (_SETTLES_FOR_WHOLE_BLOCKS if whole_blocks else 1)
        return self._clock() - sighting.changed >= needed

    def _is_overdue(self, sighting: _Sighting) -> bool:
        return sighting.changed - sighting.arrived > PATIENCE_SECONDS

    def _retry_moves(self) -> None:
        for dump, reason, retry_at in list(self._unmovable.values()):
            if retry_at <= self._clock():
                self.file_away(dump, reason)

    def _move(self, dump: Dump, reason: str | None) -> None:
        folder = self.folder / (DONE if reason is None else FAILED)
        folder.mkdir(exist_ok=True)
        target = _free_path(folder, dump.path.name)
        if reason is not None:
            lines = "".join(f"{printable(line)}\n" for line in reason.split("\n"))
            write_anew(target.with_name(target.name + REASON_SUFFIX), lines)
        dump.path.rename(target)
        # It may have been replaced in the instant since it was checked.
        if not target.is_symlink() and Version.of(target) not in (dump.version, None):
            target.rename(_free_path(self.folder, dump.path.name))


def write_anew(path: Path, text: str) -> None:
    """Whoever feeds the inbox can leave a link in it, which must not be written through."""
    path.unlink(missing_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _free_path(folder: Path, name: str) -> Path:
    """The name itself, or else the first of name.1, name.2, ... that is not taken."""
    while len(os.fsencode(name)) > _LONGEST_NAME_BYTES:
        name = name[:-1]
    paths = (folder / (f"{name}.{number}" if number else name) for number in count())
    return next(path for path in paths if not os.path.lexists(path))
