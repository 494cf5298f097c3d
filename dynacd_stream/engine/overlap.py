"""Compares two dumps node by node, to tell a broken feed from a real event."""

import numpy as np

from dynacd_stream.core.arrays import Ints, Mask
from dynacd_stream.core.keys import pair_ends, pair_of

# The nodes that gained the most edges are left out: this many, or this share of all if it is more.
_MIN_TOP_NODES, _TOP_NODE_SHARE = 3, 0.05
# The other nodes' edges must still grow by this ratio, and make up this share of the whole rise.
_MIN_GROWTH, _MIN_SHARE_OF_RISE = 1.5, 0.25


def is_spread(edges: Ints, before: Ints) -> bool:
    """Whether the growth is all over the network, and not around a few nodes as in a scan."""
    now, then = _degrees(edges, before)
    few = max(_MIN_TOP_NODES, int(_TOP_NODE_SHARE * np.count_nonzero(then)))
    others = np.ones(len(now), bool)
    others[np.argsort(then - now, kind="stable")[:few]] = False
    rest, rest_before = _edges_among(edges, others), _edges_among(before, others)
    is_large_share = rest - rest_before >= _MIN_SHARE_OF_RISE * (len(edges) - len(before))
    return is_large_share and rest >= _MIN_GROWTH * rest_before


def shared(edges: Ints, before: Ints) -> float:
    """The share of one dump's edges that join nodes of the other, whichever way is larger."""
    if not (len(edges) and len(before)):
        return 0.0
    now, then = _degrees(edges, before)
    forward, backward = _edges_among(edges, then > 0), _edges_among(before, now > 0)
    return max(forward / len(edges), backward / len(before))


def _degrees(*dumps: Ints) -> list[Ints]:
    ends = [np.concatenate(pair_ends(pair_of(edges))) for edges in dumps]
    size = max(int(each.max(initial=0)) for each in ends) + 1
    return [np.bincount(each, minlength=size) for each in ends]


def _edges_among(edges: Ints, nodes: Mask) -> int:
    low, high = pair_ends(pair_of(edges))
    return int(np.count_nonzero(nodes[low] & nodes[high]))
