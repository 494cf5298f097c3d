"""What the rest of the network says of a link, once that link's own influence is taken out.

A refit explains an odd link away by bending its two nodes toward each other. This is the
communities' tally of every appearance, from which any one link's share can be subtracted.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, rows_at, weighted_rows
from dynacd_stream.model.em import Method, maximise
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.layout import is_large
from dynacd_stream.model.native.simd import Lanes, prefetch, row_sum, sum_product
from dynacd_stream.model.parameters import TINY, Parameters
from dynacd_stream.model.passes import Passes, passes_over
from dynacd_stream.model.rates import column_sums, rate, summed
from dynacd_stream.model.shards import Shards
from dynacd_stream.model.sweeps import Sweeps

# Every node is credited with this many appearances in each community, so nothing is impossible.
_CREDIT = 0.1
# EM steps that move the communities from the regular pairs to all pairs.
_STEPS = 2
# How many rows ahead to prefetch. It changes speed alone.
_LOOK_AHEAD = 12
# Those steps are skipped where the anomaly class holds less than this share of the appearances.
_FEW_ANOMALOUS = 0.01


class LeaveOneOut(NamedTuple):
    """Communities fitted to all pairs, anomalous or not, with time summed out.

    Attributes:
        u, v, b: What shared the appearances out; b has one row.
        sent, received: The appearances credited to each node in each community.
        affinity: Turns two nodes' credits into a rate, in units of the average pair's.
        n_snapshots: Appearances in this many leading snapshots of the history are in the tally.
    """

    u: Floats
    v: Floats
    b: Floats
    sent: Floats
    received: Floats
    affinity: Floats
    n_snapshots: int

    def busyness(self, among: Ints | None = None) -> tuple[Floats, Floats]:
        """Each node's mean rate to these nodes, and from them, in units of the average pair's."""
        table = self.affinity[0] if self.affinity.ndim == 3 else np.diag(self.affinity[0])
        to_them = table @ (_mean_row(self.received, among) + _CREDIT)
        from_them = (_mean_row(self.sent, among) + _CREDIT) @ table
        return (
            weighted_rows(self.sent, to_them) + _CREDIT * to_them.sum(),
            weighted_rows(self.received, from_them) + _CREDIT * from_them.sum(),
        )

    def rates(self, sources: Ints, targets: Ints) -> Floats:
        """The rates of edges that are not in the tally."""
        out = np.empty(len(sources))
        _rates(self, sources, targets, out)
        return out

    def carry_over(self, node_origins: Ints, dropped_snapshots: int) -> "LeaveOneOut":
        """The same tally for a history that has moved on. Nodes with origin -1 have no credit."""
        u, sent = rows_at(self.u, node_origins), rows_at(self.sent, node_origins)
        v, received = u, sent
        if self.v is not self.u:
            v, received = rows_at(self.v, node_origins), rows_at(self.received, node_origins)
        tallied = max(self.n_snapshots - dropped_snapshots, 0)
        return LeaveOneOut(u, v, self.b, sent, received, self.affinity, tallied)


def fit_leave_one_out(
    history: Shards, parameters: Parameters, passes: Passes | None = None
) -> LeaveOneOut:
    passes = passes or passes_over(history, parameters.u)
    sweeps, numbering = Sweeps(passes, parameters.n_communities), passes.numbering
    plain = parameters._replace(b=summed(parameters.b) + 1e-30, mu=0.0)
    if is_large(parameters.u) and _covers_nearly_all_pairs(history, parameters):
        # Further steps would change next to nothing, and on a big network they cost seconds.
        u, v, b = plain[:3]
        sweeps.expect(numbering.inward(plain))
    else:
        # A fit without priors may hold zeros, which would leave some links with no community.
        u = plain.u + 1e-9
        plain = numbering.inward(plain._replace(u=u, v=plain.v + 1e-9 if history.directed else u))
        for _ in range(_STEPS):
            plain = maximise(sweeps, sweeps.expect(plain), plain, Method())
        sweeps.expect(plain)
        u, v, b = numbering.outward(plain)[:3]
    sent = numbering.rows_outward(reduce(np.add, sweeps.u_shares))
    received = numbering.rows_outward(reduce(np.add, sweeps.v_shares)) if history.directed else sent

    table = b[0] if b.ndim == 3 else np.diag(b[0])
    all_u, all_v = column_sums(u), column_sums(v)
    table = table / np.outer(table @ all_v + _CREDIT, all_u @ table + _CREDIT)
    average = (_mean_row(sent) + _CREDIT) @ table @ (_mean_row(received) + _CREDIT)
    affinity = (table if b.ndim == 3 else np.diag(table))[None] / max(average, TINY)
    return LeaveOneOut(u, v, b, sent, received, affinity, history.n_snapshots)


def _mean_row(table: Floats, rows: Ints | None = None) -> Floats:
    if rows is None:
        return np.asarray(column_sums(table) / max(len(table), 1))
    return np.asarray(
        np.einsum("i,ik->k", np.bincount(rows, minlength=len(table)) / len(rows), table)
    )


def _covers_nearly_all_pairs(history: Shards, fitted: Parameters) -> bool:
    each = history.directions * (fitted.pi + (history.n_snapshots - 1) * fitted.g)
    anomalous = fitted.mu * history.possible_pairs * each
    return anomalous < _FEW_ANOMALOUS * history.n_spells and min(fitted.u.min(), fitted.v.min()) > 0


@kernel
def _rates(tally: LeaveOneOut, sources: Ints, targets: Ints, out: Floats) -> None:
    for n in range(len(out)):
        prefetch(tally.received, targets[min(n + _LOOK_AHEAD, len(out) - 1)])
        out[n] = relative_rate(tally, sources[n], targets[n], False)


@inlined
def relative_rate(leave_one_out: LeaveOneOut, i: int, j: int, tallied: bool) -> float:
    """The rate of i→j against the average pair's, less one appearance if it is in the tally."""
    u, v, b, sent, received, affinity, _ = leave_one_out
    if not tallied:
        # Its share is 0 whatever the memberships, so they need not be fetched.
        return _rate_without(sent[i], b, received[j], 0.0, sent[i], affinity, received[j])
    own = 1 / max(rate(u, i, b, 0, v, j), TINY)
    return _rate_without(u[i], b, v[j], own, sent[i], affinity, received[j])


@row_sum
def _diagonal_without(
    u: Lanes, b: Lanes, v: Lanes, own: Lanes, sent: Lanes, affinity: Lanes, received: Lanes
) -> Lanes:
    share = u * b * v * own
    sending, arriving = ((each - share).positive_part() + _CREDIT for each in (sent, received))
    return sending * affinity * arriving


@inlined
def _rate_without(
    u: Floats, b: Floats, v: Floats, own: float, sent: Floats, affinity: Floats, received: Floats
) -> float:
    if b.ndim == 2:
        total = _diagonal_without((u, b[0], v, own, sent, affinity[0], received))
    else:
        total = 0.0
        for k in range(len(u)):
            share = 0.0
            for q in range(len(u)):
                share += own * u[q] * b[0, q, k] * v[k]
            arriving = max(received[k] - share, 0.0) + _CREDIT
            for q in range(len(u)):
                share = own * u[q] * sum_product((b[0, q], v))
                total += (max(sent[q] - share, 0.0) + _CREDIT) * affinity[0, q, k] * arriving
    return max(total, 1e-12)
