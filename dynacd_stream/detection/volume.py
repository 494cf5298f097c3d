"""Bursts: an edge that weighs far more than it has before."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, locate
from dynacd_stream.core.weights import Volumes

# An edge's past is its weights in this many snapshots before the newest.
WEIGHED_SNAPSHOTS = 30
LEAST_EVIDENCE = 3.4
_FEWEST_WEIGHTS = 3
_LEAST_RISE, _LEAST_OVER_THE_MOST = 5, 2
# An edge's own variance counts fully only once it has many more weights than this.
_IMAGINED_WEIGHTS = 30
_LEAST_VARIANCE = 0.05


class Bursts(NamedTuple):
    """One entry for each edge that has risen.

    Attributes:
        evidence: The rise of its log weight, in standard deviations.
        most, seen: Its highest earlier weight, and how many it had.
    """

    edges: Ints
    evidence: Floats
    weights: Floats
    most: Floats
    seen: Floats


NO_BURSTS = Bursts(NO_KEYS, *np.empty((4, 0)))


def find_bursts(today: Volumes, earlier: Iterable[Volumes]) -> Bursts:
    """The cost follows today's edges, whatever the size of the history."""
    edges, weights = today.edges[today.weights > 0], today.weights[today.weights > 0]
    if not len(edges):
        return NO_BURSTS
    # With a typical weight added, a rise from next to nothing to little is no burst.
    typical = np.median(weights)
    seen, sums, squares, plain_sums, most = np.zeros((5, len(edges)))
    for past in earlier:
        places = locate(past.edges, edges)
        found = np.flatnonzero(places >= 0)
        then = past.weights[places[found]]
        found, then = found[then > 0], then[then > 0]
        logs = np.log1p(then / typical)
        seen[found] += 1
        sums[found] += logs
        squares[found] += logs**2
        plain_sums[found] += np.log(then)
        most[found] = np.maximum(most[found], then)
    if not (usual := seen >= _FEWEST_WEIGHTS).any():
        return NO_BURSTS
    edges, weights, seen, most = edges[usual], weights[usual], seen[usual], most[usual]
    means = sums[usual] / seen
    spread = squares[usual] - seen * means**2
    pooled = max(spread.sum() / (seen - 1).sum(), _LEAST_VARIANCE)
    variances = (spread + _IMAGINED_WEIGHTS * pooled) / (seen - 1 + _IMAGINED_WEIGHTS)
    rises = _beyond_the_rest(np.log1p(weights / typical) - means)
    plain_rises = _beyond_the_rest(np.log(weights) - plain_sums[usual] / seen)
    risen = (plain_rises > np.log(_LEAST_RISE)) & (weights > _LEAST_OVER_THE_MOST * most)
    evidence = rises / np.sqrt(np.maximum(variances, pooled))
    risen &= evidence >= LEAST_EVIDENCE
    return Bursts(edges[risen], evidence[risen], weights[risen], most[risen], seen[risen])


def _beyond_the_rest(rises: Floats) -> Floats:
    """On a day when everything is busy, only the excess counts."""
    return rises - max(float(np.median(rises)), 0)
