"""Locks for SQLite, as files beside the store. They end with the process that holds them."""

import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from dynacd_stream.core.errors import StoreError
from dynacd_stream.store.advisory import Lock

if TYPE_CHECKING:
    from filelock import BaseFileLock


class FileLocks:
    """The same interface as `AdvisoryLocks`. Safe across threads."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._held: dict[tuple[Lock, object], BaseFileLock] = {}

    def acquire(self, lock: Lock, holder: object) -> bool:
        """Never waits for another holder."""
        from filelock import FileLock, Timeout  # Late, as commands that only read have no need.

        # A hook's name may hold anything, so it cannot be part of a file's name.
        kind = lock.kind if lock.kind.isalpha() else f"{zlib.crc32(lock.kind.encode()):08x}"
        file = FileLock(f"{self._store.resolve()}.{lock.number}.{kind}.lock", thread_local=False)
        try:
            file.acquire(blocking=False)
        except Timeout:
            return False
        except OSError as error:
            raise StoreError(f"{file.lock_file}: {error.strerror}") from error
        self._held[lock, holder] = file
        return True

    def release(self, lock: Lock, holder: object) -> None:
        if file := self._held.pop((lock, holder), None):
            file.release()

    def holds(self, lock: Lock, holder: object, *, as_of_now: bool = False) -> bool:
        return (lock, holder) in self._held

    def close(self) -> None:
        for lock, holder in list(self._held):
            self.release(lock, holder)
