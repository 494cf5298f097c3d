"""A pair's two scores: Q, the paper's posterior, and misfit, which asks if the rest explains it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, distinct
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.threads import in_stretches
from dynacd_stream.detection.course_odds import course_odds
from dynacd_stream.detection.graph import Graph
from dynacd_stream.detection.leave_one_out import LeaveOneOut, relative_rate
from dynacd_stream.detection.misfit import misfit_of, neighbour_surprise
from dynacd_stream.model.history import N11, History, concatenated
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.blocks import BLOCK, Scratch, open_block, scratch_for
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.simd import prefetch
from dynacd_stream.model.parameters import LogTerms, Parameters, log_terms
from dynacd_stream.model.posterior import (
    fetch_members,
    find_exposures,
    find_likelihoods,
    find_rates,
)
from dynacd_stream.model.rates import summed
from dynacd_stream.model.shards import Shards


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


class ScoringInputs(NamedTuple):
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

    def __init__(
        self,
        history: Shards,
        parameters: Parameters,
        leave_one_out: LeaveOneOut,
        graph: Graph | None = None,
    ) -> None:
        self.history, self.parameters, self.leave_one_out = history, parameters, leave_one_out
        self.graph = graph or Graph(history)

    @cached_property
    def evidence(self) -> ScoringInputs:
        history, (u, v, b) = self.history, self.parameters[:3]
        terms = log_terms(self.parameters, history.n_snapshots, history.directions)
        joined, courses = self.graph.joined, course_odds(history)
        return ScoringInputs(u, v, b, summed(b), terms, self.leave_one_out, joined, courses)

    def score(self, pairs: Ints) -> Scores:
        """A silent pair gets its own exact Q, and no misfit, since it has no link to explain."""
        asked = distinct(pairs)
        scores = self.score_all(self.history.lookup(asked).among_silent(asked))
        return scores.take(np.searchsorted(asked, pairs))

    def score_all(self, piece: History) -> Scores:
        """Every pair of a piece of the history."""
        evidence, shared = self.evidence, self.graph.overlaps(*pair_ends(piece.pairs))
        out = Scores(*np.empty((len(Scores._fields), piece.n_pairs)))
        in_stretches(
            lambda first, end: score_pairs(
                evidence, piece, shared, first, end, scratch_for(piece), out
            ),
            piece.n_pairs,
        )
        return out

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


@kernel
def score_pairs(
    evidence: ScoringInputs,
    history: History,
    shared: Floats,
    first: int,
    end: int,
    scratch: Scratch,
    out: Scores,
) -> None:
    """Fill a stretch of `out`. A pair without spells is silent."""
    u, v, b, summed_b, terms, tally, joined, _ = evidence
    for at in range(first, end, BLOCK):
        block = open_block(history, at, end, scratch)
        find_rates(block, u, v, b, scratch, tally.sent, tally.received)
        find_exposures(block, u, v, summed_b, scratch.expected)
        find_likelihoods(block, terms, scratch)
        q, neighbour, overlaps = out.q[at:], out.neighbour_surprise[at:], shared[at:]
        for p in range(len(block.pairs)):
            fetch_members(history.pairs, at + BLOCK + p, u, v)
            prefetch(joined, keys.pair_ends(block.pairs[p])[1])
            q[p] = 1 / (1 + math.exp(scratch.regular[p] - scratch.anomalous[p]))
            neighbour[p] = neighbour_surprise(overlaps[p])
        _add_up_spells(tally, block, scratch, out.community_surprise[at:], out.linked[at:])
        _conclude(evidence, history, at, at + len(block.pairs), scratch.expected, out)


@inlined
def _add_up_spells(
    tally: LeaveOneOut, block: History, scratch: Scratch, surprise: Floats, linked: Floats
) -> None:
    owners, rates = scratch.owners, scratch.rates
    for spell in range(len(block.start)):
        i, j = scratch.senders[spell], scratch.receivers[spell]
        rates[spell] = relative_rate(tally, i, j, block.start[spell] < tally.n_snapshots)
    for p in range(len(block.pairs)):
        surprise[p] = linked[p] = 0.0
    covered_until, previous = 0, 0
    for spell in range(len(block.start)):
        p, start, stop = owners[spell], block.start[spell] + 0, block.stop[spell] + 0
        covered_until *= p == previous
        surprise[p] -= math.log(rates[spell])
        linked[p] += max(stop - max(start, covered_until), 0)
        covered_until, previous = max(covered_until, stop), p


@inlined
def _conclude(
    evidence: ScoringInputs, history: History, first: int, end: int, exposures: Floats, out: Scores
) -> None:
    """The rest of each row, from the sums over its spells."""
    # A regular edge that appears lasts 1/β snapshots on average.
    lasts, joined_at = math.exp(-evidence.terms.log_beta), evidence.joined
    for p in range(max(first, 0), end):
        (low, high), expected = keys.pair_ends(history.pairs[p]), exposures[p - first]
        spell, appearances = history.offsets[p], history.offsets[p + 1] - history.offsets[p]
        if not appearances:
            left_out = relative_rate(evidence.leave_one_out, low, high, False)
            out.community_surprise[p], out.surplus[p] = -math.log(left_out), -expected
            out.misfit[p] = out.course_odds[p] = out.seniority[p] = 0.0
            continue
        linked, has_ended = int(out.linked[p]), int(history.stop[spell] < history.n_snapshots)
        course = evidence.course_odds[has_ended, linked] if appearances == 1 else 0.0
        community = out.community_surprise[p] / appearances
        out.community_surprise[p], out.course_odds[p] = community, course
        out.misfit[p] = misfit_of(community + out.neighbour_surprise[p], course, linked)
        presence = appearances + history.counts[p, N11]
        out.surplus[p] = max(appearances - expected, presence - expected * lasts)
        joined = max(joined_at[low], joined_at[high])
        out.seniority[p] = 1.0 if joined < history.start[spell] else -1.0 if joined else 0.0
