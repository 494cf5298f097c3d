"""The pairs' cached counts and scores, as columns in layers: a snapshot can touch ten million.

The top layer holds the pairs that the last snapshot touched, and each snapshot replaces it. Those
that it no longer touches settle into a layer below, and layers of like size are merged. A pair may
be in several, of which the highest counts. Each is sorted by pair, and stored as blocks of Parquet.
"""

import io
from collections.abc import Sequence
from functools import reduce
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
    sizes = _sizes(connection, network_id)
    top = max(sizes, default=0)
    old = _take_out(connection, network_id, top)
    places = locate(old["pair"], touched["pair"])
    stays = np.ones(len(old["pair"]), bool)
    stays[places[places >= 0]] = False
    settled = taken(old, stays)
    for layer in sorted(sizes, reverse=True)[1:]:
        if sizes[layer] > 2 * len(settled["pair"]):
            break
        settled = merged(_take_out(connection, network_id, layer), settled)
    _write(connection, network_id, top, settled)
    _write(connection, network_id, top + 1, _filled(old, touched, places))


def replace_all(connection: sa.Connection, network_id: int, columns: Columns) -> None:
    connection.execute(sa.delete(pair_blocks).where(pair_blocks.c.network_id == network_id))
    _write(connection, network_id, 0, columns)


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


def taken(columns: Columns, which: Mask | Ints) -> Columns:
    places = np.flatnonzero(which) if which.dtype == bool else which
    return {name: column[places] for name, column in columns.items()}


def merged(lower: Columns, upper: Columns) -> Columns:
    places = locate(lower["pair"], upper["pair"])
    upper, below = _filled(lower, upper, places), np.ones(len(lower["pair"]), bool)
    below[places[places >= 0]] = False
    lower = taken(lower, below)
    order = np.argsort(np.concatenate([lower["pair"], upper["pair"]]), kind="stable")
    return {name: np.concatenate([lower[name], upper[name]])[order] for name in upper}


def _filled(lower: Columns, upper: Columns, places: Ints) -> Columns:
    """`upper`, with its blanks filled. A pair keeps its `first_seen`, even before the window."""
    filled, in_both = dict(upper), places >= 0
    for name in upper.keys() - {"pair", *COUNTS}:
        column = upper[name]
        is_blank = np.isnan(column) if column.dtype.kind == "f" else column < 0
        rows = np.flatnonzero(in_both if name == "first_seen" else in_both & is_blank)
        if len(rows):
            filled[name] = column.copy()
            filled[name][rows] = lower[name][places[rows]]
    return filled


def _blank(name: str) -> float:
    return 0 if name in COUNTS else np.nan if TYPES[name] is np.float64 else -1


def _sizes(connection: sa.Connection, network_id: int) -> dict[int, int]:
    query = sa.select(pair_blocks.c.layer, sa.func.sum(pair_blocks.c.n_pairs))
    query = query.where(pair_blocks.c.network_id == network_id).group_by(pair_blocks.c.layer)
    return {layer: int(size) for layer, size in connection.execute(query)}


def _in_layer(network_id: int, layer: int) -> sa.ColumnElement[bool]:
    return (pair_blocks.c.network_id == network_id) & (pair_blocks.c.layer == layer)


def _take_out(connection: sa.Connection, network_id: int, layer: int) -> Columns:
    columns = _read(connection, network_id, layer, tuple(TYPES), None)
    connection.execute(sa.delete(pair_blocks).where(_in_layer(network_id, layer)))
    return columns


def _read(
    connection: sa.Connection, network_id: int, layer: int, names: Sequence[str], only: Ints | None
) -> Columns:
    own, parts = _in_layer(network_id, layer), [{n: np.empty(0, TYPES[n]) for n in names}]
    for block in sorted(connection.scalars(sa.select(pair_blocks.c.block).where(own))):
        query = sa.select(pair_blocks.c.data).where(own, pair_blocks.c.block == block)
        try:
            frame = pl.read_parquet(blob(connection, query), columns=list(names))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise StoreError("the pairs' stored scores are damaged: restore a backup") from error
        part = {name: frame[name].to_numpy() for name in names}
        if only is not None:
            places = locate(part["pair"], only)
            part = taken(part, places[places >= 0])
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _write(connection: sa.Connection, network_id: int, layer: int, columns: Columns) -> None:
    frame = pl.DataFrame(
        {name: columns[name].astype(kind, copy=False) for name, kind in TYPES.items()}
    )
    for block, rows in enumerate(frame.iter_slices(_PAIRS_A_BLOCK)):
        rows.write_parquet(data := io.BytesIO(), compression="lz4", statistics=False)
        key = {"network_id": network_id, "layer": layer, "block": block}
        connection.execute(
            sa.insert(pair_blocks), key | {"n_pairs": len(rows), "data": data.getvalue()}
        )
