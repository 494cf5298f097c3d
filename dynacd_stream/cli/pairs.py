"""`dynacd pairs`."""

from typing import get_args

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import (
    ENDS,
    format_flag,
    limit_flag,
    print_rows,
    row_limit,
    with_labels,
)
from dynacd_stream.core.alert import PairOrder
from dynacd_stream.monitor.labelling import checked_labels


@click.command()
@click.option(
    "--by",
    type=click.Choice(get_args(PairOrder)),
    default="q",
    help="The score to sort by. recent is misfit, fading with a pair's age. [default: q]",
)
@click.option("--node", help="Only this node's pairs.")
@format_flag
@limit_flag
def pairs(by: PairOrder, node: str | None, output_format: str, limit: int | None) -> None:
    """List every pair that was ever linked, with its scores as of the snapshot in scored_at.

    \b
    dynacd pairs --by recent
    dynacd pairs --format csv > pairs.csv
    """
    from dynacd_stream.store import pairs as stored

    monitor = options.open_monitor()
    table = checked_labels(monitor.settings)
    node = node and monitor.node_named(node)
    with monitor.reading() as (connection, network):
        total = stored.count(connection, network.id, node) if output_format == "table" else 0
        rows = stored.listing(connection, network.id, by, node, row_limit(output_format, limit))
        columns = stored.COLUMNS
        print_rows(
            with_labels(rows, ENDS, table, output_format) if table else rows,
            [*columns, *ENDS.values()] if table else columns,
            output_format,
            total=total,
            limit=limit,
            table_columns=[*columns[:7], "weight"],
        )
