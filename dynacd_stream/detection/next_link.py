"""The scores that one pair would have if it were linked in the next snapshot, with no refit."""

import math
import threading

import numba
import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints
from dynacd_stream.core.keys import (
    pair_of,
)
from dynacd_stream.detection.neighbours import Neighbours, overlap_of_one
from dynacd_stream.detection.scores import Scorer, Scores, ScoringInputs, score_pairs
from dynacd_stream.model.history import History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.blocks import Scratch, scratch_for
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.parameters import TINY, Parameters, log_terms
from dynacd_stream.model.rates import summed, total_rate
from dynacd_stream.model.shards import gathered
from dynacd_stream.model.sliding import allocate, append_snapshot, merge_snapshot

_COMMUNITY_SURPRISE = Scores._fields.index("community_surprise")


class NextLink:
    """Looks one snapshot past a fit. `answered` says that the reverse edge is there too."""

    def __init__(self, fit: Scorer) -> None:
        history, length = gathered(fit.history), fit.history.n_snapshots + 1
        b = np.concatenate([fit.parameters.b, _next_affinity(history, fit.parameters)])
        self._history, self._parameters = history, fit.parameters._replace(b=b)
        courses = fit.evidence.course_odds.copy()
        # No spell can have run this long yet, so it is as usual as the longest so far.
        courses[0, length] = courses[0, length - 1]
        self._evidence = fit.evidence._replace(
            b=b,
            summed_b=summed(b),
            terms=log_terms(self._parameters, length, history.directions),
            course_odds=courses,
        )
        # A pair has at most one spell for each snapshot, and one more.
        longer = allocate(history.take(NO_KEYS), length + 1, length)
        self._row = np.empty(len(Scores._fields))
        out = Scores(*self._row[:, None])
        room = scratch_for(longer), np.empty(2, np.int64), np.empty(1, np.int64), np.empty(1), out
        self._shared = room[3]
        self._graph, self._arrays = (
            fit.graph,
            (self._evidence, fit.graph.lists, history, longer, *room),
        )
        self._scratch_lock = threading.Lock()
        # Numba would work out the types of all these arrays at each call, at thrice the cost.
        types = tuple(map(numba.typeof, (*self._arrays, 0, 0, False)))
        self._compiled = _score_if_linked.compile(types)  # type: ignore[attr-defined]

    def score(self, source: int, target: int, answered: bool) -> list[float]:
        """One row of `Scores`. The nodes are two different ones of the history."""
        with self._scratch_lock:
            self._compiled(*self._arrays, source, target, answered)
            row: list[float] = self._row.tolist()
        return row

    def closeness(self, source: int, target: int) -> tuple[float, float]:
        """For a pair that was never linked: the edge's left-out rate, and the ends' overlap."""
        with self._scratch_lock:
            self._compiled(*self._arrays, source, target, False)
            return math.exp(-self._row.item(_COMMUNITY_SURPRISE)), self._shared.item()

    def scorer(self, source: int, target: int, answered: bool) -> Scorer:
        """The slow way to the same row, for explanations. It is right for this one pair only."""
        history, edges = self._history, np.empty(2, np.int64)
        edges = edges[: _list_edges(source, target, answered, history.directed, edges)]
        longer, _ = append_snapshot(history.lookup(pair_of(edges[:1])), edges)
        scorer = Scorer(longer, self._parameters, self._evidence.leave_one_out, self._graph)
        scorer.evidence = self._evidence
        return scorer


def _next_affinity(history: History, fitted: Parameters) -> Floats:
    """That of an average snapshot, plus one appearance, as a network may have been still so far."""
    usual = fitted.b[1:].mean(axis=0) if len(fitted.b) > 1 else fitted.beta * fitted.b[0]
    shape = fitted.b.sum(axis=0)
    appearances = total_rate(fitted.u, fitted.v, shape) * history.directions / 2
    return np.asarray(usual + shape / max(appearances, TINY))[None]


@kernel
def _list_edges(source: int, target: int, answered: bool, directed: bool, out: Ints) -> int:
    """Write the pair's sorted edge keys, and return how many there are."""
    pair = keys.pack_pair(min(source, target), max(source, target))
    out[0] = keys.pack_edge(pair, directed and source > target and not answered)
    out[1] = keys.pack_edge(pair, True)
    return 2 if directed and answered else 1


@kernel
def _score_if_linked(
    evidence: ScoringInputs,
    neighbours: Neighbours,
    history: History,
    longer: History,
    scratch: Scratch,
    edges: Ints,
    touched: Ints,
    shared: Floats,
    out: Scores,
    source: int,
    target: int,
    answered: bool,
) -> None:
    n_nodes, n_snapshots, directed, pairs, counts, offsets, start, stop, backward = history
    n_edges = _list_edges(source, target, answered, directed, edges)
    p = end = int(np.searchsorted(pairs, keys.pair_of(edges[0])))
    if p < len(pairs) and pairs[p] == keys.pair_of(edges[0]):
        end += 1
    own = pairs[p:end], counts[p:end], offsets[p : end + 1]
    past = History(n_nodes, n_snapshots, directed, own[0], own[1], own[2], start, stop, backward)
    # The one pair is touched in any case, so its running spells need not be listed.
    merge_snapshot(past, edges[:0], edges[:n_edges], longer, touched)
    low, high = min(source, target), max(source, target)
    shared[0] = overlap_of_one(neighbours, low, high)
    score_pairs(evidence, longer, shared, 0, 1, scratch, out)
