"""The E-step's statistics and the updates of the memberships, from sums over the pairs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dynacd_stream.core.arrays import Floats, aligned_empty, aligned_zeros
from dynacd_stream.core.threads import even_bounds, run_shards, shard_count
from dynacd_stream.model import kernels
from dynacd_stream.model.parameters import Parameters, log_terms
from dynacd_stream.model.passes import Passes
from dynacd_stream.model.rates import column_sums, summed, total_rate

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
    """The buffers that EM's passes fill. Not for sharing by threads."""

    def __init__(self, passes: Passes, n_communities: int) -> None:
        self.history = history = passes.history
        self._passes = passes
        self._node_bounds = even_bounds(history.n_nodes, shard_count(history.n_nodes))
        shape = (passes.copies, history.n_nodes, n_communities)
        self.u_shares = aligned_zeros(*shape)
        self.v_shares = aligned_zeros(*shape) if history.directed else self.u_shares

    @cached_property
    def _corrections(self) -> Floats:
        return aligned_zeros(*self.u_shares.shape)

    @cached_property
    def _partners(self) -> Floats:
        return aligned_empty(*self.u_shares.shape[1:])

    def expect(self, parameters: Parameters) -> Statistics:
        """The E-step. It adds to `u_shares` and `v_shares`, which `update_members` empties."""
        history, (u, v, b) = self.history, parameters[:3]
        terms = log_terms(parameters, history.n_snapshots, history.directions)
        totals, b_shares = self._passes.expect(u, v, b, terms, self.u_shares, self.v_shares)

        # S30 for the pairs never linked: one Q at their mean exposure, which avoids the N² cost.
        silent = history.possible_pairs - history.n_pairs
        all_exposure = total_rate(u, v, summed(b)[0]) * history.directions / 2
        other_exposure = max(all_exposure - totals[kernels.EXPOSURE], 0)
        anomalous = terms.anomalous + other_exposure / max(silent, 1)
        silent_q = float(expit(anomalous - terms.regular))
        silent_likelihood = silent * np.logaddexp(anomalous, terms.regular) - other_exposure
        return Statistics(
            log_likelihood=float(totals[kernels.LOG_LIKELIHOOD] + silent_likelihood),
            silent_q=silent_q,
            anomalous_pairs=float(totals[kernels.ANOMALOUS_PAIRS] + silent * silent_q),
            anomalous_counts=totals[:4],
            regular_vanished=float(totals[kernels.REGULAR_N10]),
            regular_stayed=float(totals[kernels.REGULAR_N11]),
            b_shares=b_shares,
        )

    def partners(self, members: Floats, statistics: Statistics) -> Floats:
        """Σ_j (1 - Q_ij)·members_j for each node i. The next call overwrites the result."""
        sums, silent_q = column_sums(members), statistics.silent_q
        least = _NEGLIGIBLE_Q * len(members) * (len(members) > _FEWEST_NODES_TO_NEGLECT)
        if statistics.anomalous_pairs:
            self._passes.correct(members, silent_q, least, self._corrections)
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
        new, damped = aligned_empty(*old.shape), not self.history.directed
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
