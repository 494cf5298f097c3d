"""`dynacd communities`."""

from collections.abc import Sequence
from pathlib import Path

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import NODE, Row, format_flag, limit_flag, print_rows, with_labels
from dynacd_stream.monitor.labelling import checked_labels


@click.command()
@click.option("--members", is_flag=True, help="List each node with its main community instead.")
@options.saved_fit_flag
@format_flag
@limit_flag
def communities(
    members: bool, saved_fit: Path | None, output_format: str, limit: int | None
) -> None:
    """List the communities and their leading nodes.

    \b
    dynacd communities --members --format csv
    """
    network = options.fitted_network(saved_fit)
    table = checked_labels(options.settings_from().current)
    rows: Sequence[Row]
    if members:
        rows, columns = network.member_rows(), ["node", "community", "share"]
        if table:
            rows = list(with_labels(rows, NODE, table, output_format))
            columns += NODE.values() if output_format != "table" else []
    else:
        rows, columns = network.community_rows(), ["community", "nodes", "link_share", "leaders"]
        limit = limit or len(rows)
        for row in rows if output_format == "table" else ():
            row["leaders"][:] = [table.of(name).beside(str(name), 1) for name in row["leaders"]]
    print_rows(rows, columns, output_format, total=len(rows), limit=limit)
