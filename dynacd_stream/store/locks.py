"""One writer for each network.

A network has two locks. A daemon holds the *owner* lock for as long as it serves the network, which
is what a standby waits for. Whoever changes the history holds the *writer* lock for one change,
so commands can take turns with a running daemon. Both go with the process that holds them.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Literal, Protocol

import sqlalchemy as sa
from filelock import FileLock, Timeout

from dynacd_stream.core.errors import BusyError, StoreError
from dynacd_stream.store.database import Database

Role = Literal["owner", "writer"]

_ADVISORY_CLASSES = {"owner": 0x64796E01, "writer": 0x64796E02}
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

    def own(self) -> bool:
        """Take the owner lock, or confirm that it is still held. Never waits."""
        return self._backend.holds("owner") or self._backend.acquire("owner")

    def disown(self) -> None:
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
            for role in _ADVISORY_CLASSES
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
    """The locks and the writes share one connection, so losing the one is losing the other."""

    def __init__(self, database: Database, network_id: int) -> None:
        self._database, self._network_id = database, network_id
        self._connection: sa.Connection | None = None
        self._held: set[Role] = set()

    def acquire(self, role: Role) -> bool:
        with self._session() as connection:
            call = sa.func.pg_try_advisory_lock(_ADVISORY_CLASSES[role], self._network_id)
            if connection.scalar(sa.select(call)):
                self._held.add(role)
        return role in self._held

    def release(self, role: Role) -> None:
        if role in self._held:
            with suppress(StoreError), self._session() as connection:
                call = sa.func.pg_advisory_unlock(_ADVISORY_CLASSES[role], self._network_id)
                connection.execute(sa.select(call))
                self._held.discard(role)

    def holds(self, role: Role) -> bool:
        if role in self._held:
            with suppress(StoreError), self._session() as connection:
                connection.execute(sa.select(1))
        return role in self._held

    def transaction(self) -> AbstractContextManager[sa.Connection]:
        if "writer" not in self._held:
            raise BusyError("the lock on this network was lost, so nothing was written")
        return self._session()

    @contextmanager
    def _session(self) -> Iterator[sa.Connection]:
        try:
            with self._database.translated():
                if self._connection is None:
                    self._connection = self._database.engine.connect()
                with self._connection.begin():
                    yield self._connection
        except StoreError:
            self._hang_up()
            raise
        if not self._held and self._connection is not None:
            self._connection.close()
            self._connection = None

    def _hang_up(self) -> None:
        """After a failure nobody knows what is still held, so make sure that nothing is."""
        if self._connection is not None:
            self._connection.invalidate()
            self._connection.close()
        self._connection = None
        self._held.clear()
