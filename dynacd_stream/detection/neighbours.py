"""Lists of neighbours, and how strongly two nodes' circles overlap."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.threads import even_bounds, in_stretches, run_shards, shard_count
from dynacd_stream.model.history import count_ends
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.simd import prefetch

# A list this many times longer than its partner's is marked and not walked. For speed alone.
_HUB_FACTOR = 3
_PAST_ALL_NODES = 2**32

# Unsigned, which spares each use as an index a test for counting from the end.
Nodes = NDArray[np.uint32]


class Neighbours(NamedTuple):
    """An undirected graph, as lists.

    Attributes:
        offsets, nodes: Node i's sorted neighbours are `nodes[offsets[i] : offsets[i + 1]]`.
        weights: What each node counts for as a shared neighbour.
    """

    offsets: Ints
    nodes: Nodes
    weights: Floats

    def of(self, node: int) -> Nodes:
        return self.nodes[self.offsets[node] : self.offsets[node + 1]]


def neighbours_in(pairs: Ints, n_nodes: int) -> Neighbours:
    """The graph of some sorted pairs, in which an overlap is a count of shared neighbours."""
    return Neighbours(*listed(pairs, count_ends(pairs, n_nodes)), np.ones(n_nodes))


def listed(pairs: Ints, degrees: Ints) -> tuple[Ints, Nodes]:
    offsets, nodes, bounds = _room_for(degrees)
    free = offsets[:-1].copy()
    run_shards(lambda _, first, end: _fill(pairs, first, end, free, nodes), bounds)
    return offsets, nodes


def mended(
    old: Neighbours, origins: Ints, came: Neighbours, went: Neighbours, degrees: Ints
) -> tuple[Ints, Nodes]:
    """Lists with other numbers, and other pairs. Some that `came` may be among the old ones."""
    offsets, nodes, bounds = _room_for(degrees)
    numbers, new = np.zeros(len(old.weights), np.uint32), Neighbours(offsets, nodes, old.weights)
    numbers[origins[origins >= 0]] = np.flatnonzero(origins >= 0)
    run_shards(
        lambda _, first, end: _mend(
            old, origins, numbers, came, went, first, min(end, len(origins)), new
        ),
        bounds,
    )
    return offsets, nodes


def _room_for(degrees: Ints) -> tuple[Ints, Nodes, list[int]]:
    """With the stretches of nodes that threads should fill."""
    offsets = np.concatenate([[0], np.cumsum(degrees)])
    size = int(offsets[-1])
    bounds = np.searchsorted(offsets, even_bounds(size, shard_count(size // 10))).tolist()
    return offsets, np.empty(size, np.uint32), bounds


def overlaps(neighbours: Neighbours, first: Ints, second: Ints) -> Floats:
    """The resource-allocation index of many pairs: their shared neighbours' weights, added up."""
    found = np.empty(len(first))
    # Sorted pairs are grouped by their first nodes already. Only a hub is worth grouping anew.
    _sweep(neighbours, first, second, found)
    turned = np.flatnonzero(found < 0)
    turned = turned[np.argsort(second[turned])]
    _sweep(neighbours, second[turned], first[turned], of_hubs := np.empty(len(turned)))
    found[turned] = of_hubs
    return found


def _sweep(neighbours: Neighbours, centres: Ints, others: Ints, out: Floats) -> None:
    def stretch(start: int, end: int) -> None:
        room = (
            np.zeros(len(neighbours.weights), np.uint8),
            np.empty(len(neighbours.weights), np.uint32),
        )
        _overlaps(neighbours, centres[start:end], others[start:end], *room, out[start:end])

    in_stretches(stretch, len(out))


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
def _fill(pairs: Ints, first: int, end: int, free: Ints, nodes: Nodes) -> None:
    """List the neighbours of a stretch of nodes. Sorted pairs leave each list sorted."""
    for pair in pairs:
        low, high = keys.pair_ends(pair)
        for node, other in ((low, high), (high, low)):
            if first <= node < end:
                nodes[free[node]] = other
                free[node] += 1


@kernel
def _mend(
    old: Neighbours,
    origins: Ints,
    numbers: Nodes,
    came: Neighbours,
    went: Neighbours,
    first: int,
    end: int,
    new: Neighbours,
) -> None:
    for node in range(first, end):
        # The spare node, which has no neighbours, is the last.
        origin = origins[node] % len(old.weights)
        out, added, gone = (
            new.nodes[_span(new, node)],
            came.nodes[_span(came, node)],
            went.nodes[_span(went, origin)],
        )
        before, at, b, a, g = old.nodes[_span(old, origin)], 0, 0, 0, 0
        while b < len(before) or a < len(added):
            coming, going = _at(added, a), _at(gone, g)
            run, target = before[b:], out[at:]
            for n in range(len(run)):
                if run[n] == going or numbers[run[n]] >= coming:
                    break
                target[n] = numbers[run[n]]
                at, b = at + 1, b + 1
            if b < len(before) and before[b] == going:
                b, g = b + 1, g + 1
            elif a < len(added):
                out[at] = coming
                b += b < len(before) and numbers[before[b]] == coming
                at, a = at + 1, a + 1


@inlined
def _span(neighbours: Neighbours, node: int) -> slice:
    return slice(neighbours.offsets[node], neighbours.offsets[node + 1])


@inlined
def _at(nodes: Nodes, place: int) -> int:
    return nodes[place] + 0 if place < len(nodes) else _PAST_ALL_NODES


@kernel
def _overlaps(
    neighbours: Neighbours,
    centres: Ints,
    others: Ints,
    marks: NDArray[np.uint8],
    shared: Nodes,
    out: Floats,
) -> None:
    """Mark each centre's circle once, then walk its partners'. One that is far larger gives -1."""
    offsets, nodes, last = neighbours.offsets, neighbours.nodes, len(centres) - 1
    for n in range(len(centres)):
        prefetch(offsets, others[min(n + 16, last)])
        near = offsets[others[min(n + 8, last)]]
        for line in range(3):
            prefetch(nodes, near + 16 * line)
        circle, other = nodes[_span(neighbours, centres[n])], nodes[_span(neighbours, others[n])]
        if n == 0 or centres[n] != centres[n - 1]:
            for node in circle:
                marks[node] = 1
        if len(other) > _HUB_FACTOR * (len(circle) + _HUB_FACTOR):
            out[n] = -1
        else:
            # Without a branch, which the processor would often guess wrong.
            count, total = np.uint64(0), 0.0
            for node in other:
                shared[count] = node
                count += marks[node]
            for place in range(count):
                total += neighbours.weights[shared[place]]
            out[n] = total
        if n < last and centres[n + 1] != centres[n]:
            for node in circle:
                marks[node] = 0
