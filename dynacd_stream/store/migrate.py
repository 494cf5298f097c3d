"""Create or upgrade a store with Alembic."""

import threading
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from dynacd_stream.errors import StoreError
from dynacd_stream.store.database import Database

# Alembic keeps the running migration in a global.
_ONE_AT_A_TIME = threading.Lock()
_MIGRATION_LOCK = 0x64796E616364


def alembic_config() -> Config:
    packaged = Path(__file__).parent / "revisions"
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def upgrade(database: Database) -> None:
    """All in one transaction, and safe when several processes start at once."""
    if database.is_sqlite and not database.path.parent.is_dir():
        raise StoreError(f"{database}: the folder {database.path.parent} does not exist")
    database.revision()
    with _ONE_AT_A_TIME, database.writing(verified=False) as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config = alembic_config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
