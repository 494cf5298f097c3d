"""The pairs' cached counts and scores, as columns in layers: a snapshot can touch ten million.

The top layer holds the pairs that the last snapshot touched, and each snapshot replaces it. Those
that it no longer touches settle into a layer below, and layers of like size are merged. A pair may
be in several, of which the highest counts. Each is sorted by pair, and stored as blocks of Parquet.
Only a few blocks are in memory at once.

An open period's pairs have layers of their own above all these, which are dropped when it closes.
"""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import starmap
from math import ceil
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Ints, Mask, locate
from dynacd_stream.core.errors import StoreError
from dynacd_stream.core.threads import in_background
from dynacd_stream.store.schema import pair_blocks
from dynacd_stream.store.sql import blob

COUNTS = ("a0", "n01", "n10", "n11")
# first_seen, last_seen and scored_at are snapshot ids.
TYPES: dict[str, type[np.number[Any]]] = {
    "pair": np.int64,
    **dict.fromkeys(("q", "misfit", "weight"), np.float64),
    **dict.fromkeys(COUNTS, np.uint16),
    **dict.fromkeys(("first_seen", "last_seen", "scored_at"), np.int32),
}
_ALL = tuple(TYPES)
_PAIRS_A_BLOCK = 500_000
# A top layer with this many times the touched pairs, as after a rescore, is left where it is.
_TOO_LARGE_TO_REPLACE = 4
_FIRST_OPEN_LAYER = 2**30

# By name, with "pair" sorted. NaN, or -1, leaves a value as the layers below have it.
Columns = dict[str, NDArray[Any]]


def save(
    connection: sa.Connection,
    network_id: int,
    touched: Iterable[Columns],
    count: int,
    expired: Ints,
    *,
    is_open: bool = False,
) -> None:
    """`touched` has about `count` pairs, in order. `expired` pairs keep only their scores."""
    gone = {name: np.full(len(expired), _blank(name), kind) for name, kind in TYPES.items()}
    sizes = _sizes(connection, network_id, is_open=is_open)
    old, *below = sorted(sizes, reverse=True) or [_FIRST_OPEN_LAYER * is_open]
    if sizes.get(old, 0) > _TOO_LARGE_TO_REPLACE * count:
        old, below = old + 1, [old, *below]
    settled, top = (_Layer(connection, network_id, old + step) for step in (1, 3))
    new = _merged(iter(touched), iter([gone | {"pair": expired}]))
    for lower, upper in side_by_side(_blocks(connection, network_id, old), new):
        filled, untouched = _overlaid(lower, upper)
        top.add(filled)
        settled.add(untouched)
    top.close()
    size, merging = settled.close(), [old + 1]
    for layer in below:
        if sizes[layer] > 2 * size:
            break
        size, merging = size + sizes[layer], [*merging, layer]
    if len(merging) > 1:
        _Layer(connection, network_id, old + 2).fill(_stack(connection, network_id, merging))
    _delete(connection, network_id, [old, *merging] if len(merging) > 1 else [old])


def drop_open(connection: sa.Connection, network_id: int) -> None:
    _delete(connection, network_id, _sizes(connection, network_id, is_open=True))


def rewrite(
    connection: sa.Connection, network_id: int, change: Callable[[Columns], Columns]
) -> None:
    """Put every block of the closed snapshots through `change`, into one layer."""
    layers = sorted(_sizes(connection, network_id, is_open=False), reverse=True) or [0]
    changed = map(change, _stack(connection, network_id, layers))
    _Layer(connection, network_id, layers[0] + 1).fill(changed)
    _delete(connection, network_id, layers)


def stream(
    connection: sa.Connection,
    network_id: int,
    names: Sequence[str] = _ALL,
    only: Ints | None = None,
) -> Iterator[Columns]:
    """Every pair in order, or `only` these sorted ones. `names` has to include "pair"."""
    layers = sorted(_sizes(connection, network_id), reverse=True) or [0]
    return _stack(connection, network_id, layers, names, only)


def read(
    connection: sa.Connection,
    network_id: int,
    names: Sequence[str] = _ALL,
    only: Ints | None = None,
) -> Columns:
    """The same, all at once."""
    return joined([_nothing(names), *stream(connection, network_id, names, only)])


def side_by_side(
    first: Iterator[Columns], second: Iterator[Columns]
) -> Iterator[tuple[Columns, Columns]]:
    """Two streams of the same columns, cut so that both parts cover the same stretch of pairs."""
    streams = [(each for each in source if len(each["pair"])) for source in (first, second)]
    heads = [next(each, None) for each in streams]
    while present := [each for each in heads if each is not None]:
        last, parts = min(each["pair"][-1] for each in present), []
        for side, head in enumerate(heads):
            head = head or taken(present[0], slice(0))
            cut = int(np.searchsorted(head["pair"], last, side="right"))
            parts.append(taken(head, slice(cut)))
            is_used_up = cut == len(head["pair"])
            heads[side] = next(streams[side], None) if is_used_up else taken(head, slice(cut, None))
        yield parts[0], parts[1]


def taken(columns: Columns, which: Mask | Ints | slice) -> Columns:
    if isinstance(which, np.ndarray) and which.dtype == bool:
        which = np.flatnonzero(which)
    return {name: column[which] for name, column in columns.items()}


def merged(lower: Columns, upper: Columns) -> Columns:
    if not len(lower["pair"]) or not len(upper["pair"]):
        return joined([lower, upper])
    both = joined(_overlaid(lower, upper))
    return taken(both, np.argsort(both["pair"], kind="stable"))


