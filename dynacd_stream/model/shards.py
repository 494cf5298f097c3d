"""The window's pairs, in shards: all that the fit, the scores and the alerts ask of a history.

There are two back ends. `History` is one shard in this process, which threads work through, and
`cluster.shards.DaskShards` keeps one on each worker. A task is a plain function of one `History`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from operator import methodcaller
from typing import Any, Protocol, Self, TypeVar

from dynacd_stream.core.arrays import Columns, Ints, Mask, union
from dynacd_stream.model.history import History, joined
from dynacd_stream.model.parts import Parts, RowParts

T = TypeVar("T")


class Shards(Protocol):
    """Each pair that was ever linked is in one shard. Nothing changes in place."""

    @property
    def n_nodes(self) -> int: ...
    @property
    def n_snapshots(self) -> int: ...
    @property
    def n_pairs(self) -> int: ...
    @property
    def n_spells(self) -> int: ...
    @property
    def directed(self) -> bool: ...
    @property
    def directions(self) -> int: ...
    @property
    def possible_pairs(self) -> int: ...

    def reduce(self, task: Callable[[History], T], combine: Callable[[T, T], T]) -> T:
        """Run the task on each shard, and combine the results, always in the same order."""

    def lookup(self, pairs: Ints) -> History:
        """Those of these sorted pairs that were ever linked. Negative keys are skipped."""

    def pieces(self) -> Iterator[History]:
        """All the pairs in order, as many at a time as this process should hold."""

    def derive(self, task: Callable[[History], History]) -> Self:
        """Other shards, of some of these pairs."""

    def slide(
        self, task: Callable[[History, Ints], tuple[History, Ints]], edges: Ints
    ) -> tuple[Self, Ints]:
        """Move each shard on, with those of the edges that are its own. Gives the touched pairs."""

    def renumber(self, new_numbers: Ints | None, n_nodes: int) -> Self:
        """Move the nodes to new numbers in the same order. None only makes room for more."""

    def by_own_nodes(self, build: Callable[..., Any], *tables: Columns) -> RowParts:
        """`build(shard, *rows)` for each shard, with only its own nodes and their rows."""

    def by_middle_node(self, build: Callable[[Ints, Mask | None], T]) -> Parts[T]:
        """`build(pairs, middles)` for each group of nodes, with all of their pairs. None is all."""


def edges_at(history: Shards, snapshot: int) -> Ints:
    return history.reduce(methodcaller("edges_at", snapshot), union)


def until(history: Shards, n_snapshots: int) -> Shards:
    """As it was after so many snapshots, but with all of today's nodes."""
    if n_snapshots == history.n_snapshots:
        return history
    return history.derive(methodcaller("until", n_snapshots))


def gathered(history: Shards, choose: Callable[[History], Mask] | None = None) -> History:
    """The chosen pairs, or all of them, in this process."""
    return history.reduce(partial(_chosen, choose), joined)


def _chosen(choose: Callable[[History], Mask] | None, history: History) -> History:
    return history if choose is None else history.where(choose(history))
