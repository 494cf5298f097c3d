"""A backup is itself a SQLite store, so one copy routine also moves a store between databases."""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from dynacd_stream.core.errors import InputError
from dynacd_stream.store import migrate, networks
from dynacd_stream.store.database import REVISIONS, Database
from dynacd_stream.store.schema import metadata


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
        target.path.rename(file)


def restore(file: Path, target: Database) -> None:
    """All or nothing. A backup in an older format is upgraded on a copy."""
    with closing(_at(file)) as source:
        revision = source.revision()
        if revision is None:
            raise InputError(f"{file} is not a backup made by `dynacd db backup`")
        if revision == REVISIONS[-1]:
            migrate.create_if_missing(target)
            _copy(source, target)
            return
    with tempfile.TemporaryDirectory() as scratch:
        with closing(_at(Path(shutil.copy(file, scratch)))) as upgraded:
            migrate.upgrade(upgraded)
        restore(upgraded.path, target)


def _at(file: Path) -> Database:
    return Database(sa.URL.create("sqlite", database=str(file)))


def _copy(source: Database, target: Database) -> None:
    with source.reading() as reader, target.writing() as writer:
        if existing := networks.names(writer):
            raise InputError(
                f"{target} already holds networks ({', '.join(existing)}): use an empty store"
            )
        for table in metadata.sorted_tables:
            has_blobs = any(isinstance(column.type, sa.LargeBinary) for column in table.c)
            query = sa.select(table).execution_options(yield_per=1 if has_blobs else 20_000)
            for rows in reader.execute(query).partitions():
                writer.execute(sa.insert(table), [row._asdict() for row in rows])
            if not target.is_sqlite and (serial := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, serial.name)
                following = sa.func.coalesce(sa.func.max(serial), 0) + 1
                writer.execute(sa.select(sa.func.setval(sequence, following, False)))
