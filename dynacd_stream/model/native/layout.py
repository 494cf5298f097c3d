"""How a history's pairs are ordered in memory, and shared out among threads.

A small network gives each thread a stretch of pairs and its own copy of the sums. A big one cannot
afford the copies, and its sweeps mostly wait for memory. So its nodes are renumbered by community
and cut into blocks, and the pairs between two blocks are a tile. The tiles of one round have no
block in common, so threads add to the same sums, and each keeps returning to the same few rows.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints, rows_at
from dynacd_stream.core.threads import even_bounds, run_shards, shard_count
from dynacd_stream.model.history import History, copy_pair
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.native.simd import prefetch
from dynacd_stream.model.parameters import Parameters

# Below this, the few iterations of a warm fit do not repay the copying.
_BYTES_WORTH_ARRANGING = 16 * 2**20
_BYTES_OF_ALL_COPIES = 64 * 2**20
_FEWEST_BLOCKS = 16
_NUMBER, _BLOCK = range(2)
_LOOK_AHEAD = 32


class Numbering(NamedTuple):
    """The old number of each node, and the new one; None if they are the same."""

    order: Ints | None = None
    numbers: Ints | None = None

    def inward(self, parameters: Parameters) -> Parameters:
        return _members_in(parameters, self.order)

    def outward(self, parameters: Parameters) -> Parameters:
        return _members_in(parameters, self.numbers)

    def rows_inward(self, rows: Floats) -> Floats:
        return _rows_in(rows, self.order)

    def rows_outward(self, rows: Floats) -> Floats:
        return _rows_in(rows, self.numbers)


class Layout(NamedTuple):
    """The history as sweeps take it. Its pairs may be unsorted, which only they allow.

    Attributes:
        rounds: For each, the bounds of the stretches of pairs that run side by side.
        copies: Of the sums by node: one for each stretch, or one for all.
    """

    history: History
    rounds: list[list[int]]
    copies: int
    numbering: Numbering = Numbering()


def is_large(members: Floats) -> bool:
    return members.nbytes >= _BYTES_WORTH_ARRANGING


def as_it_is(history: History, n_communities: int) -> Layout:
    affordable = _BYTES_OF_ALL_COPIES // max(8 * history.n_nodes * n_communities, 1)
    shards = min(shard_count(len(history.start)), max(affordable, 2))
    bounds = np.searchsorted(history.offsets, even_bounds(len(history.start), shards))
    return Layout(history, [bounds.tolist()], shards)


def laid_out(history: History, u: Floats) -> Layout:
    if not is_large(u):
        return as_it_is(history, u.shape[1])
    shards = shard_count(history.n_spells)
    n_blocks = max(2 ** (2 * shards - 1).bit_length(), _FEWEST_BLOCKS)
    order = np.argsort(u.argmax(axis=1).astype(np.uint8), kind="stable")
    # A node's memberships grow with its links, so the blocks get about equal work.
    work = np.cumsum(np.einsum("ik->i", u)[order])
    places = np.empty((history.n_nodes, 2), np.int32)
    places[order, _NUMBER] = np.arange(history.n_nodes)
    places[order, _BLOCK] = np.minimum(work * (n_blocks / work[-1]), n_blocks - 1)
    tiles, sizes = _tournament(n_blocks)
    tiled, cuts = _tiled(history, places, tiles, shards)
    rounds = [cuts[a : b + 1] for a, b in pairwise(np.cumsum([0, *sizes]).tolist())]
    return Layout(tiled, rounds, 1, Numbering(order, places[:, _NUMBER].astype(np.int64)))


def _tiled(
    history: History, places: NDArray[np.int32], tiles: NDArray[np.int32], shards: int
) -> tuple[History, list[int]]:
    """The renumbered pairs, tile after tile, and the tiles' bounds.

    Each thread has its own room in each tile, so the pairs of a tile stay in order.
    """
    bounds = even_bounds(history.n_pairs, shards)
    totals = np.zeros((shards, tiles.max() + 1, 2), np.int64)
    tile_of, renumbered = np.empty(history.n_pairs, np.int32), np.empty_like(history.pairs)
    run_shards(
        lambda n, first, end: _measure(
            history, first, end, places, tiles, renumbered, tile_of, totals[n]
        ),
        bounds,
    )
    by_tile = totals.swapaxes(0, 1)
    starts = by_tile.reshape(-1, 2).cumsum(axis=0).reshape(by_tile.shape) - by_tile
    old = history._replace(pairs=renumbered)
    tiled = history.with_room_for(history.n_pairs, history.n_spells)
    run_shards(
        lambda n, first, end: _deal(old, first, end, tile_of, starts[:, n].copy(), tiled), bounds
    )
    return tiled, [*starts[:, 0, 0].tolist(), history.n_pairs]


def _tournament(n_blocks: int) -> tuple[NDArray[np.int32], list[int]]:
    """The number of the tile between any two blocks, and how many tiles each round has.

    Block a meets a ^ r in round r, so the full tiles of neighbouring blocks share a few rounds.
    """
    tiles, blocks = np.zeros((n_blocks, n_blocks), np.int32), range(n_blocks)
    matches = [(a, a ^ turn) for turn in blocks for a in blocks if a <= a ^ turn]
    for number, (a, b) in enumerate(matches):
        tiles[a, b] = tiles[b, a] = number
    return tiles, [n_blocks, *[n_blocks // 2] * (n_blocks - 1)]


@kernel
def _measure(
    history: History,
    first: int,
    end: int,
    places: NDArray[np.int32],
    tiles: NDArray[np.int32],
    renumbered: Ints,
    tile_of: NDArray[np.int32],
    totals: Ints,
) -> None:
    """Find each pair's new key and its tile, and count each tile's pairs and spells."""
    for p in range(max(first, 0), end):
        prefetch(places, keys.pair_ends(history.pairs[min(p + _LOOK_AHEAD, end - 1)])[1])
        low, high = keys.pair_ends(history.pairs[p])
        renumbered[p] = keys.pack_pair(places[low, _NUMBER] + 0, places[high, _NUMBER] + 0)
        tile_of[p] = tile = tiles[places[low, _BLOCK], places[high, _BLOCK]]
        totals[tile, 0] += 1
        totals[tile, 1] += history.offsets[p + 1] - history.offsets[p]


@kernel
def _deal(
    old: History, first: int, end: int, tile_of: NDArray[np.int32], free: Ints, new: History
) -> None:
    for p in range(max(first, 0), end):
        tile = tile_of[p]
        at, spell = free[tile, 0], free[tile, 1]
        # The processor cannot follow so many places to write to.
        prefetch(new.pairs, at + 8)
        prefetch(new.offsets, at + 8)
        prefetch(new.counts, at + 8)
        prefetch(new.start, spell + 32)
        prefetch(new.stop, spell + 32)
        prefetch(new.backward, spell + 64)
        free[tile, 0], free[tile, 1] = at + 1, copy_pair(old, p, new, at, spell)


def _members_in(parameters: Parameters, nodes: Ints | None) -> Parameters:
    u = _rows_in(parameters.u, nodes)
    v = u if parameters.v is parameters.u else _rows_in(parameters.v, nodes)
    return parameters._replace(u=u, v=v)


def _rows_in(rows: Floats, nodes: Ints | None) -> Floats:
    return rows if nodes is None else rows_at(rows, nodes)
