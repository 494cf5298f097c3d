"""What a snapshot's rows said of each edge, beside its weight: when, how often, in what context."""

import hashlib
import io
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.keys import each_edge_key, renumbered_edges
from dynacd_stream.core.reduced import Rows

# For each edge and context column, the values with the most rows are kept.
VALUES_KEPT = 5
# Stored in groups of this many rows, so that looking up a few edges decodes only their groups.
_ROWS_IN_A_GROUP = 100_000
_SUMS = pl.col("rows").sum(), pl.col("first").min(), pl.col("last").max()


class EdgeDetails(NamedTuple):
    """Two tables as Parquet, sorted by `edge`, which is a key in node ids. Stores hold these bytes.

    `first` and `last` are Unix times, and null where the rows have none.

    Attributes:
        totals: `edge`, `rows`, `first` and `last`.
        context: The same for each `column` and `value` of an edge; None without context.
    """

    totals: bytes
    context: bytes | None

    def totals_of(self, edges: Ints | None = None) -> pl.DataFrame:
        return _decoded(self.totals, edges)

    def context_of(self, edges: Ints | None = None) -> pl.DataFrame | None:
        return None if self.context is None else _decoded(self.context, edges)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.totals + (self.context or b"")).hexdigest()


class NumberedDetails(NamedTuple):
    """The same, with edges as a window numbers their ends. `ids` holds the id of each number."""

    stored: EdgeDetails
    ids: Ints

    def totals_of(self, edges: Ints | None = None) -> pl.DataFrame:
        return self._numbered(self.stored.totals_of(self._in_ids(edges)))

    def context_of(self, edges: Ints | None = None) -> pl.DataFrame | None:
        table = self.stored.context_of(self._in_ids(edges))
        return None if table is None else self._numbered(table)

    def _in_ids(self, edges: Ints | None) -> Ints | None:
        return None if edges is None else renumbered_edges(edges, self.ids.take)

    def _numbered(self, table: pl.DataFrame) -> pl.DataFrame:
        if self.ids[-1] == len(self.ids) - 1:
            return table
        numbers = np.full(self.ids[-1] + 1, -1)
        numbers[self.ids] = np.arange(len(self.ids))
        return table.with_columns(edge=renumbered_edges(table["edge"].to_numpy(), numbers.take))


def summarise_rows(
    blocks: Iterable[Rows],
    ids: Ints,
    directed: bool,
    texts: pl.DataFrame | None,
    earlier: EdgeDetails | None = None,
) -> EdgeDetails | None:
    """The details of these rows, added to `earlier`. `texts` is as `Snapshot.context_texts`."""
    totals, coded = _Sum("edge"), _Sum("edge", "code")
    for block in blocks:
        rows = block.at(is_edge) if not (is_edge := block.source != block.target).all() else block
        edges = each_edge_key(ids[rows.source], ids[rows.target], directed)
        time = pl.lit(None, pl.Int64) if rows.seconds is None else pl.Series(rows.seconds)
        frame = pl.DataFrame({"edge": edges})
        frame = frame.with_columns(rows=pl.lit(1, pl.Int64), first=time, last=time)
        totals.add(frame)
        for codes in () if rows.context is None else rows.context.T:
            coded.add(frame.with_columns(code=pl.Series(codes)))
    if not totals.frames:
        return earlier

    values = _Sum("edge", "column", "value")
    if coded.frames and texts is not None:
        values.add(coded.result().join(texts, "code"))
    if earlier is not None:
        totals.add(earlier.totals_of())
        if (stored := earlier.context_of()) is not None:
            values.add(stored)
    context = _encoded(_leading(values.result())) if values.frames else None
    return EdgeDetails(_encoded(totals.result().sort("edge")), context)


class _Sum:
    """Adds up tables by some keys, in memory that follows the distinct keys."""

    def __init__(self, *keys: str) -> None:
        self._keys, self.frames = keys, list[pl.DataFrame]()

    def add(self, frame: pl.DataFrame) -> None:
        self.frames.append(frame.group_by(self._keys).agg(_SUMS))
        if sum(map(len, self.frames)) > 2 * len(self.frames[0]):
            self.frames = [self.result()]

    def result(self) -> pl.DataFrame:
        frames = self.frames
        return pl.concat(frames).group_by(self._keys).agg(_SUMS) if frames[1:] else frames[0]


def _leading(values: pl.DataFrame) -> pl.DataFrame:
    order = ["edge", "column", "rows", "first", "value"]
    values = values.sort(order, descending=[name == "rows" for name in order])
    before = pl.col("edge", "column").shift(VALUES_KEPT)
    return values.filter(pl.struct("edge", "column").ne_missing(pl.struct(before)))


def _encoded(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.rechunk().write_parquet(buffer, compression_level=1, row_group_size=_ROWS_IN_A_GROUP)
    return buffer.getvalue()


def _decoded(blob: bytes, edges: Ints | None) -> pl.DataFrame:
    table = pl.scan_parquet(blob)
    if edges is not None:
        table = table.filter(pl.col("edge").is_in(pl.Series(edges).implode()))
    return table.collect()
