"""The pairs' cached counts and scores, as columns in layers: a snapshot can touch ten million.

The top layer holds the pairs that the last snapshot touched, and each snapshot replaces it. Those
that it no longer touches settle into a layer below, and layers of like size are merged. A pair may
be in several, of which the highest counts. Each is sorted by pair, and stored as blocks of Parquet.
"""

import io
from collections.abc import Iterator, Sequence
from functools import reduce
from math import ceil
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Ints, Mask, locate
from dynacd_stream.core.errors import StoreError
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
_PAIRS_A_BLOCK = 1_000_000

# By name, with "pair" sorted. NaN, or -1, leaves a value as the layers below have it.
Columns = dict[str, NDArray[Any]]


def save(connection: sa.Connection, network_id: int, touched: Columns, expired: Ints) -> None:
    """`expired` pairs have left the window: their counts are zero, and their last scores stay."""
    if len(expired):
        gone = {name: np.full(len(expired), _blank(name), kind) for name, kind in TYPES.items()}
        touched = merged(touched, gone | {"pair": expired})
    sizes, left, ready = _sizes(connection, network_id), [], []
    top = max(sizes, default=0)
    for old, new in _take_out_beside(connection, network_id, top, touched):
        filled, untouched = _overlaid(old, new)
        ready.append(filled)
        left.append(untouched)
        if 2 * sum(len(each["pair"]) for each in ready) > _PAIRS_A_BLOCK:
            _append(connection, network_id, top + 1, _joined(ready))
            ready = [_nothing(tuple(TYPES))]
    _append(connection, network_id, top + 1, _joined(ready))
    settled = _joined(left)
    for layer in sorted(sizes, reverse=True)[1:]:
        if sizes[layer] > 2 * len(settled["pair"]):
            break
        sides = _take_out_beside(connection, network_id, layer, settled)
        settled = _joined([merged(lower, upper) for lower, upper in sides])
    _append(connection, network_id, top, settled)


def replace_all(connection: sa.Connection, network_id: int, columns: Columns) -> None:
    connection.execute(sa.delete(pair_blocks).where(pair_blocks.c.network_id == network_id))
    _append(connection, network_id, 0, columns)


def read(
    connection: sa.Connection,
    network_id: int,
    names: Sequence[str] = tuple(TYPES),
    only: Ints | None = None,
) -> Columns:
    """Every pair, or `only` these sorted ones. `names` has to include "pair"."""
    layers = sorted(_sizes(connection, network_id), reverse=True) or [0]
    found = (_read(connection, network_id, layer, names, only) for layer in layers)
    return reduce(lambda upper, lower: merged(lower, upper), found)


def taken(columns: Columns, which: Mask | Ints | slice) -> Columns:
    if isinstance(which, np.ndarray) and which.dtype == bool:
        which = np.flatnonzero(which)
    return {name: column[which] for name, column in columns.items()}


def merged(lower: Columns, upper: Columns) -> Columns:
    both = _joined(_overlaid(lower, upper))
    return taken(both, np.argsort(both["pair"], kind="stable"))


def _joined(parts: Sequence[Columns]) -> Columns:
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


def _sizes(connection: sa.Connection, network_id: int) -> dict[int, int]:
    query = sa.select(pair_blocks.c.layer, sa.func.sum(pair_blocks.c.n_pairs))
    query = query.where(pair_blocks.c.network_id == network_id).group_by(pair_blocks.c.layer)
    return {layer: int(size) for layer, size in connection.execute(query)}


def _in_layer(network_id: int, layer: int) -> sa.ColumnElement[bool]:
    return (pair_blocks.c.network_id == network_id) & (pair_blocks.c.layer == layer)


def _take_out_beside(
    connection: sa.Connection, network_id: int, layer: int, other: Columns
) -> Iterator[tuple[Columns, Columns]]:
    """Each block of a layer, with the same stretch of `other`. So little is in memory at once."""
    first = 0
    for block in _blocks(connection, network_id, layer, tuple(TYPES)):
        end = int(np.searchsorted(other["pair"], block["pair"][-1], side="right"))
        yield block, taken(other, slice(first, end))
        first = end
    connection.execute(sa.delete(pair_blocks).where(_in_layer(network_id, layer)))
    yield _nothing(tuple(TYPES)), taken(other, slice(first, None))


def _nothing(names: Sequence[str]) -> Columns:
    return {name: np.empty(0, TYPES[name]) for name in names}


def _read(
    connection: sa.Connection, network_id: int, layer: int, names: Sequence[str], only: Ints | None
) -> Columns:
    parts = [_nothing(names)]
    for block in _blocks(connection, network_id, layer, names):
        places = None if only is None else locate(block["pair"], only)
        parts.append(block if places is None else taken(block, places[places >= 0]))
    return _joined(parts)


def _blocks(
    connection: sa.Connection, network_id: int, layer: int, names: Sequence[str]
) -> Iterator[Columns]:
    own = _in_layer(network_id, layer)
    for block in sorted(connection.scalars(sa.select(pair_blocks.c.block).where(own))):
        query = sa.select(pair_blocks.c.data).where(own, pair_blocks.c.block == block)
        try:
            frame = pl.read_parquet(blob(connection, query), columns=list(names))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise StoreError("the pairs' stored scores are damaged: restore a backup") from error
        yield {name: frame[name].to_numpy() for name in names}


def _append(connection: sa.Connection, network_id: int, layer: int, columns: Columns) -> None:
    """These pairs come after those that the layer has."""
    if not (size := len(columns["pair"])):
        return
    frame = pl.DataFrame(
        {name: columns[name].astype(kind, copy=False) for name, kind in TYPES.items()}
    )
    used = connection.scalar(sa.select(sa.func.count()).where(_in_layer(network_id, layer))) or 0
    for block, rows in enumerate(frame.iter_slices(ceil(size / ceil(size / _PAIRS_A_BLOCK))), used):
        rows.write_parquet(data := io.BytesIO(), compression="lz4", statistics=False)
        key = {"network_id": network_id, "layer": layer, "block": block}
        connection.execute(
            sa.insert(pair_blocks), key | {"n_pairs": len(rows), "data": data.getvalue()}
        )
