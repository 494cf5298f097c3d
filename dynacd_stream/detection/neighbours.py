"""Who has been linked with whom, and how strongly two nodes' circles overlap."""

from functools import partial
from operator import add
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints, Mask, union
from dynacd_stream.model.history import History, count_ends
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import (
    even_bounds,
    inlined,
    kernel,
    run_shards,
    shard_count,
)
from dynacd_stream.model.native.simd import prefetch
from dynacd_stream.model.parts import OnePart
from dynacd_stream.model.shards import Shards

_HUB_FACTOR = 4


class Neighbours(NamedTuple):
    """An undirected graph, as lists.

    Attributes:
        offsets, nodes: Node i's sorted neighbours are `nodes[offsets[i] : offsets[i + 1]]`.
        weights: What each node counts for as a shared neighbour.
    """

    offsets: Ints
    nodes: NDArray[np.int32]
    weights: Floats

    def of(self, node: int) -> NDArray[np.int32]:
        return self.nodes[self.offsets[node] : self.offsets[node + 1]]


class Graph:
    """All the pairs of a history. Shared neighbours add up over shards of the middle node.

    One spare node follows the real ones, to stand for any stranger.

    Attributes:
        joined: The snapshot of each node's first link.
    """

    def __init__(self, history: Shards) -> None:
        self.degrees, self.joined = history.reduce(_degrees_and_joined, _combined)
        scale = history.n_nodes**2 / max(2 * history.n_pairs, 1)
        self._lists = history.by_middle_node(partial(_lists_through, self.degrees, scale))

    @property
    def lists(self) -> Neighbours:
        """For a history that is whole and here."""
        assert isinstance(self._lists, OnePart)
        return cast(Neighbours, self._lists.part)

    def of(self, node: int) -> Ints:
        return self._lists.reduce(partial(_of, node), union)

    def overlaps(self, first: Ints, second: Ints) -> Floats:
        """A neighbour counts for less, the more it has. Two random nodes get about 1 on average."""
        return self._lists.reduce(partial(overlaps, first=first, second=second), add)

    def shared(self, first: Ints, second: Ints) -> Ints:
        """How many neighbours each pair has in common."""
        return self._lists.reduce(partial(_shared, first, second), add)


def _degrees_and_joined(history: History) -> tuple[Ints, Ints]:
    size = history.n_nodes + 1
    degrees, joined = np.zeros(size, np.int64), np.full(size, history.n_snapshots)
    _count(history, degrees, joined)
    return degrees, joined


def _combined(first: tuple[Ints, Ints], second: tuple[Ints, Ints]) -> tuple[Ints, Ints]:
    return first[0] + second[0], np.minimum(first[1], second[1])


def _lists_through(degrees: Ints, scale: float, pairs: Ints, middles: Mask | None) -> Neighbours:
    weights = scale / np.maximum(degrees, 1)
    if middles is None:
        return Neighbours(*_lists(pairs, degrees), weights)
    return neighbours_in(pairs, len(degrees))._replace(weights=weights * np.append(middles, False))


def _of(node: int, lists: Neighbours) -> Ints:
    return lists.of(node).astype(np.int64)


def _shared(first: Ints, second: Ints, lists: Neighbours) -> Ints:
    return overlaps(lists._replace(weights=np.sign(lists.weights)), first, second).astype(np.int64)


def neighbours_in(pairs: Ints, n_nodes: int) -> Neighbours:
    """The graph of some sorted pairs, in which an overlap is a count of shared neighbours."""
    return Neighbours(*_lists(pairs, count_ends(pairs, n_nodes)), np.ones(n_nodes))


def _lists(pairs: Ints, degrees: Ints) -> tuple[Ints, NDArray[np.int32]]:
    offsets = np.concatenate([[0], np.cumsum(degrees)])
    nodes, free = np.empty(offsets[-1], np.int32), offsets[:-1].copy()
    bounds = np.searchsorted(offsets, even_bounds(len(nodes), shard_count(len(nodes)))).tolist()
    run_shards(lambda _, first, end: _fill(pairs, first, end, free, nodes), bounds)
    return offsets, nodes


