"""Where EM begins: cold, from the graph's spectrum, or warm, from the last fit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, aligned_zeros, rows_at
from dynacd_stream.model.em import Fit, Method, run_em
from dynacd_stream.model.history import History
from dynacd_stream.model.parameters import TINY, Fixed, Parameters
from dynacd_stream.model.rates import column_sums, total_rate
from dynacd_stream.model.shards import Shards
from dynacd_stream.model.spectrum import Spectrum, SummedGraph

_COMMUNITY_ITERATIONS = 80
_NEWCOMER_SHARE = 0.3


def fit_cold(
    history: Shards,
    n_communities: int,
    method: Method,
    *,
    full: bool = False,
    seed: int = 0,
    restarts: int = 1,
    spectrum: Spectrum | None = None,
) -> Fit:
    """Find the communities first, then let the anomaly class in. The best restart wins."""
    best: Fit | None = None
    for restart, random in enumerate(np.random.default_rng(seed).spawn(restarts)):
        vectors = spectrum or SummedGraph(history).spectrum(n_communities, random)
        start = spectral_start(
            history, vectors.leading(n_communities), random, full=full, shake=restart > 0
        )
        del vectors
        first_stage = min(_COMMUNITY_ITERATIONS // (1 + method.momentum), method.max_iter // 2)
        communities = run_em(
            history, start, replace(method, max_iter=first_stage, fixed=Fixed(0.0))
        )
        density = history.n_pairs / max(history.possible_pairs, 1)
        start = communities.parameters._replace(mu=max(0.01 * density, TINY))
        fit = run_em(history, start, replace(method, max_iter=method.max_iter - first_stage))
        if best is None or fit.trace[-1] > best.trace[-1]:
            best = fit._replace(iterations=communities.iterations + fit.iterations)
    assert best is not None
    return best


def spectral_start(
    history: Shards, spectrum: Spectrum, random: np.random.Generator, *, full: bool, shake: bool
) -> Parameters:
    """NNDSVD (Boutsidis and Gallopoulos, 2008) of the degree-normalised summed graph."""
    n_communities, sides = len(spectrum.strengths), (spectrum.left, spectrum.right)

    def weight(sign: int) -> Floats:
        norms = [np.linalg.norm(np.maximum(sign * side, 0), axis=0) for side in sides]
        return np.asarray(norms[0] * norms[1])

    signs = np.where(weight(1) >= weight(-1), 1.0, -1.0)
    left, right = (
        side * scale[:, None] for side, scale in zip(sides, spectrum.scales, strict=True)
    )
    u = v = _memberships(left * signs, spectrum.sent, random, shake)
    if history.directed:
        v = _memberships(right * signs, spectrum.received, random, shake)
    shape = np.eye(n_communities) + 0.1 if full else np.ones(n_communities)
    b = _scaled_to_appearances(history, range(history.n_snapshots), u, v, shape)
    return Parameters(u, v, b, beta=0.5, mu=0.0, pi=0.5, phi=0.2, g=0.2)


def _scaled_to_appearances(
    history: Shards, snapshots: Iterable[int], u: Floats, v: Floats, shape: Floats
) -> Floats:
    """An affinity of this shape for each of these snapshots, sized to its appearances."""
    expected = total_rate(u, v, shape) * history.directions / 2
    appearances = history.reduce(partial(_appearances_in, list(snapshots)), add)
    sizes: Floats = appearances / (expected if expected > TINY else 1.0)
    return np.multiply.outer(sizes, shape)


def _appearances_in(snapshots: list[int], history: History) -> Ints:
    return np.array([np.count_nonzero(history.start == t) for t in snapshots])


def _memberships(
    vectors: Floats, degrees: Floats, random: np.random.Generator, shake: bool
) -> Floats:
    """Positive parts, lifted off zero, with the column means of 1 at which the prior settles."""
    members = aligned_zeros(*vectors.shape)
    if len(members):
        np.maximum(vectors, 0, out=members)
        members /= np.maximum(members.mean(axis=0), TINY)
        lift = (degrees + 1) / (degrees + 1).mean()
        members += (2.0 if shake else 0.2) * lift[:, None] * random.uniform(0.1, 1, members.shape)
        members /= members.mean(axis=0)
    return members


def carry_over(
    last: Parameters, history: Shards, node_origins: Ints, snapshot_origins: Ints
) -> Parameters:
    """A warm start. Origins are positions in `last`, or -1 for a node or snapshot that is new."""
    u = carry_members(last.u, node_origins)
    v = carry_members(last.v, node_origins) if history.directed else u
    # A new snapshot is shaped like the average one: the last may hold zeros, which never recover.
    shape = last.b.sum(axis=0)
    shape = shape / max(shape.max(), TINY) + 1e-6
    b, new = last.b[snapshot_origins], np.flatnonzero(snapshot_origins < 0).tolist()
    b[new] = _scaled_to_appearances(history, new, u, v, shape)
    return last._replace(u=u, v=v, b=b)


def carry_members(old: Floats, origins: Ints) -> Floats:
    return rows_at(old, origins, _NEWCOMER_SHARE * column_sums(old) / len(old) if len(old) else 1.0)
