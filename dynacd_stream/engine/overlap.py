"""How the edges of two dumps lie on each other's nodes. Only a suspect dump is looked at so."""

import numpy as np

from dynacd_stream.core.arrays import Ints, Mask
from dynacd_stream.core.keys import pair_ends, pair_of

_FEWEST_CENTRES, _SHARE_OF_CENTRES = 3, 0.05
_GROWTH_ELSEWHERE, _EXCESS_ELSEWHERE = 1.5, 0.25


def is_spread(edges: Ints, before: Ints) -> bool:
    """Whether a rise remains once the few nodes that gained the most are taken out."""
    now, then = _degrees(edges, before)
    few = max(_FEWEST_CENTRES, int(_SHARE_OF_CENTRES * np.count_nonzero(then)))
    others = np.ones(len(now), bool)
    others[np.argsort(then - now, kind="stable")[:few]] = False
    rest, rest_before = _within(edges, others), _within(before, others)
    is_much = rest - rest_before >= _EXCESS_ELSEWHERE * (len(edges) - len(before))
    return is_much and rest >= _GROWTH_ELSEWHERE * rest_before


def shared(edges: Ints, before: Ints) -> float:
    """The share of one dump's edges that join nodes of the other, whichever way is larger."""
    if not (len(edges) and len(before)):
        return 0.0
    now, then = _degrees(edges, before)
    return max(_within(edges, then > 0) / len(edges), _within(before, now > 0) / len(before))


def _degrees(*dumps: Ints) -> list[Ints]:
    ends = [np.concatenate(pair_ends(pair_of(edges))) for edges in dumps]
    size = max(int(each.max(initial=0)) for each in ends) + 1
    return [np.bincount(each, minlength=size) for each in ends]


def _within(edges: Ints, nodes: Mask) -> int:
    low, high = pair_ends(pair_of(edges))
    return int(np.count_nonzero(nodes[low] & nodes[high]))
