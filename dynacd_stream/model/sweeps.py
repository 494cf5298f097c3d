"""EM's passes over the data, as statistics summed over shards of pairs.

A shard needs the parameters and its own pairs, and returns plain sums. Threads run the shards
here; any map-reduce engine could run them instead.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import expit

from dynacd_stream.core.arrays import Floats, aligned_zeros
from dynacd_stream.model import kernels
from dynacd_stream.model.native.compiler import even_bounds, run_shards, shard_count
from dynacd_stream.model.native.layout import Layout
from dynacd_stream.model.parameters import TINY, Parameters, log_terms
from dynacd_stream.model.rates import summed, total_rate

T = TypeVar("T")
_ROWS_AT_ONCE = 2048

# In a sum over N partners, a Q below N times this changes only the sixth digit or beyond.
_NEGLIGIBLE_Q, _FEWEST_NODES_TO_NEGLECT = 1e-8, 10_000


class Statistics(NamedTuple):
    """The small sums of an E-step, over all pairs, linked or silent."""

    log_likelihood: float
    silent_q: float
    anomalous_pairs: float
    anomalous_counts: Floats
    regular_vanished: float
    regular_stayed: float
    b_shares: Floats


class Sweeps:
    """The shards of one history, with the buffers that they fill. Not for sharing by threads."""

    def __init__(self, layout: Layout, n_communities: int) -> None:
        self.history = history = layout.history
        self.q = np.zeros(len(history.pairs))
        self._rounds, self._copies = layout.rounds, layout.copies
        self._node_bounds = even_bounds(history.n_nodes, shard_count(history.n_nodes))
        shape = (layout.copies, history.n_nodes, n_communities)
        self.u_shares = aligned_zeros(*shape)
        self.v_shares = aligned_zeros(*shape) if history.directed else self.u_shares
        self._corrections = aligned_zeros(*shape)
        self._partners = aligned_zeros(*shape[1:])

    def expect(self, parameters: Parameters) -> Statistics:
        """The E-step. It adds to `u_shares` and `v_shares`, which `update_members` empties."""
        history, (u, v, b) = self.history, parameters[:3]
        terms = log_terms(parameters, history.n_snapshots, history.directions)
        summed_b = summed(b)

        def sweep(shard: int, first: int, end: int) -> tuple[Floats, Floats]:
            totals, b_shares = np.zeros(kernels.N_TOTALS), np.zeros_like(b)
            shares = self.u_shares[shard], self.v_shares[shard], b_shares
            rates = np.empty(kernels.BLOCK * (history.n_snapshots + 1))
            kernels.expect_pairs(
                history, first, end, u, v, b, summed_b, terms, self.q, *shares, totals, rates
            )
            return totals, b_shares

        results = self._over_pairs(sweep)
        totals, b_shares = (np.sum(part, axis=0) for part in zip(*results, strict=True))

        # The silent pairs share one Q, at their mean exposure: a lower bound with no N² term.
        silent = history.possible_pairs - len(history.pairs)
        all_exposure = total_rate(u, v, summed_b[0]) * history.directions / 2
        mean_exposure = max(all_exposure - totals[kernels.EXPOSURE], 0) / max(silent, 1)
        regular = terms.regular - mean_exposure
        silent_q = float(expit(terms.anomalous - regular))
        silent_likelihood = silent * np.logaddexp(terms.anomalous, regular)
        return Statistics(
            log_likelihood=float(totals[kernels.LOG_LIKELIHOOD] + silent_likelihood),
            silent_q=silent_q,
            anomalous_pairs=float(totals[kernels.ANOMALOUS_PAIRS] + silent * silent_q),
            anomalous_counts=totals[:4],
            regular_vanished=float(totals[kernels.REGULAR_N10]),
            regular_stayed=float(totals[kernels.REGULAR_N11]),
            b_shares=b_shares,
        )

    def partners(self, members: Floats, silent_q: float) -> Floats:
        """Σ_j (1 - Q_ij)·members_j for each node i. The next call overwrites the result."""
        pairs, sums = self.history.pairs, np.einsum("ik->k", members)
        least = _NEGLIGIBLE_Q * len(members) * (len(members) > _FEWEST_NODES_TO_NEGLECT)
        self._over_pairs(
            lambda shard, first, end: kernels.correct_partners(
                pairs, first, end, self.q, silent_q, least, members, self._corrections[shard]
            )
        )
        run_shards(
            lambda _, first, end: kernels.sum_partners(
                first, end, silent_q, members, sums, self._corrections, self._partners
            ),
            self._node_bounds,
        )
        return self._partners

    def update_members(
        self, old: Floats, shares: Floats, partners: Floats, summed_b: Floats, prior: float
    ) -> Floats:
        new, damped = aligned_zeros(*old.shape), not self.history.directed
        run_shards(
            lambda _, first, end: kernels.update_members(
                first, end, shares, partners, summed_b, prior, old, damped, new
            ),
            self._node_bounds,
        )
        return new

    def forget(self) -> None:
        """Empty the shares of an E-step that no update is to follow."""
        self.u_shares.fill(0)
        self.v_shares.fill(0)

    def extrapolate(self, new: Floats, previous: Floats, momentum: float) -> Floats:
        """new · (new / previous)^momentum, with the ratio held between a half and 2."""
        out = aligned_zeros(*new.shape)

        def stretch(_: int, first: int, end: int) -> None:
            ratio = out[first:end]
            np.divide(new[first:end], np.maximum(previous[first:end], TINY), out=ratio)
            np.log(ratio.clip(0.5, 2, out=ratio), out=ratio)
            np.exp(np.multiply(ratio, momentum, out=ratio), out=ratio)
            ratio *= new[first:end]

        run_shards(stretch, self._node_bounds)
        return out

    def membership_log_prior(self, members: Floats) -> float:
        """Σ (log m - m), which the membership prior weighs."""

        def stretch(_: int, first: int, end: int) -> float:
            # A few rows at a time, so that the logarithms stay in the cache.
            parts = (
                members[at : min(at + _ROWS_AT_ONCE, end)]
                for at in range(first, end, _ROWS_AT_ONCE)
            )
            return float(sum(np.log(part).sum() - part.sum() for part in parts))

        with np.errstate(divide="ignore"):
            return sum(run_shards(stretch, self._node_bounds))

    def _over_pairs(self, task: Callable[[int, int, int], T]) -> list[T]:
        """Call `task(copy, first, end)` for every stretch of pairs, a round at a time."""

        def on_its_copy(shard: int, first: int, end: int) -> T:
            return task(shard % self._copies, first, end)

        return [result for bounds in self._rounds for result in run_shards(on_its_copy, bounds)]
