"""How pairs and edges are packed into sortable integers. This is part of the stored format.

A pair {i, j} with i < j has the key `i << 32 | j`. An edge's key is its pair's key followed by one
bit, set when it runs backward, from j to i. Sorted edges are therefore grouped by pair.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dynacd_stream.core.arrays import Indices, Ints, Mask, distinct
from dynacd_stream.core.threads import in_slices

Keys = TypeVar("Keys", int, Ints)


def pack_pair(low: Keys, high: Keys) -> Keys:
    return low << 32 | high


def pair_ends(pairs: Keys) -> tuple[Keys, Keys]:
    return pairs >> 32, pairs & 0xFFFFFFFF


def pack_edge(pairs: Keys, backward: Keys | Mask | bool) -> Keys:
    edges: Keys = pairs << 1 | backward  # type: ignore[assignment]
    return edges


def pair_of(edges: Keys) -> Keys:
    return edges >> 1


def backward_bit(edges: Keys) -> Keys:
    return edges & 1


def pair_keys(first: Indices, second: Indices) -> Ints:
    """The ends may come in either order."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return pack_pair(low.astype(np.int64), high.astype(np.int64))


def each_edge_key(source: Indices, target: Indices, directed: bool) -> Ints:
    """One key for each edge given, in the same order. Undirected edges all run forward."""
    return pack_edge(pair_keys(source, target), directed and source > target)


def edge_keys(source: Indices, target: Indices, directed: bool = True) -> Ints:
    """Sorted distinct keys, without self-loops."""
    return distinct(each_edge_key(source, target, directed)[source != target])


def edge_ends(edges: Ints) -> tuple[Ints, Ints]:
    """Sources and targets."""
    low, high = pair_ends(pair_of(edges))
    backward = backward_bit(edges).astype(bool)
    return np.where(backward, high, low), np.where(backward, low, high)


def renumbered_edges(edges: Ints, numbers: Callable[[Ints], Ints]) -> Ints:
    """`numbers` must keep the nodes in their order."""
    low, high = pair_ends(pair_of(edges))
    return pack_edge(pack_pair(numbers(low), numbers(high)), backward_bit(edges))


def linked_pairs(edges: Ints) -> Ints:
    """The sorted distinct pairs of some edges."""
    return distinct(pair_of(edges))


def highest_node(pairs: Ints) -> int:
    """-1 if there is none."""
    return int(pairs.astype(np.uint32).max()) if len(pairs) else -1


def linked_nodes(edges: Ints) -> Ints:
    """The sorted distinct nodes of some edges."""
    pairs = pair_of(edges)
    linked = np.zeros(highest_node(pairs) + 1, bool)

    def mark(some: slice) -> None:
        low, high = pair_ends(pairs[some])
        linked[low] = linked[high] = True

    in_slices(mark, len(pairs))
    return np.flatnonzero(linked)
