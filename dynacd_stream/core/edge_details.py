"""What a snapshot's rows said of each edge, beside its weight: when, how often, in what context."""

import hashlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.keys import renumbered_edges

if TYPE_CHECKING:
    import polars as pl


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


def _decoded(blob: bytes, edges: Ints | None) -> "pl.DataFrame":
    import polars as pl  # Late, as a fit of edge lists has no use for it.

    table = pl.scan_parquet(blob)
    if edges is not None:
        table = table.filter(pl.col("edge").is_in(pl.Series(edges).implode()))
    return table.collect()
