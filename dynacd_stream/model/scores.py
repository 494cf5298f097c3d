"""A pair's two scores: Q, the paper's posterior, and misfit, which asks if the rest explains it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynacd_stream.model.arrays import LOW_BITS, Floats, Ints, Mask, locate, pair_ends
from dynacd_stream.model.compiled import even_bounds, inlined, kernel, run_shards, shard_count
from dynacd_stream.model.courses import course_odds
from dynacd_stream.model.history import A0, N01, N10, N11, History
from dynacd_stream.model.neighbours import Neighbours, find_neighbours, overlaps
from dynacd_stream.model.parameters import TINY, LogTerms, Parameters, log_terms
from dynacd_stream.model.rates import (
    anomalous_log_likelihood,
    exposure,
    rate,
    regular_log_likelihood,
    sigmoid,
    summed,
)
from dynacd_stream.model.reference import Reference, relative_rate
from dynacd_stream.model.rows import prefetch

MISFIT_PRIOR_ODDS = 0.05 / 0.95
_STRAY_SHARE = 0.7
# What is left of the neighbours' factor when two nodes share none.
_WITHOUT_NEIGHBOURS = 0.1
_LOOK_AHEAD = 4

Row = tuple[float, float, float, float, float, float, float, float]


class Scores(NamedTuple):
    """Scores and the evidence behind them, one entry for each pair asked about.

    Attributes:
        community_surprise: -log of the pair's left-out rate, in units of the average pair's.
        neighbour_surprise: Positive when the two share fewer neighbours than is usual.
        course_odds: See `courses`; 0 for a pair with more than one spell.
        linked: The number of snapshots in which the pair is linked.
        surplus: Positive if it appears more often than its communities expect, or stays longer.
        established: 1 if both nodes had other links before the pair's first, else 0.
    """

    q: Floats
    misfit: Floats
    community_surprise: Floats
    neighbour_surprise: Floats
    course_odds: Floats
    linked: Floats
    surplus: Floats
    established: Floats

    def take(self, which: Ints | Mask) -> "Scores":
        return Scores(*(column[which] for column in self))


class Evidence(NamedTuple):
    """All that the kernels need, beside the pair's own history."""

    u: Floats
    v: Floats
    b: Floats
    summed_b: Floats
    terms: LogTerms
    reference: Reference
    neighbours: Neighbours
    course_odds: Floats


class Scorer:
    """Scores any pair, linked or silent, under one fit."""

    def __init__(self, history: History, parameters: Parameters, reference: Reference) -> None:
        self.history, self.parameters, self.reference = history, parameters, reference

    @cached_property
    def evidence(self) -> Evidence:
        history, (u, v, b) = self.history, self.parameters[:3]
        terms = log_terms(self.parameters, history.n_snapshots, history.directions)
        neighbours, courses = find_neighbours(history), course_odds(history)
        return Evidence(u, v, b, summed(b), terms, self.reference, neighbours, courses)

    def score(self, pairs: Ints) -> Scores:
        """A silent pair gets its own exact Q, and no misfit, since it has no link to explain."""
        evidence, history = self.evidence, self.history
        positions = locate(history.pairs, pairs)
        shared = overlaps(evidence.neighbours, *pair_ends(pairs))
        out = np.empty((len(pairs), len(Scores._fields)))
        run_shards(
            lambda _, first, end: _score_pairs(
                evidence, history, pairs, positions, shared, first, end, out
            ),
            even_bounds(len(pairs), shard_count(len(pairs))),
        )
        return Scores(*out.T)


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
    u, v, _, _, _, reference, _, _ = evidence
    for n in range(first, end):
        coming = pairs[min(n + _LOOK_AHEAD, end - 1)] & LOW_BITS
        for table in (u, v, reference.u, reference.v, reference.sent, reference.received):
            prefetch(table[coming])
        low, high = pairs[n] >> 32, pairs[n] & LOW_BITS
        row = score_pair(evidence, history, positions[n], low, high, shared[n])
        for column in range(len(row)):
            out[n, column] = row[column]


@inlined
def score_pair(
    evidence: Evidence, history: History, p: int, low: int, high: int, shared: float
) -> Row:
    """One row of `Scores`, for the pair at position p of the history, or -1 if it is silent."""
    u, v, b, summed_b, terms, reference, neighbours, courses = evidence
    expected = exposure(u, v, summed_b, low, high, history.directed)
    neighbour = -0.5 * math.log(_WITHOUT_NEIGHBOURS + (1 - _WITHOUT_NEIGHBOURS) * shared)
    if p < 0:
        community = -math.log(relative_rate(reference, low, high, False))
        q = sigmoid(terms.anomalous - terms.regular + expected)
        return q, 0.0, community, neighbour, 0.0, 0.0, -expected, 0.0

    first, end = history.offsets[p], history.offsets[p + 1]
    log_rates = community = 0.0
    linked = covered_until = 0
    for spell in range(first, end):
        i, j = (high, low) if history.backward[spell] else (low, high)
        start, stop = history.start[spell] + 0, history.stop[spell] + 0
        log_rates += math.log(max(rate(u, i, b, start, v, j), TINY))
        community -= math.log(relative_rate(reference, i, j, start < reference.n_snapshots))
        linked += max(stop - max(start, covered_until), 0)
        covered_until = max(covered_until, stop)
    community /= end - first

    counts = history.counts[p]
    regular = regular_log_likelihood(terms, log_rates, expected, counts[N10], counts[N11])
    anomalous = anomalous_log_likelihood(terms, counts[A0], counts[N01], counts[N10], counts[N11])

    course = courses[int(covered_until < history.n_snapshots), linked] if end - first == 1 else 0.0
    odds = MISFIT_PRIOR_ODDS * misfit_evidence(community + neighbour, course, linked)
    established = max(neighbours.joined[low], neighbours.joined[high]) < history.start[first]
    q, misfit = sigmoid(anomalous - regular), odds / (1 + odds)
    # A regular edge that appears lasts 1/β snapshots on average.
    appearances, expected_presence = end - first, expected * math.exp(-terms.log_beta)
    surplus = max(appearances - expected, appearances + counts[N11] - expected_presence)
    return q, misfit, community, neighbour, course, float(linked), surplus, 1.0 * established


@inlined
def misfit_evidence(surprise: float, course: float, linked: int) -> float:
    """An odd link is one stray spell, or a standing relation that each snapshot confirms."""
    stray = course * math.exp(surprise)
    standing = math.exp(min(surprise * linked, 700.0))
    return _STRAY_SHARE * stray + (1 - _STRAY_SHARE) * standing
