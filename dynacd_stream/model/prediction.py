"""The paper's expected values: the chance that an edge is present, given the snapshot before."""

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, among
from dynacd_stream.core.keys import (
    each_edge_key,
    linked_pairs,
)
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.model.shards import Shards


def edge_rates(parameters: Parameters, source: int, target: int) -> Floats:
    """The rate at which one regular edge appears, for each snapshot."""
    u, v, b = parameters.u[source], parameters.v[target], parameters.b
    return np.asarray(b @ (u * v) if b.ndim == 2 else b @ v @ u)


def presence_chance(rate: Floats | float, vanishing: float, was_present: Mask) -> Floats:
    """S34 for a regular edge, given its rate and β. S35 for an anomalous one, given g and φ."""
    return np.where(was_present, 1 - vanishing, rate / (1 + rate))


def forecast(
    history: Shards, parameters: Parameters, q: Floats, source: Ints, target: Ints
) -> Floats:
    """Each edge's chance of being in the next snapshot, under the newest affinity.

    The two classes' expected values are weighed by `q`, the Q of each edge's pair.
    """
    keys = each_edge_key(source, target, history.directed)
    was_present = among(keys, history.lookup(linked_pairs(keys)).edges_at(history.n_snapshots - 1))
    b = parameters.b[-1] * (parameters.beta if history.n_snapshots == 1 else 1)
    sent = parameters.u @ b if b.ndim == 2 else parameters.u * b
    rates = np.einsum("ek,ek->e", sent[source], parameters.v[target])
    regular = presence_chance(rates, parameters.beta, was_present)
    return (1 - q) * regular + q * presence_chance(parameters.g, parameters.phi, was_present)
