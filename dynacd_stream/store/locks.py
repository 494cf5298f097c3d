"""One writer for each network.

A network has two locks. A daemon holds the *owner* lock for as long as it serves the network, which
is what a standby waits for. Whoever changes the history holds the *writer* lock for one change,
so commands can take turns with a running daemon. Both go with the process that holds them.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from dynacd_stream.core.errors import BusyError
from dynacd_stream.store.advisory import Lock
from dynacd_stream.store.database import Database

_LONGEST_WAIT_SECONDS = 3600


class NetworkLocks:
    """Not for sharing by threads."""

    def __init__(self, database: Database, network_id: int) -> None:
        self._database, self._locks = database, database.locks
        self._owner, self._writer = Lock("owner", network_id), Lock("writer", network_id)

    def acquire_lease(self) -> bool:
        """Take the owner lock, or confirm that it is still held. Never waits."""
        return self._locks.holds(self._owner, self) or self._locks.acquire(self._owner, self)

    def release_lease(self) -> None:
        self._locks.release(self._owner, self)

    @contextmanager
    def writer(self, on_wait: Callable[[], None]) -> Iterator[None]:
        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        while not self._locks.acquire(self._writer, self):
            if time.monotonic() > deadline:
                raise BusyError("another process has been writing to this network for an hour")
            on_wait()
            time.sleep(0.02)
        try:
            yield
        finally:
            self._locks.release(self._writer, self)

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """A transaction that cannot commit once the writer lock is lost.

        If the loss goes unnoticed, the network's revision still keeps a second writer out.
        """
        with self._database.writing() as connection:
            yield connection
            if not self._locks.holds(self._writer, self, as_of_now=True):
                raise BusyError("the lock on this network was lost, so nothing was written")
