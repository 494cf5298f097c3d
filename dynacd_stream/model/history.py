"""What the model needs to know of a series of snapshots, pair by pair."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, Mask, Shorts, among, first_of_each, stretches
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import (
    backward_bit,
    pack_edge,
    pack_pair,
    pair_ends,
    pair_of,
)

# Columns of History.counts: present at 0, appeared later, vanished, stayed.
A0, N01, N10, N11 = range(4)
# A count over both directions has to fit in 16 bits.
MOST_SNAPSHOTS = 32_000


class History(NamedTuple):
    """The pairs that were ever linked, with their transition counts and their spells.

    A spell is an unbroken stretch of snapshots, `start <= t < stop`, in which one edge is present;
    its start is what the model calls an appearance. The spells of pair `p` lie between
    `offsets[p]` and `offsets[p + 1]`, ordered by start and then by direction.
    """

    n_nodes: int
    n_snapshots: int
    directed: bool
    pairs: Ints
    counts: Shorts
    offsets: Ints
    start: Shorts
    stop: Shorts
    backward: Mask

    @property
    def directions(self) -> int:
        """How many edges a pair can hold."""
        return 2 if self.directed else 1

    @property
    def possible_pairs(self) -> int:
        return self.n_nodes * (self.n_nodes - 1) // 2

    def owners(self) -> Ints:
        """For each spell, the position of its pair."""
        return np.repeat(np.arange(len(self.pairs)), np.diff(self.offsets))

    def edges_at(self, snapshot: int) -> Ints:
        """The sorted edge keys of one snapshot."""
        spells = np.flatnonzero((self.start <= snapshot) & (snapshot < self.stop))
        owners = np.searchsorted(self.offsets, spells, side="right") - 1
        return np.sort(pack_edge(self.pairs[owners], self.backward[spells]))

    def timeline(self, position: int) -> Mask:
        """One pair's presence by snapshot: a row forward and a row backward. -1 is never linked."""
        present = np.zeros((2, self.n_snapshots), bool)
        if position >= 0:
            for spell in range(self.offsets[position], self.offsets[position + 1]):
                present[int(self.backward[spell]), self.start[spell] : self.stop[spell]] = True
        return present

    def take(self, positions: Ints) -> "History":
        """The history of some pairs, in the order given; the others become silent."""
        firsts, ends = self.offsets[positions], self.offsets[1:][positions]
        offsets, spells = np.concatenate([[0], np.cumsum(ends - firsts)]), stretches(firsts, ends)
        return self._replace(
            pairs=self.pairs[positions],
            counts=self.counts.take(positions, axis=0),
            offsets=offsets,
            start=self.start[spells],
            stop=self.stop[spells],
            backward=self.backward[spells],
        )

    def until(self, n_snapshots: int) -> "History":
        """As it was after so many snapshots, but with all of today's nodes."""
        if n_snapshots == self.n_snapshots:
            return self
        kept = self.start < n_snapshots
        edges = pack_edge(self.pairs[self.owners()[kept]], self.backward[kept])
        stop = np.minimum(self.stop[kept], np.uint16(n_snapshots))
        return _of_spells(edges, self.start[kept], stop, self.n_nodes, n_snapshots, self.directed)

    def first_and_last(self) -> tuple[Shorts, Shorts]:
        """The first and the last snapshot in which each pair is linked."""
        firsts = self.offsets[:-1]
        return self.start[firsts], np.maximum.reduceat(self.stop, firsts) - np.uint16(1)

    def renumber(self, new_numbers: Ints, n_nodes: int) -> "History":
        """Move nodes to new numbers. The pairs stay sorted if the nodes keep their order."""
        low, high = pair_ends(self.pairs)
        return self._replace(n_nodes=n_nodes, pairs=pack_pair(new_numbers[low], new_numbers[high]))


def count_history(snapshots: Iterable[Ints], n_nodes: int, directed: bool) -> History:
    """Count a history afresh from each snapshot's sorted edge keys, holding one at a time."""
    edges, start, stop, n_snapshots = _find_spells(snapshots)
    order = np.argsort(pair_of(edges), kind="stable")
    edges, start, stop = edges[order], start[order], stop[order]
    del order
    return _of_spells(edges, start, stop, n_nodes, n_snapshots, directed)


def _of_spells(
    edges: Ints, start: Shorts, stop: Shorts, n_nodes: int, n_snapshots: int, directed: bool
) -> History:
    firsts = np.flatnonzero(first_of_each(pair_of(edges)))
    counts = np.empty((len(firsts), 4), np.uint16)
    for column, per_spell in enumerate(
        [start == 0, start > 0, stop < n_snapshots, stop - start - 1]
    ):
        counts[:, column] = np.add.reduceat(per_spell, firsts, dtype=np.uint16)
    offsets = np.append(firsts, len(edges))
    backward = backward_bit(edges).astype(bool)
    return History(
        n_nodes,
        n_snapshots,
        directed,
        pair_of(edges[firsts]),
        counts,
        offsets,
        start,
        stop,
        backward,
    )


def _find_spells(snapshots: Iterable[Ints]) -> tuple[Ints, Shorts, Shorts, int]:
    """Each spell's edge, start and stop, in order of start; and the number of snapshots."""
    appeared: list[Ints] = []
    ended: list[Ints] = []
    previous, open_spells, n_spells = NO_KEYS, NO_KEYS, 0
    for edges in snapshots:
        if len(appeared) == MOST_SNAPSHOTS:
            raise InputError(f"a history holds at most {MOST_SNAPSHOTS:,} snapshots")
        stayed, old = among(previous, edges), among(edges, previous)
        appeared.append(edges[~old])
        ended.append(open_spells[~stayed])
        spells = np.empty(len(edges), np.int64)
        spells[old] = open_spells[stayed]
        spells[~old] = np.arange(n_spells, n_spells + len(appeared[-1]))
        previous, open_spells, n_spells = edges, spells, n_spells + len(appeared[-1])
    start = np.repeat(np.arange(len(appeared), dtype=np.uint16), [len(each) for each in appeared])
    stop = np.full(n_spells, len(appeared), np.uint16)
    for snapshot, spells in enumerate(ended):
        stop[spells] = snapshot
    return np.concatenate([NO_KEYS, *appeared]), start, stop, len(appeared)
