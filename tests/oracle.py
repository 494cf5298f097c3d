"""DynACD in plain dense NumPy, from the equations of Safdari and De Bacco (2024).

It shares no code with the package. `A` is a boolean (T + 1, N, N) array without self-loops, and is
symmetric when undirected. Every sum over time is a loop, so memory stays at a few N×N arrays.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, xlogy


class Theta(NamedTuple):
    """`w` is (T + 1, K) when diagonal and (T + 1, K, K) when full."""

    u: np.ndarray
    v: np.ndarray
    w: np.ndarray
    beta: float
    mu: float
    pi: float
    phi: float
    ell: float


class PseudoCounts(NamedTuple):
    membership: float = 0.0
    anomaly_pairs: float = 0.0
    persistence: float = 0.0


FLAT = PseudoCounts()


def affinity(theta, t):
    return theta.w[t] if theta.w.ndim == 3 else np.diag(theta.w[t])


def lam(theta, t):
    """λ_ij(t) = Σ_kq u_ik v_jq w_kq(t)."""
    return theta.u @ affinity(theta, t) @ theta.v.T


def beta_hat(theta, t):
    return theta.beta if t else 1.0


def appeared(A, t):
    """The paper's Â(t)."""
    return A[t] & ~A[t - 1] if t else A[0]


def transitions(A):
    """For each edge: how often it appeared after snapshot 0, vanished, and stayed."""
    counts = np.zeros((3, *A.shape[1:]), np.int32)
    for t in range(1, len(A)):
        counts += [appeared(A, t), A[t - 1] & ~A[t], A[t - 1] & A[t]]
    return counts


def log_path(A, rate_at, vanishing):
    """log of Pois(A(0)) · F for each edge: F_r with λ and β, F_a with π, ℓ and φ."""
    first = rate_at(0)
    total = xlogy(A[0], first) - first
    for t in range(1, len(A)):
        rate = vanishing * rate_at(t)
        total += xlogy(appeared(A, t), rate) - rate
        total += xlogy(A[t - 1] & ~A[t], vanishing) + xlogy(A[t - 1] & A[t], 1 - vanishing)
    return total


def e_step(A, theta, *, directed=True, shared_silent=False):
    """Q for every pair, and the log-likelihood.

    With `shared_silent`, the pairs that were never linked all take their mean exposure.
    """
    regular = log_path(A, lambda t: lam(theta, t), theta.beta)
    anomalous = log_path(A, lambda t: theta.ell if t else theta.pi, theta.phi)
    if directed:
        regular, anomalous = regular + regular.T, anomalous + anomalous.T
    pairs, linked = ~np.eye(A.shape[1], dtype=bool), A.any(axis=0)
    silent = pairs & ~linked & ~linked.T
    if shared_silent and silent.any():
        regular[silent] = regular[silent].mean()
    regular, anomalous = regular + np.log1p(-theta.mu), anomalous + xlogy(1, theta.mu)
    likelihood = np.logaddexp(regular, anomalous)[pairs].sum() / 2
    return expit(anomalous - regular) * pairs, likelihood


def credits(A, theta, regular):
    """Σ (1 - Q_ij) ρ_ijkq(t) Â_ij(t), summed down to the shapes of u, v and w."""
    sent, received, between = (np.zeros_like(each) for each in theta[:3])
    for t in range(len(A)):
        i, j = np.nonzero(appeared(A, t))
        rho = theta.u[i, :, None] * theta.v[j, None, :] * affinity(theta, t)
        rho *= regular[i, j, None, None] / rho.sum(axis=(1, 2), keepdims=True)
        np.add.at(sent, i, rho.sum(axis=2))
        np.add.at(received, j, rho.sum(axis=1))
        between[t] = rho.sum(axis=0) if theta.w.ndim == 3 else np.diag(rho.sum(axis=0))
    return sent, received, between


