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
from dynacd_stream.model.history import History, copy_pair
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import even_bounds, kernel, shard_count
from dynacd_stream.model.parameters import Parameters

# Below this, the few iterations of a warm fit do not repay the copying.
_BYTES_WORTH_ARRANGING = 16 * 2**20
_BYTES_OF_ALL_COPIES = 64 * 2**20
_FEWEST_BLOCKS = 16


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
    size = history.n_nodes
    order = np.argsort(u.argmax(axis=1).astype(np.uint8), kind="stable")
    numbers = np.empty(size, np.int64)
    n_blocks = max(2 * shard_count(len(history.start)), _FEWEST_BLOCKS)
    numbers[order] = np.arange(size)
    # A node's memberships grow with its links, so the blocks get about equal work.
    work = np.cumsum(np.einsum("ik->i", u)[order])
    blocks = np.minimum(work * (n_blocks / work[-1]), n_blocks - 1).astype(np.int16)[numbers]
    tiles, sizes = _tournament(n_blocks)

    totals = np.zeros((sum(sizes) + 1, 2), np.int64)
    tile_of = np.empty(len(history.pairs), np.int32)
    _measure(history, blocks, tiles, tile_of, totals[1:])
    starts, tiled = (
        totals.cumsum(axis=0),
        history.with_room_for(len(history.pairs), len(history.start)),
    )
    _deal(history, numbers, tile_of, starts.copy(), tiled)
    firsts = pairwise(np.cumsum([0, *sizes]).tolist())
    rounds = [starts[a : b + 1, 0].tolist() for a, b in firsts]
    return Layout(tiled, rounds, 1, Numbering(order, numbers))


def _tournament(n_blocks: int) -> tuple[NDArray[np.int32], list[int]]:
    """The number of the tile between any two blocks, and how many tiles each round has."""
    tiles, turning = np.zeros((n_blocks, n_blocks), np.int32), n_blocks - 1
    matches = [(block, block) for block in range(n_blocks)]
    for first in range(turning):
        matches.append((first, turning))
        matches += [((first + n) % turning, (first - n) % turning) for n in range(1, n_blocks // 2)]
    for number, (a, b) in enumerate(matches):
        tiles[a, b] = tiles[b, a] = number
    return tiles, [n_blocks, *[n_blocks // 2] * turning]


@kernel
def _measure(
    history: History,
    blocks: NDArray[np.int16],
    tiles: NDArray[np.int32],
    tile_of: NDArray[np.int32],
    totals: Ints,
) -> None:
    """Find each pair's tile, and count each tile's pairs and spells."""
    for p in range(len(history.pairs)):
        low, high = keys.pair_ends(history.pairs[p])
        tile_of[p] = tile = tiles[blocks[low], blocks[high]]
        totals[tile, 0] += 1
        totals[tile, 1] += history.offsets[p + 1] - history.offsets[p]


@kernel
def _deal(
    old: History, numbers: Ints, tile_of: NDArray[np.int32], free: Ints, new: History
) -> None:
    for p in range(len(old.pairs)):
        (low, high), tile = keys.pair_ends(old.pairs[p]), tile_of[p]
        at = free[tile, 0]
        new.pairs[at] = keys.pack_pair(numbers[low], numbers[high])
        free[tile, 0], free[tile, 1] = at + 1, copy_pair(old, p, new, at, free[tile, 1])


def _members_in(parameters: Parameters, nodes: Ints | None) -> Parameters:
    u = _rows_in(parameters.u, nodes)
    v = u if parameters.v is parameters.u else _rows_in(parameters.v, nodes)
    return parameters._replace(u=u, v=v)


def _rows_in(rows: Floats, nodes: Ints | None) -> Floats:
    return rows if nodes is None else rows_at(rows, nodes)
