"""The weights of one snapshot's edges."""

from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Indices, Ints, distinct, first_of_each, locate
from dynacd_stream.core.keys import each_edge_key, pair_of


class Volumes(NamedTuple):
    """Sorted edge keys, and the weight of each."""

    edges: Ints
    weights: Floats

    def plus(self, other: "Volumes") -> "Volumes":
        edges = np.concatenate([self.edges, other.edges])
        return added_up(edges, np.concatenate([self.weights, other.weights]))

    def of_pairs(self, pairs: Ints) -> Floats:
        """Over both directions; NaN for a pair that is not linked."""
        own = pair_of(self.edges)
        firsts = np.flatnonzero(first_of_each(own))
        return np.append(np.add.reduceat(self.weights, firsts), np.nan)[locate(own[firsts], pairs)]


# One number where every edge weighs the same, as in a feed without volumes. None is unknown.
Weights = Volumes | float | None


def volumes(edges: Ints, weights: Volumes | float) -> Volumes:
    return weights if isinstance(weights, Volumes) else Volumes(edges, np.full(len(edges), weights))


def compact(weighed: Volumes) -> Volumes | float:
    weights = weighed.weights
    return weighed if (weights != weights[:1]).any() else float(weights[0] if len(weights) else 1)


def weigh_rows(source: Indices, target: Indices, weight: Floats | None, directed: bool) -> Volumes:
    """Add up the rows of each edge. Self-loops are left out."""
    proper = source != target
    keys = each_edge_key(source, target, directed)[proper]
    if weight is None:
        keys.sort()
        firsts = np.flatnonzero(first_of_each(keys))
        return Volumes(keys[firsts], np.diff(firsts, append=len(keys)).astype(np.float64))
    return added_up(keys, weight[proper])


def added_up(keys: Ints, weights: Floats) -> Volumes:
    edges = distinct(keys)
    sums = np.bincount(np.searchsorted(edges, keys), weights, len(edges))
    return Volumes(edges, sums.astype(np.float64))
