"""What each node did in the newest snapshots: its partners, and its first-time ones."""

from copy import copy
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints, Mask, distinct, union
from dynacd_stream.core.keys import pack_pair, pair_ends
from dynacd_stream.detection.graph import Graph
from dynacd_stream.model.history import History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.native.simd import prefetch

# A node's usual behaviour is that of this many snapshots before the newest.
RECENT = 12
# A node's circle reaches this many snapshots back, which bridges a weekend.
LATELY = 3
_FORWARD, _BACKWARD, _FIRST_TIME, _LATELY = 1, 2, 4, 8
# How many pairs ahead to prefetch. It changes speed alone.
_LOOK_AHEAD = 16

Counts = NDArray[np.int32]
Column = TypeVar("Column", bound=NDArray[np.generic])


class FirstLinks(NamedTuple):
    """The newest snapshot's first-time pairs, each listed from both ends, by node and partner.

    Attributes:
        sent, received: Whether the edge from the node, or to it, is there. Undirected, both are.
        twin: Where the same pair is listed from its other end.
    """

    offsets: Ints
    node: Ints
    partner: Ints
    sent: Mask
    received: Mask
    twin: Ints

    def of(self, node: int) -> slice:
        return slice(self.offsets[node], self.offsets[node + 1])

    def added_up(self, values: Floats) -> Floats:
        """One sum for each node."""
        return np.bincount(self.node, values, len(self.offsets) - 1).astype(np.float64)


class _Counted(NamedTuple):
    """`pairs` are those that were linked lately."""

    partners: Counts
    first_time: Counts
    pairs: Ints
    marks: NDArray[np.uint8]


