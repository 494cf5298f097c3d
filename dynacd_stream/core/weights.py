"""The weights of one snapshot's edges."""

from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import (
    Floats,
    Indices,
    Ints,
    distinct,
    first_of_each,
    in_order,
    locate,
)
from dynacd_stream.core.keys import each_edge_key, pair_of
from dynacd_stream.core.threads import in_slices


class Volumes(NamedTuple):
    """Sorted edge keys, and the weight of each."""

    edges: Ints
    weights: Floats

    @property
    def typical(self) -> float:
        """The median of the positive weights, or of a sample of them."""
        positive = self.weights[self.weights > 0]
        return float(np.median(positive[:: len(positive) // 10_000 + 1])) if len(positive) else 1.0

    def plus(self, other: "Volumes") -> "Volumes":
        places, sums = locate(self.edges, other.edges), self.weights.copy()
        is_new = places < 0
        sums[places[~is_new]] += other.weights[~is_new]
        gaps = np.searchsorted(self.edges, new := other.edges[is_new])
        return Volumes(
            np.insert(self.edges, gaps, new), np.insert(sums, gaps, other.weights[is_new])
        )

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


def weigh_rows(
    ids: Ints, source: Indices, target: Indices, weight: Floats | None, directed: bool
) -> Volumes:
    """Add up the rows of each edge, whose ends are positions in `ids`. Self-loops are left out."""
    keys, proper = np.empty(len(source), np.int64), np.empty(len(source), bool)

    def pack(rows: slice) -> None:
        ends = ids.take(source[rows]), ids.take(target[rows])
        keys[rows], proper[rows] = each_edge_key(*ends, directed), np.not_equal(*ends)

    in_slices(pack, len(keys))
    if not proper.all():
        keys, weight = keys[proper], None if weight is None else weight[proper]
    if weight is not None:
        return added_up(keys, weight)
    keys = in_order(keys)
    if (is_first := first_of_each(keys)).all():
        return Volumes(keys, np.ones(len(keys)))
    firsts = np.flatnonzero(is_first)
    return Volumes(keys[firsts], np.diff(firsts, append=len(keys)).astype(np.float64))


def added_up(keys: Ints, weights: Floats) -> Volumes:
    edges = distinct(keys)
    sums = np.bincount(locate(edges, keys), weights, len(edges))
    return Volumes(edges, sums.astype(np.float64))