def overlaps(neighbours: Neighbours, first: Ints, second: Ints) -> Floats:
    """The resource-allocation index of many pairs: their shared neighbours' weights, added up."""
    degrees, found = np.diff(neighbours.offsets), np.empty(len(first))
    # Sorted pairs are grouped by their first nodes already. Only a hub is worth grouping anew.
    is_hub = degrees[second] > _HUB_FACTOR * (degrees[first] + _HUB_FACTOR)
    turned = np.flatnonzero(is_hub)
    turned = turned[np.argsort(second[turned])]
    _sweep(neighbours, first, np.where(is_hub, -1, second), found)
    _sweep(neighbours, second[turned], first[turned], of_hubs := np.empty(len(turned)))
    found[turned] = of_hubs
    return found


def _sweep(neighbours: Neighbours, centres: Ints, others: Ints, out: Floats) -> None:
    def stretch(_: int, start: int, end: int) -> None:
        marks = np.zeros(len(neighbours.weights), bool)
        _overlaps(neighbours, centres[start:end], others[start:end], marks, out[start:end])

    run_shards(stretch, even_bounds(len(out), shard_count(len(out))))


@inlined
def overlap_of_one(neighbours: Neighbours, i: int, j: int) -> float:
    """The same for a single pair, where marking a hub's whole circle would not pay."""
    offsets, nodes = neighbours.offsets, neighbours.nodes
    if offsets[i + 1] - offsets[i] < offsets[j + 1] - offsets[j]:
        i, j = j, i
    total, at, end = 0.0, offsets[i], offsets[i + 1]
    for node in nodes[offsets[j] : offsets[j + 1]]:
        while at + 16 < end and nodes[at + 16] <= node:
            at += 16
        while at < end and nodes[at] < node:
            at += 1
        if at < end and nodes[at] == node:
            total += neighbours.weights[node]
    return total


@kernel
def _count(history: History, degrees: Ints, joined: Ints) -> None:
    for p in range(len(history.pairs)):
        for node in keys.pair_ends(history.pairs[p]):
            degrees[node] += 1
            joined[node] = min(joined[node], history.start[history.offsets[p]])


@kernel
def _fill(pairs: Ints, first: int, end: int, free: Ints, nodes: NDArray[np.int32]) -> None:
    """List the neighbours of a stretch of nodes. Sorted pairs leave each list sorted."""
    for pair in pairs:
        low, high = keys.pair_ends(pair)
        for node, other in ((low, high), (high, low)):
            if first <= node < end:
                nodes[free[node]] = other
                free[node] += 1


@kernel
def _overlaps(
    neighbours: Neighbours, centres: Ints, others: Ints, marks: Mask, out: Floats
) -> None:
    """Mark each centre's circle once, then walk the circles of its partners. -1 is skipped."""
    offsets, nodes, last = neighbours.offsets, neighbours.nodes, len(centres) - 1
    for n in range(len(centres)):
        far, near = max(others[min(n + 16, last)], 0), max(others[min(n + 8, last)], 0)
        prefetch(offsets, far)
        for line in range(3):
            prefetch(nodes, offsets[near] + 16 * line)
        circle = nodes[offsets[centres[n]] : offsets[centres[n] + 1]]
        if n == 0 or centres[n] != centres[n - 1]:
            for node in circle:
                marks[node] = True
        total = 0.0
        if others[n] >= 0:
            for node in nodes[offsets[others[n]] : offsets[others[n] + 1]]:
                if marks[node]:
                    total += neighbours.weights[node]
        out[n] = total
        if n < last and centres[n + 1] != centres[n]:
            for node in circle:
                marks[node] = False
