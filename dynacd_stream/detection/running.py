"""The signals' evidence for a single event, in constant time.

The detectors compare a node with the rest of its snapshot, which takes milliseconds. Here the
recent closed snapshots stand in for that rest, and the formulas are the detectors' own. A strength
is evidence over its signal's floor, so it is 1 where an alert can begin.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, distinct
from dynacd_stream.core.keys import edge_ends, pack_edge, pack_pair
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.link_weights import FEWEST_WEIGHTS, usual_weights
from dynacd_stream.detection.new_partners import NextPartners
from dynacd_stream.detection.next_link import NextLink
from dynacd_stream.detection.observation import WEIGHED_SNAPSHOTS
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.detection.signals.heavy import HeavyLinks
from dynacd_stream.detection.signals.strangers import Strangers
from dynacd_stream.detection.signals.surge import Surges
from dynacd_stream.detection.signals.volume import Bursts
from dynacd_stream.model.shards import gathered
from dynacd_stream.settings import Tuning

# The number of a node that no closed snapshot has. Each table has a last entry for it.
STRANGER = -1


class NodeStrengths:
    """For nodes that gain partners in the snapshot after this fit."""

    def __init__(self, fit: Scorer, next_link: NextLink, tuning: Tuning) -> None:
        activity, self._next_link = Activity(fit.graph), next_link
        self._pairs, self._new = gathered(fit.history).pairs, NextPartners(activity, fit)
        self._usual: list[float] = Surges.usual_next(activity).tolist()
        self._floor = Strangers.floor_among(int((activity.partners > 0).sum(axis=0).max()))
        self._allows = {
            name: tuning.allows(name) for name in ("scan", "funnel", "newcomer", "surge")
        }

    def choice(self, node: int, partner: int, *, sent: bool) -> float | None:
        """What picking this partner adds to the node's evidence; None if it is no new partner."""
        if STRANGER in (node, partner):
            return self._new.choice(node, partner)
        pair = pack_pair(node, partner) if node < partner else pack_pair(partner, node)
        place = bisect_left(pairs := self._pairs.data, pair)
        if place < len(pairs) and pairs[place] == pair:
            return None
        closeness = self._next_link.closeness(*((node, partner) if sent else (partner, node)))
        return self._new.choice(node, partner, *closeness, sent=sent)

    def of_new_partners(self, node: int, new: int, choices: float, *, sent: bool) -> float:
        signal = "newcomer" if node == STRANGER else "scan" if sent else "funnel"
        if new < 2 or not self._allows[signal]:
            return 0.0
        return self._new.evidence(node, new, choices) / self._floor

    def of_partners(self, node: int, partners: int) -> float:
        return Surges.strength(partners, self._usual[node]) if self._allows["surge"] else 0.0


class WeightStrengths:
    """For links in the snapshot after this fit. None that weighs `typical` or less has any."""

    def __init__(
        self, fit: Scorer, weights_at: Callable[[int], Volumes | None], tuning: Tuning
    ) -> None:
        self._history, self._weights_at, self._tuning = fit.history, weights_at, tuning
        newest = weights_at(fit.history.n_snapshots - 1)
        positive = np.empty(0) if newest is None else newest.weights[newest.weights > 0]
        self.typical = float(np.median(positive)) if len(positive) else 1.0

    def of(self, source: int, target: int, weight: float) -> float:
        """The square root of the weight, over the least that would alert."""
        (edges, bursting), heavy = self._least
        if STRANGER not in (source, target):
            pair = pack_pair(min(source, target), max(source, target))
            edge = pack_edge(pair, self._history.directed and source > target)
            place = bisect_left(edges.data, edge)
            if place < len(edges) and edges.item(place) == edge:
                return math.sqrt(weight / bursting.item(place)) * self._tuning.allows("burst")
        least = max(heavy.item(source), heavy.item(target))
        return math.sqrt(weight / least) * self._tuning.allows("heavy") if least else 0.0

    @cached_property
    def _least(self) -> tuple[Volumes, Floats]:
        """By edge, where it has a usual weight. By node for the others, or 0 if not known."""
        now, heaviest = self._history.n_snapshots, np.zeros(self._history.n_nodes + 1)
        earlier = list(filter(None, map(self._weights_at, range(now)[-WEIGHED_SNAPSHOTS:])))
        edges = distinct(np.concatenate([np.empty(0, np.int64), *(e.edges for e in earlier)]))
        usual = usual_weights(edges, earlier, self.typical)
        for each in earlier if len(earlier) >= FEWEST_WEIGHTS else ():
            for ends in edge_ends(each.edges):
                np.maximum.at(heaviest, ends, each.weights)
        bursting = Volumes(edges[usual.places], Bursts.least_weights(usual, self.typical))
        return bursting, HeavyLinks.least_weights(heaviest, self.typical) * (heaviest > 0)
