"""`dynacd communities`."""

from pathlib import Path

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import format_flag, limit_flag, print_rows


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
    if members:
        rows, columns = network.member_rows(), ["node", "community", "share"]
    else:
        rows, columns = network.community_rows(), ["community", "nodes", "link_share", "leaders"]
        limit = limit or len(rows)
    print_rows(rows, columns, output_format, total=len(rows), limit=limit)
