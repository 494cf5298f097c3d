"""The reference implementation of DynACD: dense NumPy, one function for each equation.

Read this to check the model against Safdari and De Bacco (2024), whose equations are cited as S15,
S19 and so on. docs/model.md writes them out, and names the fast code for each. This file shares no
code with the fast version, which the tests hold to it. It costs N² a snapshot, so nothing in the
product calls it.

`A` is a boolean (T + 1, N, N) array without self-loops, and is symmetric when undirected.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit, xlogy

Array = NDArray[Any]


class Theta(NamedTuple):
    """The parameters. `w` is (T + 1, K) when diagonal and (T + 1, K, K) when full."""

    u: Array
    v: Array
    w: Array
    beta: float
    mu: float
    pi: float
    phi: float
    ell: float


class PseudoCounts(NamedTuple):
    """The priors that `parameters.Priors` describes. The paper has none."""

    membership: float = 0.0
    anomaly_pairs: float = 0.0
    persistence: float = 0.0


FLAT = PseudoCounts()
_BRACKET = 1e-12, 1 - 1e-12


def iterate(
    A: Array,
    theta: Theta,
    *,
    directed: bool = True,
    shared_silent: bool = False,
    priors: PseudoCounts = FLAT,
    find_roots: bool = False,
) -> Theta:
    """One EM iteration. Each update uses the results of those before it.

    β and φ come from their closed forms, or with `find_roots` from a search for the roots of S25
    and S26, as in the paper. That search takes no priors.
    """
    Q, _ = e_step(A, theta, directed=directed, shared_silent=shared_silent)
    regular = (1 - Q) * off_diagonal(A)
    sent, received, between = expected_appearances(A, theta, regular)

    if directed:
        new = theta._replace(u=update_u(theta, regular, sent, priors.membership))
        new = new._replace(v=update_v(new, regular, received, priors.membership))
    else:
        u = update_undirected(theta, regular, sent, priors.membership)
        new = theta._replace(u=u, v=u)
    if not find_roots:
        new = new._replace(beta=update_beta(A, regular, directed, priors.persistence))
    new = new._replace(w=update_w(new, regular, between))
    if find_roots:
        beta = brentq(lambda x: beta_equation(A, new._replace(beta=x), Q), *_BRACKET, xtol=1e-15)
        new = new._replace(beta=beta)
    if theta.mu == 0:
        return new  # This is DynCD, the model without anomalies.

    totals = anomalous_totals(A, Q, directed, priors.anomaly_pairs)
    new = new._replace(mu=update_mu(totals, len(Q), priors.anomaly_pairs), pi=update_pi(totals))
    if not find_roots:
        new = new._replace(phi=update_phi(totals))
    new = new._replace(ell=update_ell(totals, len(A) - 1, new.phi))
    if find_roots:
        phi = brentq(lambda x: phi_equation(A, new._replace(phi=x), Q), *_BRACKET, xtol=1e-15)
        new = new._replace(phi=phi)
    return new


# Notation


def affinity(theta: Theta, t: int) -> Array:
    """w(t), as a K×K matrix."""
    return np.asarray(theta.w[t] if theta.w.ndim == 3 else np.diag(theta.w[t]))


def lam(theta: Theta, t: int) -> Array:
    """λ_ij(t) = Σ_kq u_ik v_jq w_kq(t)."""
    return np.asarray(theta.u @ affinity(theta, t) @ theta.v.T)


def beta_hat(theta: Theta, t: int) -> float:
    return theta.beta if t else 1.0


def summed_affinity(theta: Theta) -> Array:
    """B = Σ_t β̂(t) w(t)."""
    return np.asarray(sum(beta_hat(theta, t) * affinity(theta, t) for t in range(len(theta.w))))


def appeared(A: Array, t: int) -> Array:
    """Â(t): the edges that are present at t, and were not at t - 1."""
    return np.asarray(A[t] & ~A[t - 1] if t else A[0])


def transitions(A: Array) -> Array:
    """n01, n10 and n11: how often each edge appeared after snapshot 0, vanished, and stayed."""
    counts = np.zeros((3, *A.shape[1:]), np.int32)
    for t in range(1, len(A)):
        counts += [appeared(A, t), A[t - 1] & ~A[t], A[t - 1] & A[t]]
    return counts


def off_diagonal(A: Array) -> Array:
    return ~np.eye(A.shape[1], dtype=bool)


# The E step


def e_step(
    A: Array, theta: Theta, *, directed: bool = True, shared_silent: bool = False
) -> tuple[Array, float]:
    """S30: Q for every pair. Also returns the log-likelihood.

    With `shared_silent`, the pairs that were never linked all take their mean rate, as they do in
    the fast version.
    """
    regular = log_edge_likelihood(A, (lam(theta, t) for t in range(len(A))), theta.beta)
    anomalous = log_edge_likelihood(A, [theta.pi] + [theta.ell] * (len(A) - 1), theta.phi)
    if directed:
        regular, anomalous = regular + regular.T, anomalous + anomalous.T
    pairs, linked = off_diagonal(A), A.any(axis=0)
    silent = pairs & ~linked & ~linked.T
    if shared_silent and silent.any():
        regular[silent] = regular[silent].mean()
    regular, anomalous = regular + np.log1p(-theta.mu), anomalous + xlogy(1, theta.mu)
    likelihood = np.logaddexp(regular, anomalous)[pairs].sum() / 2
    return expit(anomalous - regular) * pairs, float(likelihood)


def log_edge_likelihood(A: Array, rates: Iterable[Array | float], vanishing: float) -> Array:
    """S31, S32: log of Pois(A(0))·F for each edge, given its rate in each snapshot.

    F_r takes λ(t) and β. F_a takes π and then ℓ, and φ.
    """
    total = np.zeros(A.shape[1:])
    for t, rate in enumerate(rates):
        expected = vanishing * rate if t else rate
        total += xlogy(appeared(A, t), expected) - expected
        if t:
            total += xlogy(A[t - 1] & ~A[t], vanishing) + xlogy(A[t - 1] & A[t], 1 - vanishing)
    return total


def expected_appearances(A: Array, theta: Theta, regular: Array) -> tuple[Array, Array, Array]:
    """S15: ρ. Returns (1 - Q_ij) ρ_ijkq(t) Â_ij(t), summed down to the shapes of u, v and w.

    These are the numerators of their updates. Here and below, `regular` is 1 - Q.
    """
    sent, received, between = (np.zeros_like(each) for each in (theta.u, theta.v, theta.w))
    for t in range(len(A)):
        i, j = np.nonzero(appeared(A, t))
        rho = theta.u[i, :, None] * theta.v[j, None, :] * affinity(theta, t)
        rho /= rho.sum(axis=(1, 2), keepdims=True)
        weighted = regular[i, j, None, None] * rho
        np.add.at(sent, i, weighted.sum(axis=2))
        np.add.at(received, j, weighted.sum(axis=1))
        between[t] = weighted.sum(axis=0) if theta.w.ndim == 3 else np.diag(weighted.sum(axis=0))
    return sent, received, between


# The M step for regular pairs


def update_u(theta: Theta, regular: Array, sent: Array, prior: float) -> Array:
    """S19."""
    denominator = regular @ theta.v @ summed_affinity(theta).T
    return np.asarray((sent + prior) / (denominator + prior))


def update_v(theta: Theta, regular: Array, received: Array, prior: float) -> Array:
    """S20, where the paper's w should be transposed."""
    denominator = regular.T @ theta.u @ summed_affinity(theta)
    return np.asarray((received + prior) / (denominator + prior))


