"""EM's passes over the data, as statistics summed over shards of pairs.

A shard needs the parameters and its own pairs, and returns plain sums. Threads run the shards
here; any map-reduce engine could run them instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dynacd_stream.core.arrays import Floats, aligned_zeros
from dynacd_stream.model import kernels
from dynacd_stream.model.history import History
from dynacd_stream.model.native.compiler import even_bounds, run_shards, shard_count
from dynacd_stream.model.parameters import Parameters, log_terms
from dynacd_stream.model.rates import summed, total_rate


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

    def __init__(self, history: History, n_communities: int) -> None:
        self.history = history
        self.q = np.zeros(len(history.pairs))
        shards = shard_count(len(history.start))
        equal_work = even_bounds(len(history.start), shards)
        self._pair_bounds = [int(p) for p in np.searchsorted(history.offsets, equal_work)]
        self._node_bounds = even_bounds(history.n_nodes, shard_count(history.n_nodes))
        shape = (shards, history.n_nodes, n_communities)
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

        results = run_shards(sweep, self._pair_bounds)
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
        run_shards(
            lambda shard, first, end: kernels.correct_partners(
                pairs, first, end, self.q, silent_q, members, self._corrections[shard]
            ),
            self._pair_bounds,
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

    def membership_log_prior(self, members: Floats) -> float:
        """Σ (log m - m), which the membership prior weighs."""

        def stretch(_: int, first: int, end: int) -> float:
            return float(np.log(members[first:end]).sum() - members[first:end].sum())

        with np.errstate(divide="ignore"):
            return sum(run_shards(stretch, self._node_bounds))