def beta_equation(A, theta, Q):
    """The left side of the paper's equation for β, which is 0 at the estimate."""
    rates = sum(lam(theta, t) for t in range(1, len(A)))
    return _vanishing_equation(A, (1 - Q) * ~np.eye(len(Q), dtype=bool), rates)(theta.beta)


def phi_equation(A, theta, Q):
    return _vanishing_equation(A, Q, (len(A) - 1) * theta.ell)(theta.phi)


def _vanishing_equation(A, weights, rates):
    came, went, stayed = transitions(A)
    return lambda x: (weights * (-x * (rates + stayed / (1 - x)) + came + went)).sum()


def _root(equation):
    return brentq(equation, 1e-12, 1 - 1e-12, xtol=1e-15)


def iterate(A, theta, *, directed=True, shared_silent=False, priors=FLAT, find_roots=False):
    """One EM iteration. With the defaults it is the paper's, at its full N² cost.

    β and φ come from their closed forms, or with `find_roots` from the paper's two equations,
    which know no priors.
    """
    Q, _ = e_step(A, theta, directed=directed, shared_silent=shared_silent)
    size, steps, a = A.shape[1], len(A) - 1, priors.membership
    regular = (1 - Q) * ~np.eye(size, dtype=bool)
    sent, received, between = credits(A, theta, regular)

    summed = sum(beta_hat(theta, t) * affinity(theta, t) for t in range(len(A)))
    chances = regular @ theta.v @ summed.T
    if directed:
        u = (sent + a) / (chances + a)
        v = (received + a) / (regular.T @ u @ summed + a)
    else:
        # Both ends move at once: the positive root of (chances / u_old)·u² + a·u = sent + a.
        square = chances / theta.u
        u = v = (np.sqrt(a**2 + 4 * square * (sent + a)) - a) / (2 * square)
    chances = u.T @ regular @ v
    scaled_w = between / (chances if theta.w.ndim == 3 else np.diag(chances))

    # A symmetric A lists each undirected edge twice.
    once, per_pair = (1.0, 2) if directed else (0.5, 1)
    came, went, stayed = transitions(A)
    gone, kept = (once * (regular * each).sum() + priors.persistence for each in (went, stayed))
    beta = theta.beta if find_roots else gone / (gone + kept)
    w = np.concatenate([scaled_w[:1], scaled_w[1:] / beta])
    new = theta._replace(u=u, v=v, w=w, beta=beta)
    if find_roots:
        new = new._replace(beta=_root(lambda x: beta_equation(A, new._replace(beta=x), Q)))
    if theta.mu == 0:
        return new

    # An imagined anomalous pair has π = 0.1, appears twice, vanishes once and stays four times.
    imagined = priors.anomaly_pairs
    pairs = Q.sum() / 2 + imagined
    first, came, went, stayed = (
        once * (Q * count).sum() + imagined * each
        for count, each in [(A[0], 0.1 * per_pair), (came, 2), (went, 1), (stayed, 4)]
    )
    phi = theta.phi if find_roots else went / (went + stayed)
    new = new._replace(
        mu=pairs / (size * (size - 1) / 2 + imagined),
        pi=first / (per_pair * pairs),
        phi=phi,
        ell=came / (steps * phi * per_pair * pairs),
    )
    if find_roots:
        new = new._replace(phi=_root(lambda x: phi_equation(A, new._replace(phi=x), Q)))
    return new


def random_theta(size, n_communities, n_snapshots, *, full=False, directed=True, seed=0):
    random = np.random.default_rng(seed)
    u, v = random.uniform(0.1, 1, (2, size, n_communities))
    w = random.uniform(0.1, 1, (n_snapshots, *[n_communities] * (2 if full else 1)))
    w /= w[0].size
    if not directed:
        v, w = u, (w + w.transpose(0, 2, 1)) / 2 if full else w
    return Theta(u, v, w, beta=0.35, mu=0.05, pi=0.3, phi=0.25, ell=0.6)
