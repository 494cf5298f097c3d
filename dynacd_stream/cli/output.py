"""Data to stdout as a table, CSV or JSON; remarks and progress to stderr."""

import csv
import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from typing import Any

import click

from dynacd_stream.core.node_labels import Labels, LabelTable
from dynacd_stream.core.text import printable, spreadsheet_safe

Row = Mapping[str, Any]
TABLE_ROWS = 20
# For each column that names a node, the column of its labels.
NODE, ENDS = {"node": "labels"}, {"source": "source_labels", "target": "target_labels"}
_AMOUNTS = ("weight", "usual_partners")

format_flag = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="A table shows the top rows; CSV and JSON give them all.",
)
limit_flag = click.option(
    "-n", "--limit", type=click.IntRange(min=1), help="Show at most this many rows."
)


def say(message: str) -> None:
    click.echo(printable(message), file=sys.stderr)


def paragraph(text: str, indent: str = "") -> None:
    width = min(shutil.get_terminal_size().columns, 100) - len(indent)
    filled = textwrap.fill(printable(text), width, break_on_hyphens=False, break_long_words=False)
    click.echo(textwrap.indent(filled, indent))


def row_limit(output_format: str, limit: int | None) -> int | None:
    return limit or (TABLE_ROWS if output_format == "table" else None)


def print_rows(
    rows: Iterable[Row],
    columns: Sequence[str],
    output_format: str,
    *,
    total: int,
    limit: int | None = None,
    table_columns: Sequence[str] | None = None,
) -> None:
    """Print a listing of `total` rows. A table may show fewer columns."""
    rows = islice(rows, row_limit(output_format, limit))
    if output_format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_csv_cell(row[column]) for column in columns] for row in rows)
    elif output_format == "json":
        opening = "["
        for row in rows:
            sys.stdout.write(f"{opening}\n{to_json({column: row[column] for column in columns})}")
            opening = ","
        sys.stdout.write("[]\n" if opening == "[" else "\n]\n")
    else:
        shown = list(rows)
        print_table(shown, table_columns or columns)
        more = "; --limit, or --format csv, gives more" if len(shown) < total else ""
        click.echo(f"{len(shown):,} of {total:,} rows{more}")
    sys.stdout.flush()


def with_labels(
    rows: Iterable[Row], columns: dict[str, str], table: LabelTable, output_format: str
) -> Iterator[Row]:
    """A table has them beside the name, CSV as one text, and JSON as an object."""
    for row in rows:
        shown = dict(row)
        for node, column in columns.items():
            labels = table.of(row[node]) or Labels(row.get(column, ()))
            shown[column] = labels if output_format == "json" else str(labels)
            if output_format == "table":
                shown[node] = labels.beside(row[node], 1)
        yield shown


def print_table(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Only prose wraps: a name or an id that is cut in two cannot be copied."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if not rows:
        return
    cells = {column: [_table_cell(column, row[column]) for row in rows] for column in columns}
    table, needed = Table(box=None, pad_edge=False, header_style="bold"), 0
    for column in columns:
        numeric = all(isinstance(row[column], int | float | None) for row in rows)
        table.add_column(
            Text(column), justify="right" if numeric else "left", no_wrap=column != "reason"
        )
        needed += 2 + (40 if column == "reason" else max(map(cell_len, [column, *cells[column]])))
    for texts in zip(*cells.values(), strict=True):
        table.add_row(*map(Text, texts))
    console = Console()
    console.width = max(console.width if console.is_terminal else 10_000, needed)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        click.echo(line.rstrip())


def _table_cell(column: str, value: object) -> str:
    return amount(value) if column in _AMOUNTS and isinstance(value, float) else cell(value)


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def print_facts(facts: Mapping[str, object]) -> None:
    """Name and value, one to a line."""
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        click.echo(f"{name:{width}}  {cell(value)}".rstrip())


def cell(value: object) -> str:
    match value:
        case None:
            return ""
        case float():
            return f"{value:.3f}" if value == 0 or abs(value) >= 0.001 else f"{value:.1e}"
        case datetime():
            return value.isoformat(timespec="seconds")
        case list():
            return ", ".join(map(cell, value))
    return printable(value)


def to_json(value: object, indent: int | None = None) -> str:
    return json.dumps(value, indent=indent, default=cell)


def _csv_cell(value: object) -> object:
    if isinstance(value, datetime | list):
        value = cell(value)
    if isinstance(value, str):
        # CSV is for programs, which need names intact; a terminal would obey their escape codes.
        return spreadsheet_safe(printable(value) if sys.stdout.isatty() else value)
    return value


@contextmanager
def progress(title: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """On a terminal, show that work goes on. Call the result with `advance` or `detail`."""
    if not sys.stderr.isatty():
        yield lambda advance=1, detail="": None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    count = "{task.completed:,.0f}" + ("" if total is None else "/{task.total:,.0f}")
    columns = [TextColumn(title), BarColumn(), TextColumn(count), TimeElapsedColumn()]
    details = TextColumn("{task.description}", markup=False)
    console = Console(file=sys.stderr)
    with Progress(*columns, details, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda advance=1, detail="": bar.update(
            task, advance=advance, description=printable(detail)
        )
