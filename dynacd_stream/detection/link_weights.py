"""How far each link's weight is from its own usual one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, locate
from dynacd_stream.core.keys import pack_edge
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.change import beyond, typical_of

# An edge with fewer earlier weights has no usual one.
FEWEST_WEIGHTS = 3
# The network's variance is a prior for each edge's own, worth this many weights.
_PRIOR_WEIGHTS = 30
# Where weights never vary, any change would otherwise be infinitely surprising.
_LEAST_VARIANCE = 0.05
# These bound the cost of judging a snapshot again and again while it is open.
_SAMPLE, _HEAVIEST = 10_000, 500


class LinkChanges(NamedTuple):
    """One entry for each of today's edges that has a usual weight.

    Attributes:
        z: The change of its log weight, in standard deviations.
        size: The log of its weight over its usual one, less what the whole network did.
        most, seen: Its highest earlier weight, and how many it had.
    """

    edges: Ints
    z: Floats
    size: Floats
    weight: Floats
    most: Floats
    seen: Floats


NO_LINKS = LinkChanges(NO_KEYS, *np.empty((5, 0)))


class UsualWeights(NamedTuple):
    """For those of some edges that have one, at these `places` among them.

    Attributes:
        mean, deviation: Of log(1 + weight / typical weight).
        plain_mean: Of log(weight).
    """

    places: Ints
    mean: Floats
    deviation: Floats
    plain_mean: Floats
    most: Floats
    seen: Floats


def in_focus(today: Volumes, touched: Ints) -> Volumes:
    """The edges of these pairs, a sample to compare them with, and the heaviest of the others."""
    if len(today.edges) <= 2 * _SAMPLE:
        return today
    is_chosen = np.zeros(len(today.edges) + 1, bool)
    for backward in (False, True):
        is_chosen[locate(today.edges, pack_edge(touched, backward))] = True
    is_chosen[:: len(today.edges) // _SAMPLE] = True
    is_chosen[np.argpartition(today.weights, -_HEAVIEST)[-_HEAVIEST:]] = True
    return Volumes(today.edges[is_chosen[:-1]], today.weights[is_chosen[:-1]])


def link_changes(today: Volumes, earlier: Iterable[Volumes]) -> LinkChanges:
    """The cost follows today's edges, whatever the size of the history."""
    edges, weights = today.edges[today.weights > 0], today.weights[today.weights > 0]
    if not len(edges):
        return NO_LINKS
    # With a typical weight added, a rise from next to nothing to little is no burst.
    typical = float(np.median(weights))
    places, mean, deviation, plain_mean, most, seen = usual_weights(edges, earlier, typical)
    if not len(places):
        return NO_LINKS
    edges, weights = edges[places], weights[places]
    rises, sizes = np.log1p(weights / typical) - mean, np.log(weights) - plain_mean
    rises, sizes = (beyond(each, typical_of(each)) for each in (rises, sizes))
    return LinkChanges(edges, rises / deviation, sizes, weights, most, seen)


def usual_weights(edges: Ints, earlier: Iterable[Volumes], typical: float) -> UsualWeights:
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
    usual = np.flatnonzero(seen >= FEWEST_WEIGHTS)
    seen, most = seen[usual], most[usual]
    mean = sums[usual] / seen
    spread = squares[usual] - seen * mean**2
    pooled = max(spread.sum() / max((seen - 1).sum(), 1), _LEAST_VARIANCE)
    variances = (spread + _PRIOR_WEIGHTS * pooled) / (seen - 1 + _PRIOR_WEIGHTS)
    deviation = np.sqrt(np.maximum(variances, pooled))
    return UsualWeights(usual, mean, deviation, plain_sums[usual] / seen, most, seen)
