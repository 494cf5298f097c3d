"""`dynacd alerts`."""

from typing import get_args

import click

from dynacd_stream.alert import Alert, AlertState, Kind
from dynacd_stream.cli import options
from dynacd_stream.cli.output import format_flag, limit_flag, print_rows, row_limit
from dynacd_stream.store import alerts as stored

_TABLE_COLUMNS = ("id", "kind", "source", "target", "snapshot", "score", "state", "reason")
_COLUMNS = (*_TABLE_COLUMNS, "q", "misfit")


@click.group()
def alerts() -> None:
    """List, acknowledge, silence and redeliver alerts."""


@alerts.command("list")
@click.option(
    "--state",
    type=click.Choice(get_args(AlertState)),
    help="Only alerts in this state. The baseline is listed only when asked for.",
)
@click.option("--kind", type=click.Choice(get_args(Kind)), help="Only alerts of this kind.")
@click.option("--node", help="Only alerts about this node.")
@click.option("--snapshot", help="Only alerts raised by this snapshot.")
@format_flag
@limit_flag
def list_alerts(output_format: str, limit: int | None, **filters: str | None) -> None:
    """List alerts, newest first.

    \b
    dynacd alerts list --state firing
    """
    which = stored.Filter(**filters)
    with options.open_monitor().reading() as (connection, network):
        total = stored.count(connection, network, which)
        found = stored.listing(connection, network, which, row_limit(output_format, limit))
        rows = map(Alert.to_dict, found)
        print_rows(
            rows, _COLUMNS, output_format, total=total, limit=limit, table_columns=_TABLE_COLUMNS
        )
