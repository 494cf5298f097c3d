"""`dynacd nodes`."""

from pathlib import Path

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import (
    NODE,
    format_flag,
    limit_flag,
    print_rows,
    row_limit,
    with_labels,
)
from dynacd_stream.monitor.labelling import checked_labels


@click.command()
@options.saved_fit_flag
@format_flag
@limit_flag
def nodes(saved_fit: Path | None, output_format: str, limit: int | None) -> None:
    """List the nodes by their scores in the newest snapshot. A half is the cutoff for an alert.

    \b
    dynacd nodes
    dynacd nodes --format csv > nodes.csv
    """
    from dynacd_stream.explanation.node import COLUMNS

    table = checked_labels(options.settings_from().current)
    if saved_fit is None:
        monitor = options.open_monitor()
        rows = monitor.nodes(limit=row_limit(output_format, limit))
        total = len(monitor.checkpoint().names)
    else:
        from dynacd_stream.estimator import DynACD

        total = len(rows := DynACD.load(saved_fit).nodes())
    filled = [name for name in COLUMNS if any(row[name] is not None for row in rows)]
    columns = [*COLUMNS, *NODE.values()] if table else COLUMNS
    shown = with_labels(rows, NODE, table, output_format) if table else rows
    print_rows(shown, columns, output_format, total=total, limit=limit, table_columns=filled)
