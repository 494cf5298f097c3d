"""The files that an inbox took last. A writer that still has one open may add to it."""

import json
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple

LEDGER, REASON_SUFFIX = ".dynacd-taken", ".reason.txt"
_REMEMBERED = 100


class _Taken(NamedTuple):
    """Paths are inside the inbox. `moved_to` is None for a file that is at `name`."""

    name: str
    moved_to: str | None
    inode: int
    size: int


class Filed:
    """Kept in the inbox, so that it outlasts the process. Losing it loses no data."""

    def __init__(self, inbox: Path, folders: Collection[str]) -> None:
        self._inbox, self._folders = inbox, folders

    def add(self, name: str, moved_to: Path | None, inode: int, size: int) -> None:
        place = str(moved_to.relative_to(self._inbox)) if moved_to else None
        others = [
            each
            for each in self._load()
            if each.inode != inode and (each.moved_to or each.name != name)
        ]
        newest = [*others, _Taken(name, place, inode, size)][-_REMEMBERED:]
        with suppress(OSError):
            write_anew(self._inbox / LEDGER, json.dumps(newest))

    def has_grown(self, name: str, inode: int, size: int) -> bool:
        return any(each[:3] == (name, None, inode) and each.size < size for each in self._load())

    def bring_back_grown(self) -> Iterator[str]:
        """Move them back to where they came, and give their names."""
        for each in self._load():
            if each.moved_to is None:
                continue
            with suppress(OSError):
                filed, home = self._inbox / each.moved_to, self._inbox / each.name
                status = filed.lstat()
                if status.st_ino != each.inode or status.st_size <= each.size:
                    continue
                if os.path.lexists(home) or not self._is_plainly_filed(each):
                    continue
                filed.rename(home)
                # What was refused is not in the store, so nothing of it may be overwritten.
                if not (reason := filed.with_name(filed.name + REASON_SUFFIX)).exists():
                    self.add(each.name, None, each.inode, each.size)
                reason.unlink(missing_ok=True)
                yield each.name

    def _is_plainly_filed(self, taken: _Taken) -> bool:
        """Whoever feeds the inbox can write the ledger, which must not lead out of the inbox."""
        name, place = PurePath(taken.name), PurePath(taken.moved_to or "")
        if place.parts[0] not in self._folders or place.parts[1:-1] != name.parts[:-1]:
            return False
        return ".." not in place.parts + name.parts and all(
            (base / name.parent).resolve() == base.resolve() / name.parent
            for base in (self._inbox, self._inbox / place.parts[0])
        )

    def _load(self) -> list[_Taken]:
        with suppress(OSError, ValueError, TypeError):
            if (ledger := self._inbox / LEDGER).is_file():
                return [
                    _Taken(str(name), str(place) if place else None, int(inode), int(size))
                    for name, place, inode, size in json.loads(ledger.read_bytes())
                ]
        return []


def write_anew(path: Path, text: str) -> None:
    """Whoever feeds the inbox can leave a link in it, which must not be written through."""
    path.unlink(missing_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
