"""The Dask back end of `Shards`: one `History` on each worker, which stays there."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, Self, TypeVar

import numpy as np

from dynacd_stream.cluster.connection import Cluster
from dynacd_stream.cluster.partition import Partition
from dynacd_stream.cluster.parts import Spread, SpreadByRows, Task
from dynacd_stream.core.arrays import NO_KEYS, Columns, Ints, Mask, Shorts, among, union
from dynacd_stream.core.keys import highest_node, pack_pair, pair_ends, pair_of
from dynacd_stream.model.history import History, count_history, degrees, joined, renumbered
from dynacd_stream.model.sliding import append_snapshot

T = TypeVar("T")
Slide = Callable[[History, Ints], tuple[History, Ints]]

PAIRS_A_PIECE = 500_000


@dataclass
class DaskShards:
    """Tasks get `n_nodes` from here, so making room for new nodes costs the workers nothing.

    Attributes:
        circles: For each group of middle nodes, the keys of all their pairs. The workers deal
            them out among themselves when they are first needed, and then keep them up to date.
    """

    shards: Spread
    partition: Partition
    directed: bool
    n_snapshots: int = 0
    n_pairs: int = 0
    n_spells: int = 0
    circles: Spread | None = None

    @classmethod
    def empty(cls, cluster: Cluster, directed: bool) -> Self:
        workers, nothing = cluster.workers(), count_history([], 0, directed)
        shards = Spread(cluster, workers, [cluster.place(each, nothing) for each in workers])
        return cls(shards, Partition(len(workers)), directed)

    @classmethod
    def count(cls, cluster: Cluster, snapshots: Iterable[Ints], directed: bool) -> Self:
        """One snapshot is in this process at a time."""
        history = cls.empty(cluster, directed)
        for edges in snapshots:
            highest = highest_node(pair_of(edges))
            history = history.renumber(None, max(history.n_nodes, highest + 1))
            history, _ = history.slide(append_quietly, edges)
        return history

    @property
    def n_nodes(self) -> int:
        return len(self.partition.places)

    @property
    def directions(self) -> int:
        return 1 + self.directed

    @property
    def possible_pairs(self) -> int:
        return self.n_nodes * (self.n_nodes - 1) // 2

    def reduce(self, task: Callable[[History], T], combine: Callable[[T, T], T]) -> T:
        return self.shards.reduce(self._for_all(task), combine)

    def lookup(self, pairs: Ints) -> History:
        pairs = pairs[pairs >= 0]
        asked = self.partition.split(pairs, pairs)
        return joined(*self._each(partial(History.lookup, pairs=own) for own in asked).results())

    def pieces(self) -> Iterator[History]:
        ends = np.cumsum(self.reduce(_pairs_by_lower_node, add))
        cuts = np.searchsorted(ends, np.arange(PAIRS_A_PIECE, self.n_pairs, PAIRS_A_PIECE))
        for first, end in pairwise(sorted({0, *cuts.tolist(), self.n_nodes})):
            task = self._for_all(partial(_stretch, pack_pair(first, 0), pack_pair(end, 0)))
            yield joined(*self.shards.map(task).results())

    def derive(self, task: Callable[[History], History]) -> Self:
        return self.of(self.shards.map(self._for_all(task)))

    def of(self, shards: Spread) -> Self:
        """Other shards, in the same partition."""
        snapshots, pairs, spells = zip(*shards.map(_sizes).results(), strict=True)
        sizes = snapshots[0], sum(pairs), sum(spells)
        return type(self)(shards, self.partition, self.directed, *sizes)

    def slide(self, task: Slide, edges: Ints) -> tuple[Self, Ints]:
        parts, has_circles = self.partition.split(edges, pair_of(edges)), bool(self.circles)
        done = self._each(partial(_slid, task, own, has_circles) for own in parts)
        moved, keys = self.of(done.item(0)), zip(*done.item(slice(1, None)).results(), strict=True)
        touched, came, went = (np.sort(np.concatenate(each), kind="stable") for each in keys)
        if self.circles:
            groups = self.partition.groups()
            moved.circles = self.circles.map(
                partial(_updated, _touching(came, groups == n), _touching(went, groups == n))
                for n in range(self.partition.n_shards)
            )
        return moved, touched

    def renumber(self, new_numbers: Ints | None, n_nodes: int) -> Self:
        moved = replace(self, partition=self.partition.renumber(new_numbers, n_nodes))
        if new_numbers is not None:
            moved.shards = self.shards.map(
                partial(History.renumber, new_numbers=new_numbers, n_nodes=n_nodes)
            )
            if self.circles:
                moved.circles = self.circles.map(partial(renumbered, new_numbers=new_numbers))
        return moved

    def by_own_nodes(self, build: Task, *tables: Columns) -> SpreadByRows:
        own = list(self.shards.map(self._for_all(_own_nodes)).results())
        rows = ([each[nodes] for each in tables] for nodes in own)
        return SpreadByRows(self._each(partial(_built, build, each) for each in rows), own)

    def by_middle_node(self, build: Callable[[Ints, Mask | None], Any]) -> Spread:
        groups, size = self.partition.groups(), self.partition.n_shards
        if self.circles is None:
            dealt = self.shards.map(partial(_dealt, groups, size))
            start = dealt.cluster.start
            gathered = [
                start(worker, _united, *dealt.item(n).parts)
                for n, worker in enumerate(dealt.workers)
            ]
            self.circles = replace(dealt, parts=gathered)
        return self.circles.map(partial(_through, build, groups == n) for n in range(size))

    def _for_all(self, task: Task) -> Task:
        return partial(_with_nodes, self.n_nodes, task)

    def _each(self, tasks: Iterator[Task]) -> Spread:
        return self.shards.map(map(self._for_all, tasks))


def append_quietly(history: History, edges: Ints) -> tuple[History, Ints]:
    return append_snapshot(history, edges)[0], NO_KEYS


def _with_nodes(n_nodes: int, task: Task, shard: History) -> Any:
    return task(shard.renumber(None, n_nodes))


def _sizes(shard: History) -> tuple[int, int, int]:
    return shard.n_snapshots, shard.n_pairs, shard.n_spells


def _pairs_by_lower_node(shard: History) -> Ints:
    return np.bincount(pair_ends(shard.pairs)[0], minlength=shard.n_nodes)


def _stretch(first: int, end: int, shard: History) -> History:
    return shard.take(np.arange(*np.searchsorted(shard.pairs, [first, end])))


def _slid(
    task: Slide, edges: Ints, has_circles: bool, shard: History
) -> tuple[History, Ints, Ints, Ints]:
    """With the pairs that were touched, and of those the ones that came and that went."""
    moved, touched = task(shard, edges)
    keys = touched if has_circles else NO_KEYS
    return moved, touched, keys[~among(keys, shard.pairs)], keys[~among(keys, moved.pairs)]


def _own_nodes(shard: History) -> Ints:
    return np.flatnonzero(degrees(shard))


def _built(build: Task, tables: list[Columns], shard: History) -> Any:
    is_own = degrees(shard) > 0
    return build(shard.renumber(np.cumsum(is_own) - 1, int(is_own.sum())), *tables)


def _touching(pairs: Ints, nodes: Mask) -> Ints:
    low, high = pair_ends(pairs)
    return pairs[nodes[low] | nodes[high]]


def _dealt(groups: Shorts, size: int, shard: History) -> list[Ints]:
    return [_touching(shard.pairs, groups == n) for n in range(size)]


def _united(*keys: Ints) -> Ints:
    return reduce(union, keys)


def _updated(came: Ints, went: Ints, pairs: Ints) -> Ints:
    return union(np.delete(pairs, np.searchsorted(pairs, went)) if len(went) else pairs, came)


def _through(build: Task, middles: Mask, pairs: Ints) -> Any:
    return build(pairs, middles)
