"""PostgreSQL's advisory locks. One connection holds all of a process's, and they end with it."""

import threading
import time
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.errors import StoreError

_SCHEMA = sa.text(
    "SELECT coalesce(min(relnamespace::regnamespace::text), quote_ident(current_schema()), '') "
    "FROM pg_class WHERE oid = to_regclass('alembic_version')"
)
_TAKE = sa.text("SELECT pg_try_advisory_lock(:kind, :number)")
_RELEASE = sa.text("SELECT pg_advisory_unlock(:kind, :number)")
_PING = sa.text("SELECT 1")
_TRUSTED_SECONDS = 0.1


def schema_of(connection: sa.Connection) -> str:
    """Where the store is, or will be made."""
    return str(connection.scalar(_SCHEMA))


def key_of(schema: str, kind: str) -> int:
    """The first half of a lock's key. Locks span a database, which may hold several stores."""
    return zlib.crc32(f"dynacd\0{schema}\0{kind}".encode()) >> 1


class Lock(NamedTuple):
    kind: str
    number: int


class Session:
    """A connection outside the pool, with no transaction. Not for use by several threads."""

    def __init__(
        self, engine: sa.Engine, translated: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._engine, self._translated = engine, translated
        self._connection: sa.Connection | None = None
        self._schema = ""

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    def key(self, kind: str) -> int:
        self._connected()
        return key_of(self._schema, kind)

    def run(self, statement: sa.Executable, **values: Any) -> list[Any]:
        """After an error it is unknown which locks are held, so close the session to free all."""
        connection = self._connected()
        try:
            with self._translated():
                return list(connection.execute(statement, values))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.invalidate()
            connection.close()

    def _connected(self) -> sa.Connection:
        if self._connection is None:
            with self._translated():
                connection = self._engine.connect()
                connection.execution_options(isolation_level="AUTOCOMMIT")
                self._schema = schema_of(connection)
                connection.detach()
            self._connection = connection
        return self._connection


class AdvisoryLocks:
    """Safe across threads. A session may take its own lock twice, so `holder` tells who has it."""

    def __init__(self, session: Session) -> None:
        self._session, self._mutex = session, threading.Lock()
        self._holders: dict[Lock, object] = {}
        self._answered_at = 0.0

    def acquire(self, lock: Lock, holder: object) -> bool:
        """Never waits for another holder."""
        with self._mutex:
            self._confirm(_TRUSTED_SECONDS)
            if lock in self._holders or not self._run(_TAKE, lock):
                return False
            self._holders[lock] = holder
            return True

    def release(self, lock: Lock, holder: object) -> None:
        with self._mutex, suppress(StoreError):
            if self._holders.get(lock) is holder:
                del self._holders[lock]
                self._run(_RELEASE, lock)

    def holds(self, lock: Lock, holder: object, *, as_of_now: bool = False) -> bool:
        """The server is pinged at most every `_TRUSTED_SECONDS`, unless `as_of_now` is set."""
        with self._mutex:
            if self._holders.get(lock) is holder:
                self._confirm(0 if as_of_now else _TRUSTED_SECONDS)
            return self._holders.get(lock) is holder

    def close(self) -> None:
        with self._mutex:
            self._session.close()
            self._holders.clear()

    def _confirm(self, unless_within: float) -> None:
        if self._session.is_open and time.monotonic() - self._answered_at >= unless_within:
            with suppress(StoreError):
                self._run(_PING)

    def _run(self, statement: sa.TextClause, lock: Lock | None = None) -> bool:
        session = self._session
        try:
            key = {"kind": session.key(lock.kind), "number": lock.number} if lock else {}
            [[answer]] = session.run(statement, **key)
        except BaseException:
            self._holders.clear()
            raise
        self._answered_at = time.monotonic()
        return bool(answer)
