"""A user's SELECT on a user's database, which is only ever read."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, time, tzinfo
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import polars as pl
import sqlalchemy as sa

from dynacd_stream.core.errors import InputError, MissingExtraError, SourceError
from dynacd_stream.readers.formats.records import column_of
from dynacd_stream.store import postgres, urls

ROWS_FETCHED = 20_000
_FETCHES_IN_A_BLOCK = 25
_SECRET_OPTION = re.compile(r"pass|pwd|secret|token|key|credential|connect$", re.IGNORECASE)


class Statement:
    """Each call opens a connection of its own. `failure` words the database's errors."""

    def __init__(
        self, url: str, sql: str, zone: tzinfo, failure: Callable[[object], SourceError]
    ) -> None:
        self._url, self._zone, self._failure = _parsed(url), zone, failure
        self.is_sqlite = self._url.get_backend_name() == "sqlite"
        self._is_postgres = self._url.get_backend_name() == "postgresql"
        self.shown, self.secrets = urls.shown(self._url), _secrets_in(self._url)
        # SQLAlchemy would not see the parameter in PostgreSQL's :start::date.
        self._text = sa.text(re.sub(r"(?<!:)(:start|:end)::", r"(\1)::", sql.rstrip("; \t\r\n")))
        self.has_bounds = {"start", "end"} <= self._text.compile().params.keys()
        self._engine = self._new_engine()

    def ping(self) -> None:
        with self._connection():
            pass

    def has_rows(self, start: datetime, end: datetime) -> bool:
        with self._result(start, end) as result:
            return result.fetchone() is not None

    @contextmanager
    def blocks(self, start: datetime, end: datetime) -> Iterator[Iterator[pl.DataFrame] | None]:
        """The rows, a block at a time. None if there are none."""
        with self._result(start, end) as result:
            blocks = _blocks(result)
            first = next(blocks, None)
            yield None if first is None else chain([first], blocks)

    def _new_engine(self) -> sa.Engine:
        arguments = {}
        if self._url.get_driver_name() == "psycopg":
            arguments = {k: v for k, v in postgres.CLIENT.items() if k not in self._url.query}
        try:
            return sa.create_engine(
                self._url, poolclass=sa.NullPool, hide_parameters=True, connect_args=arguments
            )
        except ImportError as error:
            if self._url.get_driver_name() == "psycopg":
                raise MissingExtraError("PostgreSQL", "postgres") from None
            raise InputError(f"{self.shown} needs its driver: pip install {error.name}") from None

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        is_path = self.is_sqlite and "uri" not in self._url.query
        if is_path and not Path(self._url.database or "").is_file():
            raise self._failure("there is no such file")  # SQLite would create it.
        try:
            with self._engine.connect() as connection:
                if self.is_sqlite:
                    connection.exec_driver_sql("PRAGMA query_only = ON")
                elif self._is_postgres:
                    connection.exec_driver_sql("SET TRANSACTION READ ONLY")
                    # This is the zone of the columns that have none, as it is in files.
                    zone = sa.func.set_config("TimeZone", _postgres_zone(self._zone), True)
                    connection.execute(sa.select(zone))
                yield connection
        except (sa.exc.SQLAlchemyError, self._engine.dialect.loaded_dbapi.Error) as error:
            cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            raise self._failure(cause) from None

    @contextmanager
    def _result(self, start: datetime, end: datetime) -> Iterator[sa.CursorResult[Any]]:
        bounds = {"start": self._bound(start), "end": self._bound(end)}
        with self._connection() as connection:
            connection.execution_options(stream_results=True, max_row_buffer=ROWS_FETCHED)
            with connection.execute(self._text, bounds) as result:
                yield result

    def _bound(self, moment: datetime) -> datetime | str:
        if self._is_postgres:
            return moment
        local = moment.astimezone(self._zone).replace(tzinfo=None)
        if not self.is_sqlite:
            return local
        # As text, a bare date sorts before every way to write a time of that day.
        return local.date().isoformat() if local.time() == time() else local.isoformat(" ")


def _parsed(url: str) -> sa.URL:
    """No message quotes the URL, as a mistake in it may have moved the password elsewhere."""
    if url.partition("?")[0].count("@") > 1:
        raise InputError("the source's URL has more than one @: write those in a password as %40")
    if re.match(r"postgres(ql)?://", url):
        return urls.parse(url)
    try:
        parsed = sa.make_url(url)
        parsed.get_dialect()
    except sa.exc.NoSuchModuleError:
        raise InputError(
            f"unknown kind of source {url.partition('://')[0]!r}: use s3://, gs://, az://, a "
            "folder, or the URL of a database whose SQLAlchemy dialect is installed"
        ) from None
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(
            "the source's URL is not understood: use DIALECT://USER@HOST/NAME"
        ) from None
    return parsed


def _secrets_in(url: sa.URL) -> list[str]:
    options = (own for name, own in url.normalized_query.items() if _SECRET_OPTION.search(name))
    plain = [url.password or "", *chain.from_iterable(options)]
    return [*plain, *(quote(secret, safe="") for secret in plain)]


def _postgres_zone(zone: tzinfo) -> str:
    """PostgreSQL reads a bare number as hours east of Greenwich."""
    if isinstance(zone, ZoneInfo):
        return zone.key
    offset = zone.utcoffset(None)
    return str(offset.total_seconds() / 3600) if offset else "UTC"


def _blocks(result: sa.CursorResult[Any]) -> Iterator[pl.DataFrame]:
    """Rows are packed a few at a time, as they take far more room as Python's objects."""
    names, fetched = _distinct(list(result.keys())), list[pl.DataFrame]()
    for rows in result.partitions(ROWS_FETCHED):
        columns = zip(names, zip(*rows, strict=True), strict=True)
        frame = pl.DataFrame({name: column_of(values) for name, values in columns})
        if len(fetched) == _FETCHES_IN_A_BLOCK:
            yield pl.concat(fetched, how="vertical_relaxed")
            fetched = []
        fetched.append(frame)
    if fetched:
        yield pl.concat(fetched, how="vertical_relaxed")


def _distinct(names: list[str]) -> list[str]:
    """SELECT a.name, b.name gives two columns of one name."""
    return [f"{name}_{at + 1}" if name in names[:at] else name for at, name in enumerate(names)]