def joined(parts: Sequence[Columns]) -> Columns:
    parts = [part for part in parts if len(part["pair"])] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _overlaid(lower: Columns, upper: Columns) -> tuple[Columns, Columns]:
    """`upper` with its blanks filled, and the rest of `lower`.

    A pair keeps its `first_seen`, even from before the window.
    """
    places = locate(lower["pair"], upper["pair"])
    filled, in_both = dict(upper), places >= 0
    for name in upper.keys() - {"pair", *COUNTS}:
        column = upper[name]
        is_blank = np.isnan(column) if column.dtype.kind == "f" else column < 0
        rows = np.flatnonzero(in_both if name == "first_seen" else in_both & is_blank)
        if len(rows):
            filled[name] = column.copy()
            filled[name][rows] = lower[name][places[rows]]
    shows = np.ones(len(lower["pair"]), bool)
    shows[places[in_both]] = False
    return filled, taken(lower, shows)


def _blank(name: str) -> float:
    return 0 if name in COUNTS else np.nan if TYPES[name] is np.float64 else -1


def _sizes(
    connection: sa.Connection, network_id: int, *, is_open: bool | None = None
) -> dict[int, int]:
    """Of all the layers, or of just the open period's or the others."""
    query = sa.select(pair_blocks.c.layer, sa.func.sum(pair_blocks.c.n_pairs))
    query = query.where(pair_blocks.c.network_id == network_id).group_by(pair_blocks.c.layer)
    rows = connection.execute(query)
    return {layer: int(n) for layer, n in rows if is_open in (None, layer >= _FIRST_OPEN_LAYER)}


def _in_layer(network_id: int, layer: int) -> sa.ColumnElement[bool]:
    return (pair_blocks.c.network_id == network_id) & (pair_blocks.c.layer == layer)


def _delete(connection: sa.Connection, network_id: int, layers: Iterable[int]) -> None:
    for layer in layers:
        connection.execute(sa.delete(pair_blocks).where(_in_layer(network_id, layer)))


def _nothing(names: Sequence[str]) -> Columns:
    return {name: np.empty(0, TYPES[name]) for name in names}


def _merged(lower: Iterator[Columns], upper: Iterator[Columns]) -> Iterator[Columns]:
    return starmap(merged, side_by_side(lower, upper))


def _stack(
    connection: sa.Connection,
    network_id: int,
    layers: Sequence[int],
    names: Sequence[str] = _ALL,
    only: Ints | None = None,
) -> Iterator[Columns]:
    """Some layers as one. The highest is named first."""
    streams = (_blocks(connection, network_id, layer, names, only) for layer in layers)
    return reduce(lambda upper, lower: _merged(lower, upper), streams)


def _blocks(
    connection: sa.Connection,
    network_id: int,
    layer: int,
    names: Sequence[str] = _ALL,
    only: Ints | None = None,
) -> Iterator[Columns]:
    own = _in_layer(network_id, layer)
    for block in sorted(connection.scalars(sa.select(pair_blocks.c.block).where(own))):
        query = sa.select(pair_blocks.c.data).where(own, pair_blocks.c.block == block)
        try:
            frame = pl.read_parquet(blob(connection, query), columns=list(names))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise StoreError("the pairs' stored scores are damaged: restore a backup") from error
        columns = {name: frame[name].to_numpy() for name in names}
        places = None if only is None else locate(columns["pair"], only)
        yield columns if places is None else taken(columns, places[places >= 0])


class _Layer:
    """A new layer, which is given its pairs in order and writes them in blocks of a good size."""

    def __init__(self, connection: sa.Connection, network_id: int, layer: int) -> None:
        self._connection, self._key = connection, {"network_id": network_id, "layer": layer}
        self._waiting: list[Columns] = []
        self._encoded: Callable[[], list[dict[str, Any]]] = list
        self._n_blocks = self._n_pairs = 0

    def fill(self, parts: Iterable[Columns]) -> None:
        for part in parts:
            self.add(part)
        self.close()

    def add(self, part: Columns) -> None:
        self._waiting.append(part)
        if 2 * sum(len(each["pair"]) for each in self._waiting) > _PAIRS_A_BLOCK:
            self._move_on()

    def close(self) -> int:
        """Writes what is waiting, and returns the number of pairs in all."""
        self._move_on()
        self._write(self._encoded())
        return self._n_pairs

    def _move_on(self) -> None:
        """The waiting pairs are encoded while those before them are written."""
        parts, self._waiting, ready = self._waiting, [], self._encoded()
        size = sum(len(each["pair"]) for each in parts)
        self._encoded = in_background(partial(_encoded, parts), size) if size else list
        self._write(ready)

    def _write(self, blocks: list[dict[str, Any]]) -> None:
        for block in blocks:
            row = self._key | block | {"block": self._n_blocks}
            self._connection.execute(sa.insert(pair_blocks), row)
            self._n_blocks, self._n_pairs = self._n_blocks + 1, self._n_pairs + block["n_pairs"]


def _encoded(parts: list[Columns]) -> list[dict[str, Any]]:
    columns, blocks = joined(parts), []
    frame = pl.DataFrame({n: columns[n].astype(kind, copy=False) for n, kind in TYPES.items()})
    for rows in frame.iter_slices(ceil(len(frame) / ceil(len(frame) / _PAIRS_A_BLOCK))):
        rows.write_parquet(data := io.BytesIO(), compression="lz4", statistics=False)
        blocks.append({"n_pairs": len(rows), "data": data.getvalue()})
    return blocks
