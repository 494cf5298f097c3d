"""A backup is itself a SQLite store, so one copy routine also moves a store between databases."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from dynacd_stream.core.errors import InputError
from dynacd_stream.store import migrate, networks
from dynacd_stream.store.database import REVISIONS, Database
from dynacd_stream.store.schema import metadata
from dynacd_stream.store.sql import blob


def back_up(source: Database, file: Path) -> None:
    """The file appears only once it is whole."""
    if file.exists():
        raise InputError(f"{file} exists already, and a backup overwrites nothing")
    if not file.parent.is_dir():
        raise InputError(f"{file}: the folder {file.parent} does not exist")
    source.verify()
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".dynacd-backup-") as scratch:
        with closing(_at(Path(scratch, "store.db"))) as target:
            migrate.create_if_missing(target)
            _copy(source, target)
        # In WAL mode, even reading it would need a folder that can be written to.
        with target.translated(), closing(sqlite3.connect(target.path)) as connection:
            connection.execute("PRAGMA journal_mode = DELETE")
        target.path.rename(file)


def restore(file: Path, target: Database) -> None:
    """All or nothing. The backup and its folder are only read."""
    if not file.is_file():
        raise InputError(f"{file} is not a backup made by `dynacd db backup`: it does not exist")
    with ExitStack() as stack:
        source = stack.enter_context(closing(_at(file)))
        if _is_in_wal_mode(file) or source.revision() not in (None, REVISIONS[-1]):
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="dynacd-restore-"))
            for each in filter(Path.exists, (file, Path(f"{file}-wal"))):
                shutil.copyfile(each, Path(scratch, each.name))
            source = stack.enter_context(closing(_at(Path(scratch, file.name))))
        if (revision := source.revision()) is None:
            raise InputError(f"{file} is not a backup made by `dynacd db backup`")
        if revision != REVISIONS[-1]:
            migrate.upgrade(source)
        migrate.create_if_missing(target)
        _copy(source, target)


def _is_in_wal_mode(file: Path) -> bool:
    """As the backups of earlier releases are."""
    with file.open("rb") as opened:
        return opened.read(20)[18:] == b"\2\2"


def _at(file: Path) -> Database:
    return Database(sa.URL.create("sqlite", database=str(file)))


def _copy(source: Database, target: Database) -> None:
    with source.reading() as reader, target.writing() as writer:
        if existing := networks.names(writer):
            raise InputError(
                f"{target} already holds networks ({', '.join(existing)}): use an empty store"
            )
        for table in metadata.sorted_tables:
            for rows in _rows(reader, table):
                writer.execute(sa.insert(table), rows)
            if not target.is_sqlite and (serial := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, serial.name)
                following = sa.func.coalesce(sa.func.max(serial), 0) + 1
                writer.execute(sa.select(sa.func.setval(sequence, following, False)))


def _rows(connection: sa.Connection, table: sa.Table) -> Iterator[list[dict[str, Any]]]:
    """In batches, or one by one where they hold blobs."""
    blobs = [column for column in table.c if isinstance(column.type, sa.LargeBinary)]
    query = sa.select(*(column for column in table.c if column not in blobs))
    for batch in connection.execute(query.execution_options(yield_per=20_000)).partitions():
        rows = [row._asdict() for row in batch]
        if not blobs:
            yield rows
            continue
        for row in rows:
            own = [key == row[key.name] for key in table.primary_key]
            yield [row | {c.name: blob(connection, sa.select(c).where(*own)) for c in blobs}]