def update_undirected(theta: Theta, regular: Array, sent: Array, prior: float) -> Array:
    """S19 for u = v, where both ends of an edge move at once and the plain update may overshoot.

    This is the positive root of (denominator / old u)·u² + prior·u = sent + prior, which has the
    same fixed point.
    """
    square = regular @ theta.u @ summed_affinity(theta).T / theta.u
    return np.asarray((np.sqrt(prior**2 + 4 * square * (sent + prior)) - prior) / (2 * square))


def update_w(theta: Theta, regular: Array, between: Array) -> Array:
    """S21."""
    denominator = theta.u.T @ regular @ theta.v
    if theta.w.ndim == 2:
        denominator = np.diag(denominator)
    return np.array([between[t] / (beta_hat(theta, t) * denominator) for t in range(len(between))])


def update_beta(A: Array, regular: Array, directed: bool, prior: float) -> float:
    """The root of S25 once w satisfies S21: the share of regular edges that vanish in a step."""
    _, n10, n11 = transitions(A)
    vanished, stayed = (sum_over_edges(regular * n, directed) + prior for n in (n10, n11))
    return vanished / (vanished + stayed)


def beta_equation(A: Array, theta: Theta, Q: Array) -> float:
    """The left side of S25, which is 0 at the estimate of β."""
    (n01, n10, n11), beta = transitions(A), theta.beta
    rates = sum(lam(theta, t) for t in range(1, len(A)))
    terms = -beta * (rates + n11 / (1 - beta)) + n01 + n10
    return float(((1 - Q) * off_diagonal(A) * terms).sum())


def sum_over_edges(values: Array, directed: bool) -> float:
    """A symmetric A lists each undirected edge twice."""
    return float(values.sum()) / (1 if directed else 2)


# The M step for anomalous pairs


class AnomalousTotals(NamedTuple):
    """Sums weighted by Q: of the pairs, of their edges, and of the counts of those edges."""

    pairs: float
    edges: float
    a0: float
    n01: float
    n10: float
    n11: float


def anomalous_totals(A: Array, Q: Array, directed: bool, prior: float) -> AnomalousTotals:
    """The prior adds pairs that have π = 0.1, appear twice, vanish once and stay four times."""
    directions, pairs = 2 if directed else 1, float(Q.sum()) / 2 + prior
    a0, n01, n10, n11 = (sum_over_edges(Q * n, directed) for n in (A[0], *transitions(A)))
    return AnomalousTotals(
        pairs=pairs,
        edges=directions * pairs,
        a0=a0 + 0.1 * directions * prior,
        n01=n01 + 2 * prior,
        n10=n10 + prior,
        n11=n11 + 4 * prior,
    )


def update_mu(totals: AnomalousTotals, n_nodes: int, prior: float) -> float:
    """S22."""
    return totals.pairs / (n_nodes * (n_nodes - 1) / 2 + prior)


def update_pi(totals: AnomalousTotals) -> float:
    """S23."""
    return totals.a0 / totals.edges


def update_ell(totals: AnomalousTotals, n_steps: int, phi: float) -> float:
    """S24, where `n_steps` is T."""
    return totals.n01 / (n_steps * phi * totals.edges)


def update_phi(totals: AnomalousTotals) -> float:
    """The root of S26 once ℓ satisfies S24: the share of anomalous edges that vanish in a step."""
    return totals.n10 / (totals.n10 + totals.n11)


def phi_equation(A: Array, theta: Theta, Q: Array) -> float:
    """The left side of S26, which is 0 at the estimate of φ."""
    (n01, n10, n11), phi = transitions(A), theta.phi
    terms = -phi * ((len(A) - 1) * theta.ell + n11 / (1 - phi)) + n01 + n10
    return float((Q * terms).sum())
