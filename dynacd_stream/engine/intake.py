"""From a snapshot's names to the engine's integer keys."""

import numpy as np

from dynacd_stream.model.arrays import Indices, Ints, edge_keys
from dynacd_stream.snapshot import Snapshot

# A few edges can all be answered by chance.
_FEWEST_EDGES_TO_INFER = 10


def settle_direction(declared: bool | None, source: Indices, target: Indices) -> bool:
    """What was declared; otherwise directed, unless every edge is listed both ways."""
    if declared is not None:
        return declared
    edges = edge_keys(source, target)
    both_ways = len(edges) == 2 * len(edge_keys(source, target, directed=False))
    return not (both_ways and len(edges) >= _FEWEST_EDGES_TO_INFER)


def linked_names(snapshot: Snapshot) -> tuple[list[str], Ints]:
    """The names that have an edge other than a self-loop, and their positions in the snapshot."""
    proper, linked = snapshot.source != snapshot.target, np.zeros(len(snapshot.names), bool)
    linked[snapshot.source[proper]] = linked[snapshot.target[proper]] = True
    positions = np.flatnonzero(linked)
    return [snapshot.names[position] for position in positions.tolist()], positions
