"""The signals' evidence for a single event, in constant time.

The detectors compare a node with the rest of its snapshot, which takes milliseconds. Here the
recent closed snapshots stand in for that rest, and the formulas are the detectors' own. A strength
is evidence over its signal's cutoff, so it is 1 where an alert can begin.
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
from dynacd_stream.detection.budget import routine_cutoff
from dynacd_stream.detection.incidents import Memory
from dynacd_stream.detection.link_weights import FEWEST_WEIGHTS, usual_weights
from dynacd_stream.detection.new_partners import NextPartners
from dynacd_stream.detection.next_link import NextLink
from dynacd_stream.detection.observation import WEIGHED_SNAPSHOTS
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.detection.signals.base import Detector
from dynacd_stream.detection.signals.heavy import HeavyLinks
from dynacd_stream.detection.signals.strangers import Strangers
from dynacd_stream.detection.signals.surge import Surges
from dynacd_stream.detection.signals.volume import Bursts
from dynacd_stream.model.shards import gathered
from dynacd_stream.settings.tuning import USUAL_BUDGET, Tuning

# The number of a node that no closed snapshot has. Each table has a last entry for it.
STRANGER = -1
# Weaker evidence is left out, or it would drown the pairs' own scores.
LEAST_STRENGTH = 0.8
# A node's choices are weighed once the number of its new partners gives this share of the floor.
_SHARE_BY_NUMBER = 0.4


class NodeStrengths:
    """For nodes that gain partners in the snapshot after this fit.

    Attributes:
        fewest, fewest_new: By node, the partners and the new ones below which it has no evidence.
    """

    def __init__(self, fit: Scorer, memory: Memory, next_link: NextLink, tuning: Tuning) -> None:
        activity, self._next_link = Activity(fit.graph), next_link
        self._pairs, self._new = gathered(fit.history).pairs, NextPartners(activity, fit)
        floor = Strangers.floor_among(int((activity.partners > 0).sum(axis=0).max()))
        self._cutoffs = {
            signal: _cutoff(memory, tuning, Strangers, signal, floor)
            for signal in ("scan", "funnel", "newcomer")
        } | {"surge": _cutoff(memory, tuning, Surges, "surge", Surges.floor)}
        self._usual = usual = Surges.usual_next(activity)
        fewest_new = self._new.fewest_for(_SHARE_BY_NUMBER * floor)
        for_a_surge = Surges.partners_for(LEAST_STRENGTH * self._cutoffs["surge"], usual)
        self.fewest_new: list[float] = fewest_new.tolist()
        self.fewest: list[float] = np.minimum(fewest_new, for_a_surge).tolist()

    def is_new(self, node: int, partner: int) -> bool:
        if STRANGER in (node, partner):
            return True
        pair = pack_pair(node, partner) if node < partner else pack_pair(partner, node)
        place = bisect_left(pairs := self._pairs.data, pair)
        return place == len(pairs) or pairs[place] != pair

    def choice(self, node: int, partner: int, *, sent: bool) -> float:
        """What picking this new partner adds to the node's evidence."""
        if STRANGER in (node, partner):
            return self._new.choice(node, partner)
        closeness = self._next_link.closeness(*((node, partner) if sent else (partner, node)))
        return self._new.choice(node, partner, *closeness, sent=sent)

    def of_new_partners(self, node: int, new: int, choices: float, *, sent: bool) -> float:
        signal = "newcomer" if node == STRANGER else "scan" if sent else "funnel"
        return self._new.evidence(node, new, choices) / self._cutoffs[signal]

    def of_partners(self, node: int, partners: int) -> float:
        return Surges.of_one(partners, self._usual.item(node)) / self._cutoffs["surge"]


def _cutoff(
    memory: Memory, tuning: Tuning, detector: type[Detector], signal: str, floor: float
) -> float:
    """What this network does all the time is no news. Today's rivals for a place are not known."""
    if not tuning.allows(signal):
        return math.inf
    keys = {key for each in memory.rounds for key in each.evidence}
    own = (key for key in keys if key.partition("/")[0] == detector.name)
    rate = detector.share * USUAL_BUDGET
    return max([floor, *(routine_cutoff(memory.rounds, key, rate) for key in own)])


class WeightStrengths:
    """For links in the snapshot after this fit. None that weighs `typical` or less has any."""

    def __init__(
        self, fit: Scorer, weights_at: Callable[[int], Volumes | None], tuning: Tuning
    ) -> None:
        self._history, self._weights_at, self._tuning = fit.history, weights_at, tuning
        newest = weights_at(fit.history.n_snapshots - 1)
        self.typical = newest.typical if newest else 1.0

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
