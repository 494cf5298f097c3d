"""Tells an adjacency matrix from an edge list."""

from collections.abc import Sequence

from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import SAMPLE_ROWS
from dynacd_stream.readers.vocabulary import NUMBER, is_unset

Cells = Sequence[Sequence[str]]


def refuse_matrix(header: Sequence[str] | None, rows: Cells, report: Report) -> None:
    if header is None and rows and list(rows[0]) == list(map(str, range(len(rows) - 1))):
        rows = rows[1:]  # The header that pandas writes for unnamed columns.
    if rows and _is_matrix(header, rows):
        raise report.error(
            f"rows such as {quoted(' '.join(rows[0]))} look like a matrix, with a column for each "
            "node. Write one row for each edge, under the header source,target"
        )


def _is_matrix(header: Sequence[str] | None, rows: Cells) -> bool:
    width, labels = len(rows[0]), [row[0] for row in rows]
    if width < 3 or len(rows) < 2 or any(len(row) != width for row in rows):
        return False
    if (body := _numbers([row[1:] for row in rows])) is None:
        return False
    if header and len(set(labels)) == len(labels) and set(labels) <= set(header):
        return True
    whole = _numbers(rows)
    if whole is not None and _is_square(whole):
        return True
    if width > 3 and _is_square(body):
        return True
    # Two sets of nodes: each row has a name of its own, then only zeros and ones.
    is_labelled = whole is None and len(set(labels)) == len(labels)
    cells = {cell for row in (body if is_labelled else whole or [[2.0]]) for cell in row}
    return width > 3 and cells == {0, 1}


def _numbers(rows: Cells) -> list[list[float]] | None:
    if not all(is_unset(cell) or NUMBER.fullmatch(cell) for row in rows for cell in row):
        return None
    return [[0.0 if is_unset(c) else float(c.replace(",", ".")) for c in row] for row in rows]


def _is_square(cells: list[list[float]]) -> bool:
    """An edge list may have as many rows as columns too, but hardly an empty diagonal."""
    size, width = len(cells), len(cells[0])
    if size != width and not SAMPLE_ROWS - 1 <= size < width:
        return False
    span = range(size)
    return (
        not any(cells[i][i] for i in span)
        or all(cell in (0, 1) for row in cells for cell in row)
        or (
            all(cells[i][j] == cells[j][i] for i in span for j in span)
            and (size > 3 or len({cells[i][i] for i in span}) == 1)
        )
    )
