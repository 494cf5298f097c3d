"""Listings with their nodes' labels."""

from collections.abc import Iterable, Iterator

from dynacd_stream.cli.output import Row
from dynacd_stream.core.node_labels import Labels, LabelTable

# For each column that names a node, the column of its labels.
NODE, ENDS = {"node": "labels"}, {"source": "source_labels", "target": "target_labels"}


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
