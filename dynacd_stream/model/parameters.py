"""The model's parameters, and the priors on them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats

# Rates and probabilities are held above this, so that their logarithms stay finite.
TINY = 1e-300


class Parameters(NamedTuple):
    """DynACD's parameters, with β folded into the affinity and φ into ℓ.

    Attributes:
        u, v: Out-going and in-coming memberships, (N, K). Undirected, they are one array.
        b: Affinity by snapshot, (T + 1, K) when diagonal and (T + 1, K, K) when full.
            b(0) = w(0), and b(t) = β·w(t) after that.
        beta, phi: The chance that a regular, or an anomalous, edge vanishes in a step.
        mu: The share of all pairs that is anomalous.
        pi, g: The rate of an anomalous edge in snapshot 0, and in each later one. g = φ·ℓ.
    """

    u: Floats
    v: Floats
    b: Floats
    beta: float
    mu: float
    pi: float
    phi: float
    g: float

    @property
    def n_communities(self) -> int:
        return int(self.u.shape[1])

    @property
    def w(self) -> Floats:
        return np.concatenate([self.b[:1], self.b[1:] / max(self.beta, TINY)])

    @property
    def ell(self) -> float:
        return self.g / max(self.phi, TINY)


@dataclass(frozen=True)
class Priors:
    """Pseudo-counts that keep a monitor's fit sane. With all three at 0, this is the paper.

    Attributes:
        membership: Added to both sides of the u and v updates, since a zero would never recover.
        anomaly_pairs: Anomalous pairs to add, so that the class survives a quiet spell.
        persistence: Regular edges to add that vanish, and as many that stay.
    """

    membership: float = 0.03
    anomaly_pairs: float = 5.0
    persistence: float = 1.0


NO_PRIORS = Priors(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Fixed:
    """Anomaly parameters that EM leaves alone. `mu = 0` gives the paper's DynCD."""

    mu: float | None = None
    pi: float | None = None
    phi: float | None = None
    ell: float | None = None

    def impose(self, parameters: Parameters) -> Parameters:
        phi = parameters.phi if self.phi is None else self.phi
        return parameters._replace(
            mu=parameters.mu if self.mu is None else self.mu,
            pi=parameters.pi if self.pi is None else self.pi,
            phi=phi,
            g=parameters.g if self.ell is None else phi * self.ell,
        )


class LogTerms(NamedTuple):
    """A pair's log-likelihood under each class is linear in its counts, with these weights."""

    regular: float
    log_beta: float
    log_not_beta: float
    anomalous: float
    log_pi: float
    log_g: float
    log_phi: float
    log_not_phi: float


def log_terms(parameters: Parameters, n_snapshots: int, directions: int) -> LogTerms:
    _, _, _, beta, mu, pi, phi, g = parameters
    exposure = directions * (pi + max(n_snapshots - 1, 0) * g)
    return LogTerms(
        regular=safe_log(1 - mu),
        log_beta=safe_log(beta),
        log_not_beta=safe_log(1 - beta),
        anomalous=(math.log(mu) if mu > 0 else -math.inf) - exposure,
        log_pi=safe_log(pi),
        log_g=safe_log(g),
        log_phi=safe_log(phi),
        log_not_phi=safe_log(1 - phi),
    )


def safe_log(value: float) -> float:
    return math.log(max(value, TINY))
