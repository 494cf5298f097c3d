"""EM for DynACD. The equations, such as S19, are in docs/model.md and in plain NumPy in `dense`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, aligned_empty
from dynacd_stream.core.errors import DynacdError
from dynacd_stream.core.threads import in_stretches
from dynacd_stream.model import kernels
from dynacd_stream.model.history import History
from dynacd_stream.model.native.layout import as_it_is
from dynacd_stream.model.parameters import (
    TINY,
    Fixed,
    Parameters,
    Priors,
    log_terms,
    safe_log,
)
from dynacd_stream.model.passes import Passes, ThreadPasses, passes_over
from dynacd_stream.model.rates import column_sums, overlap, summed
from dynacd_stream.model.shards import Shards
from dynacd_stream.model.sweeps import Statistics, Sweeps

# The counts of each anomalous pair that the prior adds.
_PRIOR_PI, _PRIOR_N01, _PRIOR_N10, _PRIOR_N11 = 0.1, 2.0, 1.0, 4.0
_FROZEN_ITERATIONS = 4
_MOST_MOMENTUM = 0.95


@dataclass(frozen=True)
class Method:
    """How EM runs. It stops once an iteration improves the objective by under `tolerance` of it.

    With `momentum`, the memberships go on past each step, and a step that overshoots is taken back.
    """

    max_iter: int = 500
    tolerance: float = 1e-6
    priors: Priors = field(default_factory=Priors)
    fixed: Fixed = field(default_factory=Fixed)
    on_iteration: Callable[[], None] | None = None
    momentum: bool = False


class Fit(NamedTuple):
    """Fitted parameters. `trace` holds the objective, priors included, and ends at theirs."""

    parameters: Parameters
    trace: list[float]
    log_likelihood: float
    iterations: int
    converged: bool


def run_em(history: Shards, start: Parameters, method: Method, passes: Passes | None = None) -> Fit:
    passes = passes or passes_over(history, start.u)
    parameters = passes.numbering.inward(method.fixed.impose(start))
    sweeps = Sweeps(passes, parameters.n_communities)
    trace: list[float] = []
    plain, streak, iterations = parameters, 0, 0
    while True:
        statistics = sweeps.expect(parameters)
        objective = statistics.log_likelihood + log_prior(history, parameters, method)
        if parameters is not plain and not objective >= trace[-1]:
            sweeps.forget()
            parameters, streak, iterations = plain, 0, iterations + (iterations < method.max_iter)
            continue
        if math.isnan(objective):
            raise DynacdError("the fit lost its numerical footing; try fewer communities")
        converged = bool(trace) and abs(objective - trace[-1]) < method.tolerance * abs(objective)
        trace.append(objective)
        if converged or iterations >= method.max_iter:
            fitted = passes.numbering.outward(parameters)
            return Fit(fitted, trace, statistics.log_likelihood, iterations, converged)
        earlier, streak, iterations = (plain, parameters), streak + 1, iterations + 1
        parameters = plain = maximise(sweeps, statistics, parameters, method)
        if method.momentum and method.priors.membership and history.n_nodes:
            parameters = plain = _balanced(plain)
        if method.momentum and streak > 1:
            parameters = _onward(plain, earlier, (streak - 1) / (streak + 2))
        del earlier
        if method.on_iteration:
            method.on_iteration()


def _balanced(new: Parameters) -> Parameters:
    """Give each column of u and v the mean of 1 that the prior likes best, in place.

    The affinity makes up for it, so no rate changes, and EM alone would only creep there.
    """
    u, v, b = new[:3]
    sent, received = (column_sums(each) / len(each) for each in (u, v))
    u /= sent
    if v is not u:
        v /= received
    return new._replace(b=b * (np.outer(sent, received) if b.ndim == 3 else sent * received))


def _onward(new: Parameters, earlier: tuple[Parameters, Parameters], momentum: float) -> Parameters:
    """`earlier` are the result of the step before, and where this step began."""
    momentum = min(momentum, _MOST_MOMENTUM)
    u = _extrapolated(new.u, [each.u for each in earlier], momentum)
    v = u if new.v is new.u else _extrapolated(new.v, [each.v for each in earlier], momentum)
    return new._replace(u=u, v=v)


def _extrapolated(new: Floats, earlier: list[Floats], momentum: float) -> Floats:
    out = aligned_empty(*new.shape)

    def go_on(first: int, end: int) -> None:
        own, before, began, onward = (each[first:end].ravel() for each in (new, *earlier, out))
        kernels.extrapolate(own, before, began, momentum, onward)

    in_stretches(go_on, len(out), out.size // 4)
    return out


def fit_newest_affinity(appearing: History, start: Parameters) -> Parameters:
    """Fit b(T) alone, from the pairs that appear at T. Everything else stays frozen."""
    k = start.n_communities
    sweeps, b = Sweeps(ThreadPasses(as_it_is(appearing, k)), k), start.b.copy()
    denominators = overlap(start.u, start.v, full=b.ndim == 3) * appearing.directions / 2
    for _ in range(_FROZEN_ITERATIONS):
        b[-1] = _affinity(appearing, sweeps.expect(start._replace(b=b)).b_shares, denominators)[-1]
    return start._replace(b=b)


def maximise(sweeps: Sweeps, statistics: Statistics, old: Parameters, method: Method) -> Parameters:
    """The M-step. Each update uses the ones before it, so that none can lower the objective."""
    u, v, b = _update_communities(sweeps, statistics, old, method.priors.membership)
    # S25 in closed form: β is the share of regular edges that vanish.
    vanished = statistics.regular_vanished + method.priors.persistence
    stayed = statistics.regular_stayed + method.priors.persistence
    new = old._replace(u=u, v=v, b=b, beta=_ratio(vanished, vanished + stayed, old.beta))
    return _update_anomaly_class(sweeps.history, statistics, new, method) if old.mu > 0 else new


def _update_communities(
    sweeps: Sweeps, statistics: Statistics, old: Parameters, prior: float
) -> tuple[Floats, Floats, Floats]:
    """S19 for u, S20 for v, and then the affinity."""
    history, summed_b, full = sweeps.history, summed(old.b), old.b.ndim == 3
    receivers = sweeps.partners(old.v, statistics)
    u = v = sweeps.update_members(old.u, sweeps.u_shares, receivers, summed_b, prior)
    senders = sweeps.partners(u, statistics)
    if history.directed:
        reverse_b = summed_b.transpose(0, 2, 1).copy() if full else summed_b
        v = sweeps.update_members(old.v, sweeps.v_shares, senders, reverse_b, prior)
    denominators = senders.T @ v if full else column_sums(senders, v)
    return u, v, _affinity(history, statistics.b_shares, denominators * history.directions / 2)


def _affinity(history: Shards, shares: Floats, denominators: Floats) -> Floats:
    """S21, for b(t) = β̂(t)·w(t)."""
    if shares.ndim == 3 and not history.directed:
        shares = (shares + shares.transpose(0, 2, 1)) / 2
    b = np.zeros_like(shares)
    np.divide(shares, denominators, out=b, where=denominators > 1e-200)
    # A community that is idle in a snapshot sinks toward the slow denormal numbers.
    b[b < 1e-100] = 0.0
    return b


def _update_anomaly_class(
    history: Shards, statistics: Statistics, old: Parameters, method: Method
) -> Parameters:
    """S22 for μ, S23 for π, S24 for g = φ·ℓ, and S26 in closed form for φ."""
    prior, fixed, steps = method.priors.anomaly_pairs, method.fixed, history.n_snapshots - 1
    counts = statistics.anomalous_counts + prior * _prior_counts(history)
    a0, n01, n10, n11 = counts.tolist()
    pairs = statistics.anomalous_pairs + prior
    edges = history.directions * pairs
    if fixed.ell is None:
        phi = _ratio(n10, n10 + n11, old.phi)
    else:
        # g = φ·ℓ is no longer free, so φ is the smaller root of S26.
        changes, cost = n01 + n10, edges * steps * fixed.ell
        middle = changes + n11 + cost
        root = math.sqrt(max(middle**2 - 4 * cost * changes, 0))
        phi = _ratio(2 * changes, middle + root, old.phi)
    new = old._replace(
        mu=_ratio(pairs, history.possible_pairs + prior, old.mu),
        pi=_ratio(a0, edges, old.pi),
        phi=phi,
        g=_ratio(n01, edges * steps, old.g),
    )
    return fixed.impose(new)


def log_prior(history: Shards, parameters: Parameters, method: Method) -> float:
    priors = method.priors
    total = priors.persistence * (safe_log(parameters.beta) + safe_log(1 - parameters.beta))
    if priors.membership:
        members = parameters[:2] if history.directed else parameters[:1]
        total += priors.membership * sum(map(_membership_log_prior, members))
    if priors.anomaly_pairs and parameters.mu > 0:
        terms = log_terms(parameters, history.n_snapshots, history.directions)
        weights = [terms.log_pi, terms.log_g, terms.log_phi, terms.log_not_phi]
        total += priors.anomaly_pairs * float(terms.anomalous + _prior_counts(history) @ weights)
    return float(total)


def _membership_log_prior(members: Floats) -> float:
    return sum(
        in_stretches(lambda a, b: kernels.membership_log_prior(members[a:b].ravel()), len(members))
    )


def _prior_counts(history: Shards) -> Floats:
    appearances = _PRIOR_N01 if history.n_snapshots > 1 else 0.0
    return np.array([history.directions * _PRIOR_PI, appearances, _PRIOR_N10, _PRIOR_N11])


def _ratio(part: float, whole: float, without_evidence: float) -> float:
    return part / whole if whole > TINY else without_evidence