class Activity:
    """Counted from the history alone, so that a restart changes nothing.

    Attributes:
        partners, first_time: A row for each node and a column for each recent snapshot, the
            newest last. A partner is first-time if the history has no earlier link with it.
        joined: The snapshot of each node's first link, or of its forerunner's.
        lately: The pairs that are linked now, or were lately.
        heirs: For each snapshot in which successors came, they and their forerunners.
    """

    def __init__(self, graph: Graph, width: int = RECENT + 1) -> None:
        self.history = history = graph.history
        self.now, self.joined = history.n_snapshots - 1, graph.joined[:-1]
        self.partners, self.first_time, self.lately, self._marks = history.reduce(
            partial(_counted, width), _combined
        )
        self.heirs: dict[int, tuple[Ints, Ints]] = {}

    def followed_by(self, graph: Graph, origins: Ints) -> "Activity":
        """With one more snapshot, of which only that one is counted. `origins` are nodes here.

        A link does not become a first-time one as the window slides, as it would in a full count.
        """
        new, kept = Activity(graph, 1), min(graph.history.n_snapshots - 1, RECENT)

        def widened(earlier: Counts, newest: Counts) -> Counts:
            columns = earlier.take(origins, axis=0)[:, earlier.shape[1] - kept :]
            columns[origins < 0] = 0
            return np.concatenate([columns, newest], axis=1)

        new.partners = widened(self.partners, new.partners)
        new.first_time = widened(self.first_time, new.first_time)
        return new

    def amended(self, forerunners: Ints, no_news: Mask) -> "Activity":
        """Successors get their forerunners' past, and some first links count as old ones."""
        successors, links = np.flatnonzero(forerunners >= 0), self.first_links
        if not len(successors) and not no_news.any():
            return self
        new = copy(self)
        del new.first_links
        new.joined, new.heirs, new._marks = self.joined.copy(), {}, self._marks.copy()
        for came in np.unique(self.joined[successors]).tolist():
            heirs = successors[self.joined[successors] == came]
            new.heirs[came] = heirs, forerunners[heirs]
            new.joined[heirs] = new.joined[forerunners[heirs]]
        new.known = new.joined < self.now
        new.partners, new.first_time = self.partners.copy(), self.first_time.copy()
        for column, position in enumerate(range(self.now + 1 - self.partners.shape[1], self.now)):
            new.partners[:, column] = new.inherited(self.partners[:, column], position)
            new.first_time[new.heirs.get(position, [[]])[0], column] = 0
            new.first_time[:, column] = new.inherited(new.first_time[:, column], position)
        new.first_time[:, -1] = links.added_up((~no_news).astype(float))
        once = no_news & (links.node < links.partner)
        places = np.searchsorted(self.lately, pack_pair(links.node[once], links.partner[once]))
        new._marks[places] ^= _FIRST_TIME
        return new

    def inherited(self, values: Column, position: int) -> Column:
        """Each node's value in that snapshot. A successor that came later gets its forerunner's."""
        later = [each for came, each in self.heirs.items() if came > position]
        values = copy(values) if later else values
        for heirs, forerunners in later:
            values[heirs] = values[forerunners]
        return values

    @cached_property
    def active(self) -> Mask:
        return self.partners[:, -1] > 0

    @cached_property
    def known(self) -> Mask:
        """The nodes that had a link before the newest snapshot. The others are newcomers."""
        return self.joined < self.now

    @cached_property
    def linked(self) -> Ints:
        """The pairs of the newest snapshot."""
        return self.lately[self._marks & (_FORWARD | _BACKWARD) > 0]

    @cached_property
    def first_links(self) -> FirstLinks:
        offsets = np.concatenate([[0], np.cumsum(self.first_time[:, -1], dtype=np.int64)])
        (node, partner, twin), (sent, received) = (
            np.empty((3, offsets[-1]), np.int64),
            np.empty((2, offsets[-1]), bool),
        )
        links = FirstLinks(offsets, node, partner, sent, received, twin)
        chosen = np.flatnonzero(self._marks & _FIRST_TIME)
        _list(
            self.lately[chosen], self._marks[chosen], self.history.directed, offsets.copy(), links
        )
        return links

    def capped_shares(self, node: Ints, partner: Ints, most: int) -> Floats:
        """Weights for these first-time links, so that no node's links add up to over `most`."""
        counts = self.first_time[:, -1]
        return np.asarray((most / np.maximum(counts[node], counts[partner])).clip(max=1))

    def sending(self) -> Mask:
        """The nodes that are the source of an edge in the newest snapshot."""
        if not self.history.directed:
            return self.active
        found = np.zeros(len(self.active), bool)
        for way, ends in zip((_FORWARD, _BACKWARD), pair_ends(self.lately), strict=True):
            found[ends[self._marks & way > 0]] = True
        return found

    def partners_of(self, node: int) -> Ints:
        """Those in the newest snapshot; for a silent node, those that it had lately."""
        return _others(node, self.linked if self.active[node] else self.lately)

    def lost_by(self, node: int) -> Ints:
        """The partners that it had lately, and does not have now."""
        return np.setdiff1d(_others(node, self.lately), _others(node, self.linked))

    def usual_partners(self, nodes: Ints) -> Floats:
        """The median over the recent snapshots in which a node had any; 0 if there are none."""
        earlier = np.sort(self.partners[nodes, :-1], axis=1)
        width, rows = earlier.shape[1], np.arange(len(nodes))
        if not width:
            return np.zeros(len(nodes))
        idle = (earlier == 0).sum(axis=1).clip(max=width - 1)
        middle = earlier[rows, (width + idle - 1) // 2] + earlier[rows, (width + idle) // 2]
        return np.asarray(middle / 2)

    def figures(self, node: int, leaving_out: int = 1) -> dict[str, float]:
        """For reasons. `usual` and `usual_new` are missing where the node has no such past.

        `usual_new` is a mean that leaves out the node's first snapshot, and so many of the newest.
        """
        links, columns = (
            self.first_links,
            np.arange(self.now + 1 - self.partners.shape[1], self.now),
        )
        counted = (self.partners[node, :-1] > 0) & (columns > self.joined[node])
        counted &= columns <= self.now - leaving_out
        figures = {
            "partners": self.partners[node, -1],
            "new": self.first_time[node, -1],
            "sent": links.sent[links.of(node)].sum(),
            "received": links.received[links.of(node)].sum(),
            "usual": self.usual_partners(np.array([node]))[0] or None,
            "usual_new": self.first_time[node, :-1][counted].mean() if counted.any() else None,
        }
        return {name: float(value) for name, value in figures.items() if value is not None}

    def gained(self, node: int, snapshots: int) -> Ints:
        """The partners whose first link with it lies in so many of the newest snapshots."""
        found = self.history.reduce(partial(_new_pairs, node, self.now - snapshots), union)
        return np.add(*pair_ends(found)) - node


def _others(node: int, pairs: Ints) -> Ints:
    """The node's partners in some sorted pairs."""
    first, end = np.searchsorted(pairs, [pack_pair(node, 0), pack_pair(node + 1, 0)])
    lower = pairs[:first][pairs[:first].astype(np.uint32) == node]
    return np.concatenate([pair_ends(lower)[0], pair_ends(pairs[first:end])[1]])


def _new_pairs(node: int, after: int, history: History) -> Ints:
    low, high = pair_ends(history.pairs)
    own = np.flatnonzero((low == node) | (high == node))
    return history.pairs[own[history.start[history.offsets[own]] > after]]


def _counted(width: int, history: History) -> _Counted:
    shape = history.n_nodes, min(history.n_snapshots, width)
    partners, first_time = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    oldest = max(history.n_snapshots - max(width, LATELY + 1), 0)
    recent = history.take(distinct(history.owners_of(history.stop > oldest))) if oldest else history
    marks = np.zeros(recent.n_pairs, np.uint8)
    _count(recent, partners, first_time, marks)
    marked = np.flatnonzero(marks)
    return _Counted(partners, first_time, recent.pairs[marked], marks[marked])


def _combined(a: _Counted, b: _Counted) -> _Counted:
    pairs, marks = np.concatenate([a.pairs, b.pairs]), np.concatenate([a.marks, b.marks])
    order = np.argsort(pairs, kind="stable")
    return _Counted(
        a.partners + b.partners, a.first_time + b.first_time, pairs[order], marks[order]
    )


@kernel
def _count(
    history: History, partners: Counts, first_time: Counts, marks: NDArray[np.uint8]
) -> None:
    end = history.n_snapshots
    oldest = end - partners.shape[1]
    for p in range(len(history.pairs)):
        _, coming = keys.pair_ends(history.pairs[min(p + _LOOK_AHEAD, len(history.pairs) - 1)])
        prefetch(partners, coming)
        prefetch(first_time, coming)
        low, high = keys.pair_ends(history.pairs[p])
        first, covered_until = history.start[history.offsets[p]] + 0, oldest
        if first >= oldest:
            first_time[low, first - oldest] += 1
            first_time[high, first - oldest] += 1
        for spell in range(history.offsets[p], history.offsets[p + 1]):
            stop = history.stop[spell] + 0
            since, until = max(history.start[spell] + 0, covered_until) - oldest, stop - oldest
            covered_until = max(covered_until, stop)
            if since < until:
                # Each stretch adds one where it begins and takes it off where it ends.
                for node in (low, high):
                    partners[node, since] += 1
                    partners[node, min(until, partners.shape[1] - 1)] -= stop < end
            now = _BACKWARD if history.backward[spell] else _FORWARD
            marks[p] |= now * (stop == end) | _LATELY * (stop >= end - LATELY)
        marks[p] |= _FIRST_TIME * (first == end - 1)
    for node in range(len(partners)):
        for t in range(1, partners.shape[1]):
            partners[node, t] += partners[node, t - 1]


@kernel
def _list(
    pairs: Ints, marks: NDArray[np.uint8], directed: bool, free: Ints, out: FirstLinks
) -> None:
    """Sorted pairs leave each node's partners in order."""
    for p in range(len(pairs)):
        _, far = keys.pair_ends(pairs[min(p + 2 * _LOOK_AHEAD, len(pairs) - 1)])
        _, near = keys.pair_ends(pairs[min(p + _LOOK_AHEAD, len(pairs) - 1)])
        prefetch(free, far)
        for column in (out.node, out.partner, out.twin):
            prefetch(column, free[near])
        low, high = keys.pair_ends(pairs[p])
        forward = marks[p] & _FORWARD > 0
        backward = marks[p] & _BACKWARD > 0 if directed else forward
        here, there = free[low], free[high]
        free[low], free[high] = here + 1, there + 1
        out.node[here] = out.partner[there] = low
        out.node[there] = out.partner[here] = high
        out.sent[here] = out.received[there] = forward
        out.sent[there] = out.received[here] = backward
        out.twin[here], out.twin[there] = there, here
