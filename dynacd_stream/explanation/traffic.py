"""One snapshot's edges, added up by the communities of their ends."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask
from dynacd_stream.core.keys import pair_ends, pair_of
from dynacd_stream.core.weights import Volumes
from dynacd_stream.model.history import History
from dynacd_stream.model.shards import Shards


class CommunityTraffic(NamedTuple):
    """`between[k, l]`, for k <= l, covers both directions. `active` marks the nodes with a link."""

    between: Floats
    active: Mask
    n_edges: int


def traffic(
    history: Shards, position: int, weights: Volumes | None, groups: Ints, n_groups: int
) -> CommunityTraffic:
    """By weight where it is given, and else by edges. `groups` has an entry for each node."""
    if weights is not None:
        return _added_up(pair_of(weights.edges), np.abs(weights.weights), groups, n_groups)
    return history.reduce(partial(_of_shard, position, groups, n_groups), _combined)


def _of_shard(position: int, groups: Ints, n_groups: int, shard: History) -> CommunityTraffic:
    owners = shard.owners_of((shard.start <= position) & (position < shard.stop))
    return _added_up(shard.pairs[owners], None, groups, n_groups)


def _added_up(pairs: Ints, weights: Floats | None, groups: Ints, n_groups: int) -> CommunityTraffic:
    (low, high), active = pair_ends(pairs), np.zeros(len(groups), bool)
    active[low] = active[high] = True
    cells = np.bincount(groups[low] * n_groups + groups[high], weights, n_groups**2)
    table = cells.reshape(n_groups, n_groups).astype(np.float64)
    return CommunityTraffic(np.triu(table) + np.tril(table, -1).T, active, len(pairs))


def _combined(a: CommunityTraffic, b: CommunityTraffic) -> CommunityTraffic:
    return CommunityTraffic(a.between + b.between, a.active | b.active, a.n_edges + b.n_edges)
