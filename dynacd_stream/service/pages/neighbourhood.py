"""A few of two nodes' neighbours, chosen to be drawn on either side of them."""

from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.explanation.fitted import FittedNetwork

_ROWS = 9
_MOST_SHARED = 8


class Neighbour(NamedTuple):
    """`side` says whose main community it is in: the first node's, the second's, or neither."""

    name: Hashable
    community: int
    side: Literal["first", "second", "other"]
    shared: bool


class Neighbourhood(NamedTuple):
    """Each field has an entry for each of the two nodes. `totals` leaves out the other one."""

    drawn: list[list[Neighbour]]
    totals: list[int]
    homes: list[int]


def neighbourhood(network: FittedNetwork, first: int, second: int) -> Neighbourhood:
    """Shared neighbours come first, dealt to the two sides in turn; then the best connected."""
    graph, home = network.scorer.graph, network.communities.home
    circles = [graph.of(node) for node in (first, second)]
    circles = [circle[(circle != first) & (circle != second)] for circle in circles]
    common = np.intersect1d(circles[0], circles[1], assume_unique=True)

    def busiest(nodes: Ints) -> Ints:
        return nodes[np.argsort(-graph.degrees[nodes], kind="stable")]

    def neighbour(node: int, shared: bool) -> Neighbour:
        k = int(home[node])
        if k == home[first]:
            return Neighbour(network.names[node], k, "first", shared)
        return Neighbour(network.names[node], k, "second" if k == home[second] else "other", shared)

    drawn = []
    for side, circle in enumerate(circles):
        shared = busiest(common)[side:_MOST_SHARED:2]
        own = busiest(np.setdiff1d(circle, common, assume_unique=True))[: _ROWS - len(shared)]
        drawn.append([neighbour(n, True) for n in shared] + [neighbour(n, False) for n in own])
    return Neighbourhood(drawn, list(map(len, circles)), [int(home[first]), int(home[second])])
