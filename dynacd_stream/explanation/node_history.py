"""One node's links in any snapshot of the window. The work follows its own links alone."""

from functools import cached_property
from statistics import median

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask
from dynacd_stream.core.keys import pair_keys
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.explanation.fitted import FittedNetwork


class NodeHistory:
    """Arrays have an entry for each of `partners`: all that it ever had, in order.

    Attributes:
        first: The snapshot of each one's first link with it.
    """

    def __init__(self, network: FittedNetwork, node: int) -> None:
        self.network, self.node = network, node
        self.partners: Ints = network.scorer.graph.of(node)
        self._pairs = pair_keys(np.full(len(self.partners), node), self.partners)
        self._own = network.scorer.history.lookup(self._pairs)
        self.first: Ints = self._own.start[self._own.offsets[:-1]].astype(np.int64)

    def linked(self, snapshot: int) -> Mask:
        return self._any(self._going(snapshot))

    def ways(self, snapshot: int) -> tuple[Mask, Mask]:
        """Whether the edge from the node is there, and whether the one to it is."""
        going, own = self._going(snapshot), self._own
        outward = own.backward == (self.partners < self.node)[own.owners()]
        return self._any(going & outward), self._any(going & ~outward)

    def weights(self, snapshot: int) -> Floats | None:
        """Over both directions, and 0 without a link. None where weights are not at hand."""
        back = self._own.n_snapshots - snapshot
        return self._weights[-back] if back <= len(self._weights) else None

    def heaviest_before(self, snapshot: int) -> Floats:
        back = self._own.n_snapshots - snapshot
        earlier = [each for each in self._weights[:-back] if each is not None]
        return np.asarray(np.max([np.zeros(len(self.partners)), *earlier], axis=0))

    @cached_property
    def _weights(self) -> list[Floats | None]:
        recent = self.network.weights_of(self._pairs)
        return [each and np.nan_to_num(each.of_pairs(self._pairs)) for each in recent]

    def _going(self, snapshot: int) -> Mask:
        return (self._own.start <= snapshot) & (snapshot < self._own.stop)

    def _any(self, spells: Mask) -> Mask:
        return np.asarray(np.logical_or.reduceat(spells, self._own.offsets[:-1]))


def usual(values: list[float], at: int) -> float | None:
    """As the alerts have it: the median of the recent snapshots in which there was any."""
    earlier = [value for value in values[max(at - RECENT, 0) : at] if value]
    return median(earlier) if earlier else None
