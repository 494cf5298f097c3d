"""`dynacd snapshots`."""

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.cli.output import format_flag, limit_flag, print_rows, row_limit, say
from dynacd_stream.monitor.health import SNAPSHOT_COLUMNS


@click.group()
def snapshots() -> None:
    """List, accept and retract snapshots."""


@snapshots.command("list")
@click.option("--all", "everything", is_flag=True, help="Include retracted snapshots.")
@format_flag
@limit_flag
def list_snapshots(everything: bool, output_format: str, limit: int | None) -> None:
    """List snapshots in their order; a table shows the newest.

    \b
    dynacd snapshots list --format csv
    """
    rows = options.open_monitor().snapshots(retracted=everything)
    newest = rows[-(row_limit(output_format, limit) or len(rows)) :]
    # The time of arrival differs from run to run, and would spoil a diff of two stores.
    columns = [column for column in SNAPSHOT_COLUMNS if column != "received_at"]
    print_rows(newest, columns, output_format, total=len(rows), limit=limit)


@snapshots.command()
@click.argument("labels", metavar="LABEL...", nargs=-1, required=True)
def accept(labels: tuple[str, ...]) -> None:
    """Apply a held or retracted snapshot, or close a period that is still open.

    \b
    dynacd snapshots accept 2024-03-04
    """
    settings = options.settings_from()
    with delivering(monitor := options.open_monitor(settings), settings):
        for label in labels:
            say(str(monitor.accept(label)))


@snapshots.command()
@click.argument("labels", metavar="LABEL...", nargs=-1, required=True)
def retract(labels: tuple[str, ...]) -> None:
    """Take a snapshot out of the history. It stays stored, and `accept` brings it back.

    \b
    dynacd snapshots retract 2024-03-04
    """
    settings = options.settings_from()
    with delivering(monitor := options.open_monitor(settings), settings):
        for label in labels:
            say(str(monitor.retract(label)))
