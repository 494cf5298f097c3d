"""A connection pool, with transactions whose failures read as plain sentences."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from dynacd_stream.core.errors import DynacdError, RejectedError, StoreError
from dynacd_stream.store import postgres, urls
from dynacd_stream.store.advisory import AdvisoryLocks, Session
from dynacd_stream.store.file_locks import FileLocks
from dynacd_stream.store.sql import driver

# Every migration, oldest first. Listed here so that opening a store need not import Alembic.
REVISIONS = ("0001", "0002", "0003")
_BUSY_SECONDS = 120
_NO_VACUUM = "this role may not vacuum the tables, so replaced rows wait for autovacuum: %s"

_log = logging.getLogger("dynacd_stream.store")


class Database:
    """Nothing is opened or created until it is used. Safe across threads."""

    def __init__(self, url: str | sa.URL) -> None:
        self.url = urls.parse(url) if isinstance(url, str) else url
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._pool = None if self.is_sqlite else postgres.Pool(self.url, str(self))
        self.engine = self._pool.engine if self._pool else _sqlite_engine(self.url)
        self.locks = FileLocks(self.path) if self.is_sqlite else AdvisoryLocks(self.session())
        self._verified = self._has_warned = False
        self._reclaiming: threading.Thread | None = None

    def __str__(self) -> str:
        """Safe for logs."""
        return urls.shown(self.url)

    @property
    def path(self) -> Path:
        return Path(self.url.database or "")

    def close(self) -> None:
        if self._reclaiming:
            self._reclaiming.join()
        self.locks.close()
        self.engine.dispose()

    def session(self) -> Session:
        return Session(self.engine, self.translated)

    def revision(self) -> str | None:
        """None when there is no store here yet. A store from a newer release is refused."""
        if self.is_sqlite and not self.path.exists():
            return None
        with self._connection() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            found: str | None = connection.scalar(
                sa.text("SELECT version_num FROM alembic_version")
            )
        if found is not None and found not in REVISIONS:
            raise StoreError(
                f"{self} has format {found}, from a newer release of dynacd-stream or from "
                f"another program; this release knows up to {REVISIONS[-1]}. It was left untouched"
            )
        return found

    def verify(self) -> None:
        if self._verified:
            return
        found = self.revision()
        if found is None:
            raise StoreError(f"there is no store at {self} yet: `dynacd ingest FILE` makes one")
        if found != REVISIONS[-1]:
            raise StoreError(f"{self} has the older format {found}: run `dynacd db upgrade`")
        self._verified = True

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent view, which never waits for a writer."""
        self.verify()
        with self._connection() as connection:
            if not self.is_sqlite:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self, *, verified: bool = True) -> Iterator[sa.Connection]:
        """One transaction."""
        if verified:
            self.verify()
        with self._connection() as connection:
            connection.execution_options(writes=True)
            with connection.begin():
                yield connection

    def put_off_reclaiming(self, connection: sa.Connection) -> None:
        """Skip SQLite's WAL checkpoint for this large transaction. Call `reclaim` afterwards."""
        if self.is_sqlite:
            connection.exec_driver_sql("PRAGMA wal_autocheckpoint = 0").close()

    def reclaim(self) -> None:
        """In the background, free the room of SQLite's log, or of PostgreSQL's replaced blobs.

        PostgreSQL's autovacuum cannot keep up with those blobs. This never blocks a writer.
        """
        if not (self._reclaiming and self._reclaiming.is_alive()):
            reclaiming = threading.Thread(target=self._reclaim, name="dynacd-reclaim")
            reclaiming.start()
            self._reclaiming = reclaiming

    def _reclaim(self) -> None:
        try:
            with self._connection() as connection:
                if self.is_sqlite:
                    driver(connection).execute("PRAGMA wal_checkpoint").close()
                elif not postgres.vacuum(connection):
                    advice = postgres.how_to_own_the_tables(connection)
                    if advice and not self._has_warned:
                        self._has_warned = True
                        _log.warning(_NO_VACUUM, advice, extra={"action": "vacuum_skipped"})
        except DynacdError as error:
            _log.warning("could not reclaim disk, which the next snapshot tries again: %s", error)

    @contextmanager
    def translated(self) -> Iterator[None]:
        """The driver's own message only: SQLAlchemy's would add statements and their values."""
        try:
            yield
        except (sa.exc.SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error) as error:
            cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            if self._is_about_the_rows(error):
                raise RejectedError(f"the database refused a value: {cause}") from error
            if remedy := postgres.remedy(self.url, error, cause):
                cause += f". {remedy}"
            raise StoreError(f"{self}: {cause}") from error

    def _is_about_the_rows(self, error: Exception) -> bool:
        dbapi, original = self.engine.dialect.loaded_dbapi, getattr(error, "orig", error)
        if not isinstance(original, dbapi.Error):
            # A value could not even be converted for the driver.
            return isinstance(error, sa.exc.StatementError)
        is_too_large = getattr(original, "sqlstate", None) == postgres.LIMIT_EXCEEDED
        return is_too_large or isinstance(original, (dbapi.IntegrityError, dbapi.DataError))

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        turn = self._pool.turn() if self._pool else nullcontext()
        with turn, self.translated(), self.engine.connect() as connection:
            yield connection


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    # The driver's own transactions would leave reads and DDL outside, so they are begun by hand.
    arguments = {"timeout": _BUSY_SECONDS, "isolation_level": None}
    engine = sa.create_engine(url, connect_args=arguments, max_overflow=-1, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _record: Any) -> None:
        connection.executescript(
            "PRAGMA page_size = 16384; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
            "PRAGMA cache_size = -32768; PRAGMA journal_size_limit = 268435456;"
            # Some builds write zeros over every replaced blob, which doubles what is written.
            "PRAGMA secure_delete = FAST;"
        )

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        if connection.get_execution_options().get("writes"):
            _use_wal(connection)
            connection.exec_driver_sql("PRAGMA wal_autocheckpoint = 1000").close()
            # Taking the write lock at once waits its turn; upgrading to it later would fail.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql("BEGIN")

    return engine


def _use_wal(connection: sa.Connection) -> None:
    """Only writers do this, so that looking at a file never changes it."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").close()
        except sa.exc.OperationalError as error:
            # SQLite does not wait by itself when two processes switch a new file at once.
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
        else:
            return
