"""`dynacd db`."""

from contextlib import closing
from pathlib import Path

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import say
from dynacd_stream.core.errors import StoreError
from dynacd_stream.core.text import counted, printable
from dynacd_stream.monitor import Monitor
from dynacd_stream.settings import load_settings
from dynacd_stream.store import backup as backups
from dynacd_stream.store import migrate, networks
from dynacd_stream.store.database import REVISIONS, Database


@click.group()
def db() -> None:
    """Upgrade, check, back up and restore the store, with all of its networks."""


@db.command()
def upgrade() -> None:
    """Bring the store to this release's format, or create it.

    \b
    dynacd --db postgresql://dynacd@localhost/dynacd db upgrade
    """
    database = _open_database()
    before = database.revision()
    migrate.upgrade(database)
    verb = {None: "was created with", REVISIONS[-1]: "already has"}.get(before, "now has")
    say(f"{database} {verb} format {REVISIONS[-1]}.")


@db.command()
@options.setting_flags("scheduler")
def check(scheduler: str | None) -> None:
    """Recount every network from its snapshots, and compare with the cached counts.

    \b
    dynacd db check
    """
    database, damaged = _open_database(scheduler=scheduler), 0
    with database.reading() as connection:
        names = networks.names(connection)
    url = database.url.render_as_string(hide_password=False)
    for name in names:
        with Monitor(url, name, scheduler=_scheduler_of(name, scheduler)) as monitor:
            problems = monitor.check()
        damaged += bool(problems)
        for finding in problems or ["ok"]:
            click.echo(printable(f"{name}: {finding}"))
    if damaged:
        raise StoreError(f"{counted(damaged, 'network')} failed the check")


@db.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
def backup(file: Path) -> None:
    """Copy the store, as of one moment, into a new SQLite file. The daemon may keep running.

    \b
    dynacd db backup monday.db
    """
    backups.back_up(_open_database(), file)
    say(f"Wrote {file}.")


@db.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
def restore(file: Path) -> None:
    """Fill an empty store, on SQLite or PostgreSQL, from a backup.

    \b
    dynacd --db postgresql://dynacd@localhost/dynacd db restore monday.db
    """
    database = _open_database()
    backups.restore(file, database)
    say(f"Restored {file} into {database}.")


def _scheduler_of(network: str, flag: str | None) -> str | None:
    """A stored network need not have a section in the config file."""
    config = click.get_current_context().find_root().params["config"]
    settings = load_settings(config, network=network, scheduler=flag, is_stored=lambda _: True)
    return settings.current.scheduler


def _open_database(**flags: str | None) -> Database:
    database = Database(options.settings_from(**flags).service.db.get_secret_value())
    return click.get_current_context().with_resource(closing(database))
