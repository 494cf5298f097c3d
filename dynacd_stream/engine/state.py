"""Everything the engine knows after a snapshot. States never change, so undoing a step is free."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, among, distinct, locate, union
from dynacd_stream.core.edge_details import EdgeDetails, NumberedDetails
from dynacd_stream.core.keys import (
    backward_bit,
    highest_node,
    linked_nodes,
    pack_edge,
    pack_pair,
    pair_ends,
    pair_of,
)
from dynacd_stream.core.weights import Volumes, Weights, volumes
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.graph import Graph
from dynacd_stream.detection.incidents import Memory
from dynacd_stream.detection.leave_one_out import LeaveOneOut
from dynacd_stream.detection.observation import WEIGHED_SNAPSHOTS
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.model.history import count_history
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.model.shards import Shards, edges_at
from dynacd_stream.model.sliding import append_snapshot, drop_oldest

# Weights stay in memory for the newest snapshot, and for those that it is compared with.
KEPT_WEIGHTS = WEIGHED_SNAPSHOTS + 1
# A cold fit is tried each time the history has doubled, and at least this often.
_LONGEST_UNCHECKED = 32


# Builds a history from its snapshots and its direction: in this process, or on a cluster.
Home = Callable[[Iterable[Ints], bool], Shards]


def count_here(snapshots: Iterable[Ints], directed: bool) -> Shards:
    history = count_history(snapshots, 0, directed)
    return history.renumber(None, highest_node(history.pairs) + 1)


@dataclass
class Window:
    """The recent snapshots, over just the nodes that have a link in them.

    Callers name nodes by lasting integer ids. The model numbers them 0..N-1 in the same order, so
    that keys stay sorted in both; `nodes` holds the id of each number.
    """

    nodes: Ints
    history: Shards

    @classmethod
    def count(cls, snapshots: Iterable[Ints], directed: bool, home: Home | None = None) -> "Window":
        """Count a window afresh from each snapshot's edge keys, in ids."""
        history = (home or count_here)(snapshots, directed)
        return cls(np.arange(history.n_nodes), history).compacted()

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.history)

    @cached_property
    def activity(self) -> Activity:
        """Kept for an open snapshot, which is judged again and again."""
        return Activity(self.graph)

    def slid(self, edges: Ints, length: int) -> "Slide":
        """With one more snapshot, given in ids, and without those beyond the newest `length`."""
        wide = self.including(linked_nodes(edges))
        history, news = wide.history.slide(append_snapshot, wide.edges_from_ids(edges))
        at_edge = NO_KEYS
        while history.n_snapshots > length:
            history, more = history.slide(drop_oldest, NO_KEYS)
            at_edge = union(at_edge, more)
        window, expired = Window(wide.nodes, history), NO_KEYS
        if len(at_edge):
            window = window.compacted()
            expired = at_edge[~among(at_edge, history.lookup(at_edge).pairs)]
        origins = locate(self.nodes, window.nodes)
        window.graph.follow(self.graph, origins, self.from_ids(wide.to_ids(expired)))
        return Slide(window, wide.to_ids(news), wide.to_ids(at_edge))

    def including(self, ids: Ints) -> "Window":
        """The same window with room for these nodes too."""
        nodes = union(self.nodes, ids[locate(self.nodes, ids) < 0])
        stay = np.array_equal(nodes[: len(self.nodes)], self.nodes)
        numbers = None if stay else np.searchsorted(nodes, self.nodes)
        return Window(nodes, self.history.renumber(numbers, len(nodes)))

    def compacted(self) -> "Window":
        """The same window without the nodes that have no link in it."""
        linked = self.graph.degrees[:-1] > 0
        if linked.all():
            return self
        history = self.history.renumber(np.cumsum(linked) - 1, int(linked.sum()))
        return Window(self.nodes[linked], history)

    @property
    def numbers_are_ids(self) -> bool:
        return not len(self.nodes) or bool(self.nodes[-1] == len(self.nodes) - 1)

    def to_ids(self, pairs: Ints) -> Ints:
        if self.numbers_are_ids:
            return pairs
        low, high = pair_ends(pairs)
        return pack_pair(self.nodes[low], self.nodes[high])

    def from_ids(self, pairs: Ints) -> Ints:
        """A pair with a node outside the window gets a negative key."""
        if self.numbers_are_ids and highest_node(pairs) < len(self.nodes):
            return pairs
        return pair_of(self._renumbered(pack_edge(pairs, False)))

    def edges_from_ids(self, edges: Ints) -> Ints:
        """For edges between the window's nodes."""
        return edges if self.numbers_are_ids else self._renumbered(edges)

    @cached_property
    def _numbers(self) -> Ints:
        """By id. The last entry stands for all higher ones."""
        numbers = np.full(self.nodes.max(initial=-1) + 2, -1)
        numbers[self.nodes] = np.arange(len(self.nodes))
        return numbers

    def _renumbered(self, edges: Ints) -> Ints:
        out = np.empty(len(edges), np.int64)
        _renumber(edges, self._numbers, out)
        return out


@kernel
def _renumber(edges: Ints, numbers: Ints, out: Ints) -> None:
    for n in range(len(edges)):
        low, high = keys.pair_ends(keys.pair_of(edges[n]))
        low, high = numbers[min(low, len(numbers) - 1)], numbers[min(high, len(numbers) - 1)]
        out[n] = keys.pack_edge(keys.pack_pair(low, high), keys.backward_bit(edges[n]))


