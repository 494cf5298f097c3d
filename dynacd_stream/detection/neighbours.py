"""Who has been linked with whom, and how strongly two nodes' circles overlap."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.model.history import History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import (
    even_bounds,
    inlined,
    kernel,
    run_shards,
    shard_count,
)


class Neighbours(NamedTuple):
    """The undirected graph of all pairs in a history.

    Attributes:
        offsets, nodes: Node i's sorted neighbours are `nodes[offsets[i] : offsets[i + 1]]`.
        weights: What each node counts for as a shared neighbour: less, the more it has. They are
            scaled so that the overlap of two nodes picked at random is about 1 on average.
        joined: The snapshot of each node's first link.
    """

    offsets: Ints
    nodes: NDArray[np.int32]
    weights: Floats
    joined: Ints

    def of(self, node: int) -> NDArray[np.int32]:
        return self.nodes[self.offsets[node] : self.offsets[node + 1]]


def find_neighbours(history: History) -> Neighbours:
    """One spare node follows the real ones, to stand for any stranger."""
    size = history.n_nodes + 1
    degrees, joined = np.zeros(size, np.int64), np.full(size, history.n_snapshots)
    _count(history, degrees, joined)
    offsets, nodes = _lists(history.pairs, degrees)
    weights = history.n_nodes**2 / max(len(nodes), 1) / np.maximum(degrees, 1)
    return Neighbours(offsets, nodes, weights, joined)


def neighbours_in(pairs: Ints, n_nodes: int) -> Neighbours:
    """The graph of some sorted pairs, in which an overlap is a count of shared neighbours."""
    low, high = (np.bincount(ends, minlength=n_nodes) for ends in pair_ends(pairs))
    return Neighbours(*_lists(pairs, low + high), np.ones(n_nodes), np.zeros(n_nodes, np.int64))


def _lists(pairs: Ints, degrees: Ints) -> tuple[Ints, NDArray[np.int32]]:
    offsets = np.concatenate([[0], np.cumsum(degrees)])
    nodes, free = np.empty(offsets[-1], np.int32), offsets[:-1].copy()
    bounds = np.searchsorted(offsets, even_bounds(len(nodes), shard_count(len(nodes)))).tolist()
    run_shards(lambda _, first, end: _fill(pairs, first, end, free, nodes), bounds)
    return offsets, nodes


def overlaps(neighbours: Neighbours, first: Ints, second: Ints) -> Floats:
    """The resource-allocation index of many pairs: their shared neighbours' weights, added up."""
    degrees = np.diff(neighbours.offsets)
    hubs = np.where(degrees[first] >= degrees[second], first, second)
    order = np.argsort(hubs)
    hubs, others, found = hubs[order], (first + second - hubs)[order], np.empty(len(order))

    def sweep(_: int, start: int, end: int) -> None:
        marks = np.zeros(len(degrees))
        _overlaps(neighbours, hubs[start:end], others[start:end], marks, found[start:end])

    run_shards(sweep, even_bounds(len(order), shard_count(len(order))))
    result = np.empty_like(found)
    result[order] = found
    return result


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
def _overlaps(neighbours: Neighbours, hubs: Ints, others: Ints, marks: Floats, out: Floats) -> None:
    """Mark each hub's circle once, then walk only the smaller circles of its partners."""
    offsets, nodes = neighbours.offsets, neighbours.nodes
    for n in range(len(hubs)):
        circle = nodes[offsets[hubs[n]] : offsets[hubs[n] + 1]]
        if n == 0 or hubs[n] != hubs[n - 1]:
            for node in circle:
                marks[node] = neighbours.weights[node]
        total = 0.0
        for node in nodes[offsets[others[n]] : offsets[others[n] + 1]]:
            total += marks[node]
        out[n] = total
        if n + 1 < len(hubs) and hubs[n + 1] != hubs[n]:
            for node in circle:
                marks[node] = 0.0
