"""Adds up a snapshot's rows into the details of its edges."""

from collections.abc import Iterable

import polars as pl

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.edge_details import EdgeDetails, encoded
from dynacd_stream.core.keys import each_edge_key
from dynacd_stream.core.reduced import Rows

# For each edge and context column, the values with the most rows are kept.
VALUES_KEPT = 5
_SUMS = pl.col("rows").sum(), pl.col("first").min(), pl.col("last").max()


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
    touched = totals.result()["edge"]
    old_totals = totals.add_touched(earlier and earlier.totals_of(), touched)
    old_values = values.add_touched(earlier and earlier.context_of(), touched)
    context = _joined(_leading(values.result()), old_values) if values.frames else None
    return EdgeDetails(_joined(totals.result().sort("edge"), old_totals), context)


def _joined(summed: pl.DataFrame, untouched: pl.DataFrame | None) -> bytes:
    return encoded(summed if untouched is None else untouched.merge_sorted(summed, "edge"))


class _Sum:
    """Adds up tables by some keys, in memory that follows the distinct keys."""

    def __init__(self, *keys: str) -> None:
        self._keys, self.frames = keys, list[pl.DataFrame]()

    def add(self, frame: pl.DataFrame) -> None:
        self.frames.append(frame.group_by(self._keys).agg(_SUMS))
        if sum(map(len, self.frames)) > 2 * len(self.frames[0]):
            self.frames = [self.result()]

    def add_touched(self, earlier: pl.DataFrame | None, edges: pl.Series) -> pl.DataFrame | None:
        """Add the rows of these edges, and return the others, which need no summing."""
        if earlier is None:
            return None
        is_touched = earlier["edge"].is_in(edges.implode())
        self.add(earlier.filter(is_touched))
        return earlier.filter(~is_touched)

    def result(self) -> pl.DataFrame:
        frames = self.frames
        return pl.concat(frames).group_by(self._keys).agg(_SUMS) if frames[1:] else frames[0]


def _leading(values: pl.DataFrame) -> pl.DataFrame:
    order = ["edge", "column", "rows", "first", "value"]
    values = values.sort(order, descending=[name == "rows" for name in order])
    before = pl.col("edge", "column").shift(VALUES_KEPT)
    return values.filter(pl.struct("edge", "column").ne_missing(pl.struct(before)))
