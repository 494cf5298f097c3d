"""What the model needs to know of a series of snapshots, pair by pair."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple, TypeVar

import numpy as np

from dynacd_stream.core.arrays import (
    NO_KEYS,
    Columns,
    Ints,
    Mask,
    Shorts,
    among,
    distinct,
    first_of_each,
    in_order,
)
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import (
    backward_bit,
    pack_edge,
    pack_pair,
    pair_ends,
    pair_of,
)
from dynacd_stream.core.threads import even_bounds, run_shards, shard_count
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.search import search_in_order
from dynacd_stream.model.native.simd import prefetch
from dynacd_stream.model.parts import OnePart

T = TypeVar("T")

# Columns of History.counts: present at 0, appeared later, vanished, stayed.
A0, N01, N10, N11 = range(4)
# A count over both directions has to fit in 16 bits.
MOST_SNAPSHOTS = 32_000


class Seen(NamedTuple):
    """The first and the last snapshot in which each pair is linked, and its edges in the last."""

    first: Shorts
    last: Shorts
    n_edges: Shorts


class History(NamedTuple):
    """The pairs that were ever linked, with their transition counts and their spells.

    A spell is an unbroken stretch of snapshots, `start <= t < stop`, in which one edge is present;
    its start is what the model calls an appearance. The spells of pair `p` lie between
    `offsets[p]` and `offsets[p + 1]`, ordered by start and then by direction.

    It is also the local back end of `Shards`, which describes the methods from `reduce` on.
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
    def n_pairs(self) -> int:
        return len(self.pairs)

    @property
    def n_spells(self) -> int:
        return len(self.start)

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

    def owners_of(self, spells: Mask) -> Ints:
        """The same for a few of them."""
        return search_in_order(self.offsets, np.flatnonzero(spells) + 1) - 1

    def edges_at(self, snapshot: int) -> Ints:
        """The sorted edge keys of one snapshot."""
        spells = (self.start <= snapshot) & (snapshot < self.stop)
        return in_order(pack_edge(self.pairs[self.owners_of(spells)], self.backward[spells]))

    def appearing_last(self) -> Ints:
        """The sorted pairs with an edge that appears in the newest snapshot."""
        return distinct(self.pairs[self.owners_of(self.start == self.n_snapshots - 1)])

    def timeline(self, position: int) -> Mask:
        """One pair's presence by snapshot: a row forward and a row backward. -1 is never linked."""
        present = np.zeros((2, self.n_snapshots), bool)
        if position >= 0:
            for spell in range(self.offsets[position], self.offsets[position + 1]):
                present[int(self.backward[spell]), self.start[spell] : self.stop[spell]] = True
        return present

    def take(self, positions: Ints) -> "History":
        """The history of some pairs, in the order given; the others become silent."""
        bounds = even_bounds(len(positions), shard_count(len(positions) // 10))
        sizes = run_shards(lambda _, first, end: _count_spells(self, positions[first:end]), bounds)
        spells = [0, *accumulate(sizes)]
        taken = self.with_room_for(len(positions), spells[-1])
        run_shards(lambda n, a, b: _take(self, positions, a, b, spells[n], taken), bounds)
        return taken

    def where(self, chosen: Mask) -> "History":
        return self.take(np.flatnonzero(chosen))

    def among_silent(self, pairs: Ints) -> "History":
        """Of these sorted pairs, which include its own. The others have no spells."""
        counts = np.zeros((len(pairs), 4), np.uint16)
        counts[np.searchsorted(pairs, self.pairs)] = self.counts
        offsets = np.append(self.offsets[np.searchsorted(self.pairs, pairs)], self.n_spells)
        return self._replace(pairs=pairs, counts=counts, offsets=offsets)

    def with_room_for(self, n_pairs: int, n_spells: int) -> "History":
        """Of the same nodes and snapshots, for a kernel to fill."""
        offsets = np.empty(n_pairs + 1, np.int64)
        offsets[0] = 0
        return self._replace(
            pairs=np.empty(n_pairs, np.int64),
            counts=np.empty((n_pairs, 4), np.uint16),
            offsets=offsets,
            start=np.empty(n_spells, np.uint16),
            stop=np.empty(n_spells, np.uint16),
            backward=np.empty(n_spells, bool),
        )

    def until(self, n_snapshots: int) -> "History":
        """As it was after so many snapshots."""
        kept = self.start < n_snapshots
        edges = pack_edge(self.pairs[self.owners()[kept]], self.backward[kept])
        stop = np.minimum(self.stop[kept], np.uint16(n_snapshots))
        return _of_spells(edges, self.start[kept], stop, self.n_nodes, n_snapshots, self.directed)

    def seen(self) -> Seen:
        seen = Seen(*np.empty((3, len(self.pairs)), np.uint16))
        _find_seen(self, seen)
        return seen

    def reduce(self, task: Callable[["History"], T], combine: Callable[[T, T], T]) -> T:
        return task(self)

    def lookup(self, pairs: Ints) -> "History":
        positions = search_in_order(self.pairs, pairs) if self.n_pairs else NO_KEYS
        if len(positions) and not (found := self.pairs.take(positions, mode="clip") == pairs).all():
            positions = positions[found]
        return self if len(positions) == self.n_pairs else self.take(positions)

    def pieces(self) -> Iterator["History"]:
        yield self

    def derive(self, task: Callable[["History"], "History"]) -> "History":
        return task(self)

    def slide(
        self, task: Callable[["History", Ints], tuple["History", Ints]], edges: Ints
    ) -> tuple["History", Ints]:
        return task(self, edges)

    def renumber(self, new_numbers: Ints | None, n_nodes: int) -> "History":
        pairs = self.pairs if new_numbers is None else renumbered(self.pairs, new_numbers)
        return self._replace(n_nodes=n_nodes, pairs=pairs)

    def by_own_nodes(self, build: Callable[..., T], *tables: Columns) -> OnePart[T]:
        return OnePart(build(self, *tables))

    def by_middle_node(self, build: Callable[[Ints, Mask | None], T]) -> OnePart[T]:
        return OnePart(build(self.pairs, None))


def renumbered(pairs: Ints, new_numbers: Ints) -> Ints:
    """The pairs stay sorted if the nodes keep their order."""
    low, high = pair_ends(pairs)
    return pack_pair(new_numbers[low], new_numbers[high])


def joined(*shards: History) -> History:
    """Shards of one history, as one."""
    together = concatenated(*shards)
    return together.take(np.argsort(together.pairs, kind="stable"))


def concatenated(*shards: History) -> History:
    sizes = np.concatenate([[0], *(np.diff(each.offsets) for each in shards)])
    columns = {
        name: np.concatenate([getattr(each, name) for each in shards])
        for name in ("pairs", "counts", "start", "stop", "backward")
    }
    return shards[0]._replace(offsets=sizes.cumsum(), **columns)  # type: ignore[arg-type]


def degrees(history: History) -> Ints:
    return count_ends(history.pairs, history.n_nodes)


def count_ends(pairs: Ints, n_nodes: int) -> Ints:
    """The number of each node's pairs."""
    found = np.zeros(n_nodes, np.int64)
    _count_ends(pairs, found)
    return found


@kernel
def _count_ends(pairs: Ints, out: Ints) -> None:
    for pair in pairs:
        for node in keys.pair_ends(pair):
            out[node] += 1


@inlined
def copy_pair(old: History, p: int, new: History, at: int, spell: int) -> int:
    """Copy a pair to position `at`, with its spells from `spell` on. Returns where they end."""
    at, spell, own = max(at, 0), max(spell, 0), max(old.offsets[p], 0)
    new.pairs[at] = old.pairs[p]
    for column in range(4):
        new.counts[at, column] = old.counts[p, column]
    while own < old.offsets[p + 1]:
        new.start[spell], new.stop[spell] = old.start[own], old.stop[own]
        new.backward[spell] = old.backward[own]
        own, spell = own + 1, spell + 1
    new.offsets[at + 1] = spell
    return spell


@kernel
def _count_spells(history: History, positions: Ints) -> int:
    total = 0
    for p in positions:
        total += history.offsets[p + 1] - history.offsets[p]
    return total


@kernel
def _take(old: History, positions: Ints, first: int, end: int, spell: int, new: History) -> None:
    for at in range(max(first, 0), end):
        far, near = positions[min(at + 16, end - 1)], positions[min(at + 8, end - 1)]
        prefetch(old.offsets, far)
        prefetch(old.pairs, far)
        prefetch(old.counts, far)
        prefetch(old.start, old.offsets[near])
        prefetch(old.stop, old.offsets[near])
        prefetch(old.backward, old.offsets[near])
        spell = copy_pair(old, max(positions[at], 0), new, at, spell)


@kernel
def _find_seen(history: History, out: Seen) -> None:
    for p in range(len(history.pairs)):
        spell = max(history.offsets[p], 0)
        out.first[p], stop, n_edges = history.start[spell], 0, 0
        while spell < history.offsets[p + 1]:
            own = history.stop[spell] + 0
            n_edges = 1 if own > stop else n_edges + (own == stop)
            stop, spell = max(stop, own), spell + 1
        out.last[p], out.n_edges[p] = stop - 1, n_edges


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
    spell_counts = start == 0, start > 0, stop < n_snapshots, stop - start - 1
    for column, per_spell in enumerate(spell_counts):
        counts[:, column] = np.add.reduceat(per_spell, firsts, dtype=np.uint16)
    pairs, offsets = pair_of(edges[firsts]), np.append(firsts, len(edges))
    backward = backward_bit(edges).astype(bool)
    return History(n_nodes, n_snapshots, directed, pairs, counts, offsets, start, stop, backward)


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
