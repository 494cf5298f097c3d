"""EM's two passes over the pairs, by threads here or by the workers that hold the shards.

A shard needs only its own pairs and the rows of their nodes, and gives back plain sums.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Protocol, TypeVar

import numpy as np

from dynacd_stream.core.arrays import Floats, aligned_zeros
from dynacd_stream.core.threads import run_shards
from dynacd_stream.model import kernels
from dynacd_stream.model.history import History
from dynacd_stream.model.native.blocks import scratch_for
from dynacd_stream.model.native.layout import Layout, Numbering, laid_out
from dynacd_stream.model.parameters import LogTerms
from dynacd_stream.model.parts import Sums
from dynacd_stream.model.rates import summed
from dynacd_stream.model.shards import Shards

T = TypeVar("T")
# The totals of `kernels`, and the appearances credited to each affinity.
Totals = tuple[Floats, Floats]


class Passes(Protocol):
    """Tables are in `numbering`, and those that are added to have `copies` along a first axis."""

    history: Shards
    numbering: Numbering
    copies: int

    def expect(
        self, u: Floats, v: Floats, b: Floats, terms: LogTerms, u_shares: Floats, v_shares: Floats
    ) -> Totals:
        """Work out each pair's Q, and keep it. An affinity of one row holds for every snapshot."""

    def correct(self, members: Floats, silent_q: float, least: float, out: Floats) -> None:
        """Add Σ_j (Q0 - Q_ij)·members_j to each row i, leaving out weights under `least`."""


def passes_over(history: Shards, u: Floats) -> Passes:
    if isinstance(history, History):
        return ThreadPasses(laid_out(history, u))
    return ShardPasses(history, u)


class ThreadPasses:
    def __init__(self, layout: Layout, q: Floats | None = None) -> None:
        self.history: Shards = layout.history
        self.numbering, self.copies, self._layout = layout.numbering, layout.copies, layout
        self.q = np.zeros(layout.history.n_pairs) if q is None else q

    def expect(
        self, u: Floats, v: Floats, b: Floats, terms: LogTerms, u_shares: Floats, v_shares: Floats
    ) -> Totals:
        history, summed_b = self._layout.history, summed(b)
        if len(b) == 1:
            history = history._replace(start=np.zeros(history.n_spells, np.uint16))

        def sweep(copy: int, first: int, end: int) -> Totals:
            totals, b_shares = np.zeros(kernels.N_TOTALS), np.zeros_like(b)
            shares = u_shares[copy], v_shares[copy], b_shares
            scratch = scratch_for(history)
            kernels.expect_pairs(
                history, first, end, u, v, b, summed_b, terms, self.q, *shares, totals, scratch
            )
            return totals, b_shares

        return _added(self._over_pairs(sweep))

    def correct(self, members: Floats, silent_q: float, least: float, out: Floats) -> None:
        pairs = self._layout.history.pairs
        self._over_pairs(
            lambda copy, first, end: kernels.correct_partners(
                pairs, first, end, self.q, silent_q, least, members, out[copy]
            )
        )

    def _over_pairs(self, task: Callable[[int, int, int], T]) -> list[T]:
        """Call `task(copy, first, end)` for every stretch of pairs, a round at a time."""

        def on_its_copy(shard: int, first: int, end: int) -> T:
            return task(shard % self.copies, first, end)

        rounds = self._layout.rounds
        return [result for bounds in rounds for result in run_shards(on_its_copy, bounds)]


class ShardPasses:
    """Each shard makes the same passes with its own threads."""

    def __init__(self, history: Shards, u: Floats) -> None:
        self.history, self.numbering, self.copies = history, Numbering(), 1
        self._layouts = history.by_own_nodes(laid_out, u)

    def expect(
        self, u: Floats, v: Floats, b: Floats, terms: LogTerms, u_shares: Floats, v_shares: Floats
    ) -> Totals:
        members = (u, v)[: self.history.directions]
        shares, totals = self._layouts.add_up(partial(_expect, b, terms), *members)
        for out, rows in zip((u_shares, v_shares), shares, strict=False):
            out += rows
        return _added(totals)

    def correct(self, members: Floats, silent_q: float, least: float, out: Floats) -> None:
        out += self._layouts.add_up(partial(_correct, silent_q, least), members)[0][0]


def _expect(b: Floats, terms: LogTerms, layout: Layout, _q: Floats, *members: Floats) -> Sums:
    passes, inward = ThreadPasses(layout), list(map(layout.numbering.rows_inward, members))
    shares = [aligned_zeros(layout.copies, *each.shape) for each in members]
    totals = passes.expect(inward[0], inward[-1], b, terms, shares[0], shares[-1])
    return Sums(_outward(layout, *shares), totals, passes.q)


def _correct(silent_q: float, least: float, layout: Layout, q: Floats, members: Floats) -> Sums:
    out = aligned_zeros(layout.copies, *members.shape)
    ThreadPasses(layout, q).correct(layout.numbering.rows_inward(members), silent_q, least, out)
    return Sums(_outward(layout, out))


def _outward(layout: Layout, *sums: Floats) -> tuple[Floats, ...]:
    return tuple(layout.numbering.rows_outward(reduce(np.add, copies)) for copies in sums)


def _added(parts: list[Totals]) -> Totals:
    totals, b_shares = (reduce(np.add, each) for each in zip(*parts, strict=True))
    return totals, b_shares
