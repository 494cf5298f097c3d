"""Create or upgrade a store with Alembic, which is slow to import and so is imported late."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy as sa

from dynacd_stream.core.errors import StoreError
from dynacd_stream.store.advisory import key_of, schema_of
from dynacd_stream.store.database import REVISIONS, Database
from dynacd_stream.store.postgres import how_to_own_the_tables

if TYPE_CHECKING:
    from alembic.config import Config

# Alembic keeps the running migration in a global.
_ONE_AT_A_TIME = threading.Lock()


def alembic_config() -> "Config":
    from alembic.config import Config

    packaged = Path(__file__).parent / "revisions"
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def create_if_missing(database: Database) -> None:
    if database.revision() is None:
        upgrade(database)
    database.verify()


def upgrade(database: Database) -> None:
    """All in one transaction, and safe when several processes start at once."""
    from alembic import command

    if database.is_sqlite and not database.path.parent.is_dir():
        raise StoreError(f"{database}: the folder {database.path.parent} does not exist")
    is_outdated = database.revision() not in (None, REVISIONS[-1])
    with _ONE_AT_A_TIME, database.writing(verified=False) as connection:
        if not database.is_sqlite:
            if is_outdated and (advice := how_to_own_the_tables(connection)):
                raise StoreError(f"{database}: this role may not alter the tables: {advice}")
            key = key_of(schema_of(connection), "migration")
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key, 0)))
        config = alembic_config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
