"""Who has been linked with whom in the window, and since when."""

from functools import partial, reduce
from operator import add
from typing import cast

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, Mask, locate, union
from dynacd_stream.core.keys import pack_pair
from dynacd_stream.core.threads import even_bounds, run_shards, shard_count
from dynacd_stream.detection.neighbours import Neighbours, listed, mended, neighbours_in, overlaps
from dynacd_stream.model.history import History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.native.simd import prefetch
from dynacd_stream.model.parts import OnePart, Parts
from dynacd_stream.model.shards import Shards

# How many pairs ahead to prefetch. It changes speed alone.
_LOOK_AHEAD = 32


class Graph:
    """All the pairs of a history. Shared neighbours add up over shards of the middle node.

    One spare node follows the real ones, to stand for any stranger.

    Attributes:
        joined: The snapshot of each node's first link.
    """

    def __init__(self, history: Shards) -> None:
        self.history = history
        self.degrees, self.joined = history.reduce(_degrees_and_joined, _combined)
        self._parts: Parts[Neighbours] | None = None
        self._remembered: tuple[Ints, Floats] = NO_KEYS, np.empty(0)

    def follow(self, earlier: "Graph", origins: Ints, expired: Ints) -> None:
        """Mend the lists of the snapshot before, which is far quicker than making them anew.

        `origins` are the nodes' numbers there, or -1, and `expired` are its pairs that have left.
        """
        if isinstance(earlier._parts, OnePart):
            came = self.history.reduce(History.appearing_last, union)
            changes = (
                neighbours_in(came, len(origins)),
                neighbours_in(expired, len(earlier.degrees)),
            )
            lists = mended(earlier.lists, origins, *changes, self.degrees)
            self._parts = OnePart(Neighbours(*lists, self._weights))

    @property
    def _weights(self) -> Floats:
        scale = self.history.n_nodes**2 / max(2 * self.history.n_pairs, 1)
        return np.asarray(scale / np.maximum(self.degrees, 1))

    @property
    def _lists(self) -> Parts[Neighbours]:
        if self._parts is None:
            build = partial(_lists_through, self.degrees, self._weights)
            self._parts = self.history.by_middle_node(build)
        return self._parts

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

    def overlaps_again(self, first: Ints, second: Ints) -> Floats:
        """The same, reusing the last call's, as each piece of an open snapshot adds few pairs."""
        (known, values), pairs = self._remembered, pack_pair(first, second)
        places = locate(known, pairs)
        found, new = np.append(values, 0)[places], np.flatnonzero(places < 0)
        found[new] = self.overlaps(first[new], second[new])
        order = np.argsort(pairs, kind="stable")
        self._remembered = pairs[order], found[order]
        return found

    def shared(self, first: Ints, second: Ints) -> Ints:
        """How many neighbours each pair has in common."""
        return self._lists.reduce(partial(_shared, first, second), add)


def _degrees_and_joined(history: History) -> tuple[Ints, Ints]:
    def count(_: int, first: int, end: int) -> tuple[Ints, Ints]:
        nodes = np.zeros((history.n_nodes + 1, 2), np.int32)
        nodes[:, 1] = history.n_snapshots
        _count(history, first, end, nodes)
        return nodes[:, 0].astype(np.int64), nodes[:, 1].astype(np.int64)

    # Each stretch has its own row for every node, which should take less room than its pairs.
    most = max(history.n_pairs // (history.n_nodes + 1), 1)
    bounds = even_bounds(history.n_pairs, min(shard_count(history.n_pairs // 10), most))
    return reduce(_combined, run_shards(count, bounds))


def _combined(first: tuple[Ints, Ints], second: tuple[Ints, Ints]) -> tuple[Ints, Ints]:
    return first[0] + second[0], np.minimum(first[1], second[1])


def _lists_through(degrees: Ints, weights: Floats, pairs: Ints, middles: Mask | None) -> Neighbours:
    if middles is None:
        return Neighbours(*listed(pairs, degrees), weights)
    return neighbours_in(pairs, len(degrees))._replace(weights=weights * np.append(middles, False))


def _of(node: int, lists: Neighbours) -> Ints:
    return lists.of(node).astype(np.int64)


def _shared(first: Ints, second: Ints, lists: Neighbours) -> Ints:
    return overlaps(lists._replace(weights=np.sign(lists.weights)), first, second).astype(np.int64)


@kernel
def _count(history: History, first: int, end: int, nodes: NDArray[np.int32]) -> None:
    """A node's row has its degree, and the snapshot of its first link."""
    for p in range(max(first, 0), end):
        prefetch(nodes, keys.pair_ends(history.pairs[min(p + _LOOK_AHEAD, end - 1)])[1])
        start = history.start[max(history.offsets[p], 0)]
        for node in keys.pair_ends(history.pairs[p]):
            nodes[node, 0] += 1
            nodes[node, 1] = min(nodes[node, 1], start)
