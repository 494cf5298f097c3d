"""One snapshot and its past: everything that a signal may look at."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.incidents import Memory
from dynacd_stream.detection.new_partners import LastFit, NewPartners, weigh_new_partners
from dynacd_stream.settings import Tuning

# A link's usual weight is learned from this many snapshots before the newest.
WEIGHED_SNAPSHOTS = 30


@dataclass(frozen=True)
class Observation:
    """Snapshot number `now`, counted from 1. `memory` is as the snapshot before left it.

    Attributes:
        weights: This snapshot's; None if its edges all weigh the same.
        weights_at: Those of any position in the window, or None if they are not known.
    """

    now: int
    activity: Activity
    last_fit: LastFit
    memory: Memory
    weights: Volumes | None
    weights_at: Callable[[int], Volumes | None]
    tuning: Tuning

    @cached_property
    def new_partners(self) -> NewPartners:
        return weigh_new_partners(self.activity, self.last_fit)

    def weight_of(self, nodes: tuple[int, ...]) -> dict[str, float]:
        """The figure "weight", if the feed has weights: of a node's links, or of a group's own."""
        if self.weights is None:
            return {}
        ends_inside = np.isin(edge_ends(self.weights.edges), nodes).sum(axis=0)
        return {"weight": float(self.weights.weights[ends_inside >= min(len(nodes), 2)].sum())}
