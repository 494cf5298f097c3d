"""A connection pool, with transactions whose failures read as plain sentences."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from dynacd_stream.core.errors import InputError, MissingExtraError, StoreError

# Every migration, oldest first. Listed here so that opening a store need not import Alembic.
REVISIONS = ("0001", "0002")
_BUSY_SECONDS = 120
# A peer that vanishes must not keep its locks, or a daemon waiting, for hours.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "client_encoding": "utf8",
}


class Database:
    """Nothing is opened or created until it is used."""

    def __init__(self, url: str | sa.URL) -> None:
        self.url = _parse(url) if isinstance(url, str) else url
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(self.url) if self.is_sqlite else _postgres_engine(self.url)
        self._verified = False

    def __str__(self) -> str:
        """Safe for logs: a password may also hide in the query."""
        return self.url.set(query={}).render_as_string(hide_password=True)

    @property
    def path(self) -> Path:
        return Path(self.url.database or "")

    def close(self) -> None:
        self.engine.dispose()

    def revision(self) -> str | None:
        """None when there is no store here yet. A store from a newer release is refused."""
        if self.is_sqlite and not self.path.exists():
            return None
        with self.translated(), self.engine.connect() as connection:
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
        with self.translated(), self.engine.connect() as connection:
            if not self.is_sqlite:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self, *, verified: bool = True) -> Iterator[sa.Connection]:
        """One transaction."""
        if verified:
            self.verify()
        with self.translated(), self.engine.connect() as connection:
            connection.execution_options(writes=True)
            with connection.begin():
                yield connection

    def reclaim(self) -> None:
        """Let PostgreSQL reuse the room of replaced blobs, which outrun its own vacuum."""
        if not self.is_sqlite:
            with self.translated(), self.engine.connect() as connection:
                connection.execution_options(isolation_level="AUTOCOMMIT")
                connection.exec_driver_sql("VACUUM (SKIP_LOCKED) parameters, pair_blocks")

    @contextmanager
    def translated(self) -> Iterator[None]:
        """The driver's own message only: SQLAlchemy's would add statements and their values."""
        try:
            yield
        except (sa.exc.SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error) as error:
            cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            raise StoreError(f"{self}: {cause}") from error


def _parse(text: str) -> sa.URL:
    advice = "use sqlite:///FILE or postgresql://USER@HOST/NAME"
    if "://" not in text and "=" not in text and "@" not in text and text:
        return sa.URL.create("sqlite", database=text)
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(f"the database URL is not understood: {advice}") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql")
    if url.get_backend_name() != "sqlite":
        raise InputError(f"{url.get_backend_name()} databases are not supported: {advice}")
    if url.database in (None, "", ":memory:"):
        raise InputError("SQLite needs a file here; DynACDDetector is the monitor in memory")
    return url


def _postgres_engine(url: sa.URL) -> sa.Engine:
    url = url.set(drivername="postgresql+psycopg", query={**_POSTGRES_DEFAULTS, **url.query})
    try:
        engine = sa.create_engine(url, pool_pre_ping=True, max_overflow=-1, hide_parameters=True)
    except ImportError:
        raise MissingExtraError("PostgreSQL", "postgres") from None

    @sa.event.listens_for(engine, "connect")
    def probe_from_the_server_too(connection: Any, _record: Any) -> None:
        for name in ("keepalives_idle", "keepalives_interval", "keepalives_count"):
            connection.execute(f"SET tcp_{name} = {_POSTGRES_DEFAULTS[name]}")
        connection.commit()

    return engine


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    # The driver's own transactions would leave reads and DDL outside, so they are begun by hand.
    arguments = {"timeout": _BUSY_SECONDS, "isolation_level": None}
    engine = sa.create_engine(url, connect_args=arguments, max_overflow=-1, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _record: Any) -> None:
        connection.executescript(
            "PRAGMA page_size = 16384; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
            "PRAGMA cache_size = -32768; PRAGMA journal_size_limit = 268435456;"
        )

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        if connection.get_execution_options().get("writes"):
            _use_wal(connection)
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