class Slide(NamedTuple):
    """In ids, `news` are linked now or just before, and `at_edge` where the window now begins."""

    window: Window
    news: Ints
    at_edge: Ints


@dataclass(frozen=True)
class Progress:
    """The engine's counters, and how its last fit went.

    Attributes:
        applied: Snapshots applied, including those that have left the window.
        fitted_at, cold_at: The value of `applied` at the last full fit, and the last cold one.
        start: How the last fit began. "recovered" is a cold fit that beat the warm one.
        q_share: The share of the newest snapshot's pairs whose Q is over the threshold.
        routine: That share is so large that Q describes this network's routine.
        objective: The last full fit's, priors included.
        wanted_k: The number of communities that the data show, if the user's is too small.
    """

    applied: int = 0
    warmed_up: bool = False
    fitted_at: int = 0
    cold_at: int = 0
    start: Literal["cold", "warm", "recovered", "frozen"] = "cold"
    iterations: int = 0
    log_likelihood: float = 0.0
    q_share: float = 0.0
    routine: bool = False
    objective: float | None = None
    wanted_k: int | None = None

    @property
    def is_check_due(self) -> bool:
        waited = self.applied - self.cold_at >= min(self.cold_at, _LONGEST_UNCHECKED)
        is_fresh = self.fitted_at == self.applied and self.objective is not None
        return self.warmed_up and waited and is_fresh


@dataclass
class Model:
    parameters: Parameters
    leave_one_out: LeaveOneOut
    _scorer: Scorer | None = field(default=None, init=False, repr=False, compare=False)

    def scorer(self, window: Window) -> Scorer:
        """It is costly to prepare, so all states with this model and this history share one."""
        scorer = self._scorer
        if scorer is None or scorer.history is not window.history:
            scorer = Scorer(window.history, self.parameters, self.leave_one_out, window.graph)
            self._scorer = scorer
        return scorer


@dataclass(frozen=True)
class State:
    """The window, its fit, and what the alerts need to remember.

    Attributes:
        latched: The sorted keys, in ids, of the pairs that have alerted and not re-armed.
        memory: None until a snapshot has been judged for its nodes.
        weights: Those of the window's newest snapshots, with edges in ids.
        details: Their times and context, likewise.
    """

    window: Window
    model: Model | None = None
    progress: Progress = Progress()
    latched: Ints = field(default_factory=lambda: NO_KEYS)
    memory: Memory | None = None
    weights: tuple[Weights, ...] = ()
    details: tuple[EdgeDetails | None, ...] = ()

    @classmethod
    def empty(cls, directed: bool, home: Home | None = None) -> "State":
        return cls(Window.count([], directed, home))

    @classmethod
    def of_fit(cls, fit: Scorer) -> "State":
        """For a whole series that was fitted at once."""
        window = Window(np.arange(fit.history.n_nodes), fit.history)
        progress = Progress(applied=fit.history.n_snapshots, warmed_up=True)
        return cls(window, Model(fit.parameters, fit.leave_one_out), progress)

    @property
    def scorer(self) -> Scorer:
        assert self.model is not None, "nothing is fitted before the first snapshot"
        return self.model.scorer(self.window)

    def volumes(self, position: int) -> Volumes | None:
        """The weights of a snapshot in the window, with edges as the model numbers them."""
        history = self.window.history
        back = history.n_snapshots - position
        weights = self.weights[-back] if back <= len(self.weights) else None
        if isinstance(weights, Volumes):
            return weights._replace(edges=self.window.edges_from_ids(weights.edges))
        return None if weights is None else volumes(edges_at(history, position), weights)

    def varying_volumes(self, position: int) -> Volumes | None:
        """The same, but None where all edges weigh alike."""
        back = self.window.history.n_snapshots - position
        varies = back <= len(self.weights) and isinstance(self.weights[-back], Volumes)
        return self.volumes(position) if varies else None

    def details_at(self, position: int) -> NumberedDetails | None:
        back = self.window.history.n_snapshots - position
        details = self.details[-back] if position >= 0 and back <= len(self.details) else None
        return details and NumberedDetails(details, self.window.nodes)

    def weights_of(self, pairs: Ints, most: int | None = None) -> list[Volumes | None]:
        """The same for some pairs, in each of the newest snapshots. Empty without volumes."""
        if not any(isinstance(each, Volumes) for each in self.weights):
            return []
        history, recent = self.window.history, self.weights[-most:] if most else self.weights
        own = history.lookup(distinct(pairs))
        found: list[Volumes | None] = []
        for position, weights in enumerate(recent, history.n_snapshots - len(recent)):
            edges = own.edges_at(position)
            if isinstance(weights, Volumes):
                ids = pack_edge(self.window.to_ids(pair_of(edges)), backward_bit(edges))
                found.append(Volumes(edges, weights.weights[locate(weights.edges, ids)]))
            else:
                found.append(None if weights is None else volumes(edges, weights))
        return found

    def renumbered(self) -> "State":
        """The same state, with the model's numbers for ids."""
        window = self.window
        if window.numbers_are_ids:
            return self
        weights = tuple(
            each._replace(edges=window.edges_from_ids(each.edges))
            if isinstance(each, Volumes)
            else each
            for each in self.weights
        )
        numbered = Window(np.arange(len(window.nodes)), window.history)
        numbered.graph = window.graph
        return replace(
            self,
            window=numbered,
            latched=window.from_ids(self.latched),
            weights=weights,
        )
