"""What a snapshot's rows said of each edge, beside its weight: when, how often, in what context."""

import hashlib
import io
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.keys import each_edge_key, edge_ends, renumbered_edges

if TYPE_CHECKING:
    import polars as pl

# Stored in groups of this many rows, so that looking up a few edges decodes only their groups.
_ROWS_IN_A_GROUP = 50_000


class EdgeDetails(NamedTuple):
    """Two tables as Parquet, sorted by `edge`, which is a key in node ids. Stores hold these bytes.

    `first` and `last` are Unix times, and null where the rows have none.

    Attributes:
        totals: `edge`, `rows`, `first` and `last`.
        context: The same for each `column` and `value` of an edge; None without context.
    """

    totals: bytes
    context: bytes | None

    def totals_of(self, edges: Ints | None = None) -> "pl.DataFrame":
        return _decoded(self.totals, edges)

    def context_of(self, edges: Ints | None = None) -> "pl.DataFrame | None":
        return None if self.context is None else _decoded(self.context, edges)

    def renumbered(self, ids: Ints, directed: bool) -> "EdgeDetails":
        """With node n called `ids[n]`, in any order."""

        def changed(blob: bytes) -> bytes:
            table = _decoded(blob, None)
            source, target = edge_ends(table["edge"].to_numpy())
            table = table.with_columns(edge=each_edge_key(ids[source], ids[target], directed))
            return encoded(table.sort("edge", maintain_order=True))

        return EdgeDetails(changed(self.totals), self.context and changed(self.context))

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.totals + (self.context or b"")).hexdigest()


class NumberedDetails(NamedTuple):
    """The same, with edges as a window numbers their ends. `ids` holds the id of each number."""

    stored: EdgeDetails
    ids: Ints

    def totals_of(self, edges: Ints | None = None) -> "pl.DataFrame":
        return self._numbered(self.stored.totals_of(self._in_ids(edges)))

    def context_of(self, edges: Ints | None = None) -> "pl.DataFrame | None":
        table = self.stored.context_of(self._in_ids(edges))
        return None if table is None else self._numbered(table)

    def _in_ids(self, edges: Ints | None) -> Ints | None:
        return None if edges is None else renumbered_edges(edges, self.ids.take)

    def _numbered(self, table: "pl.DataFrame") -> "pl.DataFrame":
        if self.ids[-1] == len(self.ids) - 1:
            return table
        numbers = np.full(self.ids[-1] + 1, -1)
        numbers[self.ids] = np.arange(len(self.ids))
        return table.with_columns(edge=renumbered_edges(table["edge"].to_numpy(), numbers.take))


def encoded(table: "pl.DataFrame") -> bytes:
    buffer = io.BytesIO()
    table.rechunk().write_parquet(buffer, compression_level=1, row_group_size=_ROWS_IN_A_GROUP)
    return buffer.getvalue()


def _decoded(blob: bytes, edges: Ints | None) -> "pl.DataFrame":
    import polars as pl  # Late, as a fit of edge lists has no use for it.

    table = pl.scan_parquet(blob)
    if edges is not None:
        table = table.filter(pl.col("edge").is_in(pl.Series(edges).implode()))
    return table.collect()
