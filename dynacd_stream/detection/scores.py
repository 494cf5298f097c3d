"""A pair's two scores: Q, the paper's posterior, and misfit, which asks if the rest explains it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, distinct, locate
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.detection.course_odds import course_odds
from dynacd_stream.detection.leave_one_out import LeaveOneOut, relative_rate
from dynacd_stream.detection.misfit import misfit_of, neighbour_surprise
from dynacd_stream.detection.neighbours import Graph
from dynacd_stream.model.history import N11, History, concatenated
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import (
    even_bounds,
    inlined,
    kernel,
    run_shards,
    shard_count,
)
from dynacd_stream.model.native.simd import prefetch
from dynacd_stream.model.parameters import LogTerms, Parameters, log_terms
from dynacd_stream.model.posterior import q_of_linked, q_of_silent
from dynacd_stream.model.rates import exposure, summed
from dynacd_stream.model.shards import Shards

_LOOK_AHEAD = 6

Row = tuple[float, float, float, float, float, float, float, float]


class Scores(NamedTuple):
    """Scores and the evidence behind them, one entry for each pair asked about.

    Attributes:
        community_surprise: -log of the pair's left-out rate, in units of the average pair's.
        neighbour_surprise: Positive when the two share fewer neighbours than is usual.
        course_odds: See `course_odds`; 0 for a pair with more than one spell.
        linked: The number of snapshots in which the pair is linked.
        surplus: Positive if it appears more often than its communities expect, or stays longer.
        seniority: 1 if both nodes had other links before the pair's first, and -1 if one came
            with it. 0 in the history's first snapshot, where there is no telling.
    """

    q: Floats
    misfit: Floats
    community_surprise: Floats
    neighbour_surprise: Floats
    course_odds: Floats
    linked: Floats
    surplus: Floats
    seniority: Floats

    def take(self, which: Ints | Mask) -> "Scores":
        return Scores(*(column[which] for column in self))


class Evidence(NamedTuple):
    """All that the kernels need, beside the pair's own history."""

    u: Floats
    v: Floats
    b: Floats
    summed_b: Floats
    terms: LogTerms
    leave_one_out: LeaveOneOut
    joined: Ints
    course_odds: Floats


class Scorer:
    """Scores any pair, linked or silent, under one fit."""

    def __init__(self, history: Shards, parameters: Parameters, leave_one_out: LeaveOneOut) -> None:
        self.history, self.parameters, self.leave_one_out = history, parameters, leave_one_out

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.history)

    @cached_property
    def evidence(self) -> Evidence:
        history, (u, v, b) = self.history, self.parameters[:3]
        terms = log_terms(self.parameters, history.n_snapshots, history.directions)
        joined, courses = self.graph.joined, course_odds(history)
        return Evidence(u, v, b, summed(b), terms, self.leave_one_out, joined, courses)

    def score(self, pairs: Ints) -> Scores:
        """A silent pair gets its own exact Q, and no misfit, since it has no link to explain."""
        history = self.history.lookup(distinct(pairs))
        return self._score(history, pairs, locate(history.pairs, pairs))

    def score_all(self, piece: History) -> Scores:
        """Every pair of a piece of the history."""
        return self._score(piece, piece.pairs, np.arange(piece.n_pairs))

    def highest(self, by: str, limit: int | None = None) -> tuple[History, Scores]:
        """The pairs that were ever linked, in order of "q" or "misfit", and their scores."""

        def ranked(history: History, scores: Scores) -> tuple[History, Scores]:
            order = np.lexsort((history.pairs, -scores.q, -scores.misfit, -getattr(scores, by)))
            return history.take(order[:limit]), scores.take(order[:limit])

        best = [ranked(piece, self.score_all(piece)) for piece in self.history.pieces()]
        if len(best) == 1:
            return best[0]
        histories, scores = zip(*best, strict=True)
        return ranked(concatenated(*histories), Scores(*np.concatenate(scores, axis=1)))

    def _score(self, history: History, pairs: Ints, found: Ints) -> Scores:
        evidence, shared = self.evidence, self.graph.overlaps(*pair_ends(pairs))
        out = np.empty((len(Scores._fields), len(pairs)))
        run_shards(
            lambda _, first, end: _score_pairs(
                evidence, history, pairs, found, shared, first, end, out
            ),
            even_bounds(len(pairs), shard_count(len(pairs))),
        )
        return Scores(*out)


@kernel
def _score_pairs(
    evidence: Evidence,
    history: History,
    pairs: Ints,
    positions: Ints,
    shared: Floats,
    first: int,
    end: int,
    out: Floats,
) -> None:
    u, v, _, _, _, tally, _, _ = evidence
    for n in range(first, end):
        _, coming = keys.pair_ends(pairs[min(n + _LOOK_AHEAD, end - 1)])
        for table in (u, v, tally.u, tally.v, tally.sent, tally.received):
            prefetch(table[coming])
        low, high = keys.pair_ends(pairs[n])
        row = score_pair(evidence, history, positions[n], low, high, shared[n])
        for column in range(len(row)):
            out[column, n] = row[column]


@inlined
def score_pair(
    evidence: Evidence, history: History, p: int, low: int, high: int, shared: float
) -> Row:
    """One row of `Scores`, for the pair at position p of the history, or -1 if it is silent."""
    u, v, b, summed_b, terms, leave_one_out, joined_at, courses = evidence
    expected = exposure(u, v, summed_b, low, high, history.directed)
    neighbour = neighbour_surprise(shared)
    if p < 0:
        community = -math.log(relative_rate(leave_one_out, low, high, False))
        return q_of_silent(terms, expected), 0.0, community, neighbour, 0.0, 0.0, -expected, 0.0

    first, end = history.offsets[p], history.offsets[p + 1]
    community, linked, covered_until = 0.0, 0, 0
    for spell in range(first, end):
        i, j = (high, low) if history.backward[spell] else (low, high)
        start, stop = history.start[spell] + 0, history.stop[spell] + 0
        community -= math.log(relative_rate(leave_one_out, i, j, start < leave_one_out.n_snapshots))
        linked += max(stop - max(start, covered_until), 0)
        covered_until = max(covered_until, stop)
    community /= end - first

    course = courses[int(covered_until < history.n_snapshots), linked] if end - first == 1 else 0.0
    joined = max(joined_at[low], joined_at[high])
    seniority = 1.0 if joined < history.start[first] else -1.0 if joined else 0.0
    q = q_of_linked(history, p, (low, high), u, v, b, terms, expected)
    misfit = misfit_of(community + neighbour, course, linked)
    # A regular edge that appears lasts 1/β snapshots on average.
    appearances, expected_presence = end - first, expected * math.exp(-terms.log_beta)
    surplus = max(appearances - expected, appearances + history.counts[p, N11] - expected_presence)
    return q, misfit, community, neighbour, course, float(linked), surplus, seniority
