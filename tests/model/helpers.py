"""Between the reference's dense arrays and the fast code's sparse ones."""

import numpy as np

from dynacd_stream.core.keys import edge_keys
from dynacd_stream.model.dense import Theta
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.model.history import count_history
from dynacd_stream.model.parameters import Parameters


def random_adjacency(size=30, n_snapshots=5, *, directed=True, density=0.06, seed=0):
    random = np.random.default_rng(seed)
    A = random.random((n_snapshots, size, size)) < density
    for t in range(1, n_snapshots):
        A[t] |= A[t - 1] & (random.random((size, size)) < 0.5)
    if not directed:
        A = np.triu(A) | np.triu(A).transpose(0, 2, 1)
    return A & ~np.eye(size, dtype=bool)


def random_theta(size, n_communities, n_snapshots, *, full=False, directed=True, seed=0):
    random = np.random.default_rng(seed)
    u, v = random.uniform(0.1, 1, (2, size, n_communities))
    w = random.uniform(0.1, 1, (n_snapshots, *[n_communities] * (2 if full else 1)))
    w /= w[0].size
    if not directed:
        v, w = u, (w + w.transpose(0, 2, 1)) / 2 if full else w
    return Theta(u, v, w, beta=0.35, mu=0.05, pi=0.3, phi=0.25, ell=0.6)


def history_of(A, directed=True):
    keys = [edge_keys(*np.nonzero(snapshot), directed) for snapshot in A]
    return count_history(keys, A.shape[1], directed)


def parameters_of(theta):
    b = np.concatenate([theta.w[:1], theta.beta * theta.w[1:]])
    return Parameters(
        theta.u, theta.v, b, theta.beta, theta.mu, theta.pi, theta.phi, theta.phi * theta.ell
    )


def generated_history(**recipe):
    network = SyntheticNetwork(Recipe(**recipe))
    return count_history(network.snapshots(), network.recipe.n_nodes, network.recipe.directed)
