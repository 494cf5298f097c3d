"""One writer for each network.

A network has two locks. A daemon holds the *owner* lock for as long as it serves the network, which
is what a standby waits for. Whoever changes the history holds the *writer* lock for one change,
so commands can take turns with a running daemon. Both go with the process that holds them.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Literal, Protocol, get_args

import sqlalchemy as sa
from filelock import FileLock, Timeout

from dynacd_stream.core.errors import BusyError, StoreError
from dynacd_stream.store.advisory import Lock
from dynacd_stream.store.database import Database

Role = Literal["owner", "writer"]

_LONGEST_WAIT_SECONDS = 3600


class _Backend(Protocol):
    def acquire(self, role: Role) -> bool: ...
    def release(self, role: Role) -> None: ...
    def holds(self, role: Role) -> bool: ...
    def transaction(self) -> AbstractContextManager[sa.Connection]: ...


class NetworkLocks:
    """Not for sharing by threads."""

    def __init__(self, database: Database, network_id: int) -> None:
        kind = _FileLocks if database.is_sqlite else _AdvisoryLocks
        self._backend: _Backend = kind(database, network_id)

    def acquire_lease(self) -> bool:
        """Take the owner lock, or confirm that it is still held. Never waits."""
        return self._backend.holds("owner") or self._backend.acquire("owner")

    def release_lease(self) -> None:
        self._backend.release("owner")

    @contextmanager
    def writer(self, on_wait: Callable[[], None]) -> Iterator[None]:
        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        while not self._backend.acquire("writer"):
            if time.monotonic() > deadline:
                raise BusyError("another process has been writing to this network for an hour")
            on_wait()
            time.sleep(0.02)
        try:
            yield
        finally:
            self._backend.release("writer")

    def transaction(self) -> AbstractContextManager[sa.Connection]:
        """A transaction that cannot commit once the writer lock is lost."""
        return self._backend.transaction()


class _FileLocks:
    """Should a lock file be deleted, the network's revision still keeps a second writer out."""

    def __init__(self, database: Database, network_id: int) -> None:
        self._database = database
        stem = database.path.resolve()
        self._locks = {
            role: FileLock(f"{stem}.{network_id}.{role}.lock", thread_local=False)
            for role in get_args(Role)
        }

    def acquire(self, role: Role) -> bool:
        try:
            self._locks[role].acquire(blocking=False)
        except Timeout:
            return False
        except OSError as error:
            raise StoreError(f"{self._locks[role].lock_file}: {error.strerror}") from error
        return True

    def release(self, role: Role) -> None:
        self._locks[role].release(force=True)

    def holds(self, role: Role) -> bool:
        return self._locks[role].is_locked

    def transaction(self) -> AbstractContextManager[sa.Connection]:
        return self._database.writing()


class _AdvisoryLocks:
    """Should a lock be lost in the instant of a commit, the revision keeps a second writer out."""

    def __init__(self, database: Database, network_id: int) -> None:
        self._database, self._network_id = database, network_id
        self._locks = database.advisory_locks

    def acquire(self, role: Role) -> bool:
        return self._locks.acquire(Lock(role, self._network_id), self)

    def release(self, role: Role) -> None:
        self._locks.release(Lock(role, self._network_id), self)

    def holds(self, role: Role) -> bool:
        return self._locks.holds(Lock(role, self._network_id), self)

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        with self._database.writing() as connection:
            yield connection
            if not self._locks.holds(Lock("writer", self._network_id), self, as_of_now=True):
                raise BusyError("the lock on this network was lost, so nothing was written")
