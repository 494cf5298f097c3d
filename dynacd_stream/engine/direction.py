"""Whether a new network is directed."""

from dynacd_stream.core.arrays import Indices
from dynacd_stream.core.keys import edge_keys

# A few edges can all be answered by chance.
_FEWEST_EDGES_TO_INFER = 10


def settle_direction(declared: bool | None, source: Indices, target: Indices) -> bool:
    """What was declared; otherwise directed, unless every edge is listed both ways."""
    if declared is not None:
        return declared
    edges = edge_keys(source, target)
    both_ways = len(edges) == 2 * len(edge_keys(source, target, directed=False))
    return not (both_ways and len(edges) >= _FEWEST_EDGES_TO_INFER)
