"""rise and fall: a node's links together weigh far more than usual, or far less."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.keys import pair_ends, pair_of
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.weights import Volumes
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.signals.base import Candidate, NodeDetector

# However steady a node is, its weight must change by this factor...
_LEAST_FACTOR = 2.5
# ...and by this one, if it falls only because links are missing.
_LEAST_FACTOR_BY_ABSENCE = 8
# One link adds at most so many standard deviations, so that a burst is no rise.
_MOST_PER_LINK = 2.5
# A node's links vary together, so however many there are, they count as at most this many.
_MOST_INDEPENDENT_LINKS = 20
# The links must agree with the total by so many standard deviations: more than one link can.
_LEAST_OF_THE_LINKS = 2.6
# Weights have heavy tails, so one view alone counts for only this share of its deviations.
_DISCOUNT = 0.7


class Loads(NodeDetector):
    """The evidence is in standard deviations: of the node's total, and of its links one by one."""

    name, share, floor = "load", 0.4, 3.5

    @cached_property
    def signed(self) -> Floats:
        """A node that is silent, or usually is, is left to the signals that count partners."""
        change, links, size = (
            self.seen.weight_change,
            self.seen.link_changes,
            len(self.activity.active),
        )
        if change is None:
            return np.zeros(size)
        sums, counts = np.zeros((2, size))
        for ends in pair_ends(pair_of(links.edges)):
            sums += np.bincount(ends, links.z.clip(-_MOST_PER_LINK, _MOST_PER_LINK), size)
            counts += np.bincount(ends, minlength=size)
        by_links = sums / np.sqrt(counts.clip(1) * (1 + counts / _MOST_INDEPENDENT_LINKS))
        is_general = by_links * np.sign(change.size) >= _LEAST_OF_THE_LINKS
        is_general &= np.abs(change.size) >= math.log(_LEAST_FACTOR)
        is_missing = (change.size <= -math.log(_LEAST_FACTOR_BY_ABSENCE)) & (change.now > 0)
        # The total may be one link's doing, so it adds no more than the links say.
        by_total = (change.z / 2).clip(-abs(by_links), abs(by_links))
        found = np.where(
            is_general, _DISCOUNT * by_links + by_total, _DISCOUNT * change.z * is_missing
        )
        # As far as it has gained or lost partners, the signals that count those are in charge.
        by_partners = self.seen.partner_change.size / np.where(change.size, change.size, np.inf)
        found *= 1 - by_partners.clip(0, 1)
        return np.asarray(found * ((change.usual > 0) & ~self.seen.retired))

    def measure(self) -> Floats:
        return np.abs(self.signed)

    @cached_property
    def codes(self) -> Ints:
        return np.where(self.signed > 0, SIGNALS["rise"].code, SIGNALS["fall"].code)

    def _levels(self, candidate: Candidate) -> tuple[float, float]:
        change, node = self.seen.weight_change, candidate.nodes[0]
        assert change is not None
        return change.now.item(node), change.usual.item(node)

    def extent(self, candidate: Candidate) -> float:
        return max(self._levels(candidate))

    def limit(self, candidate: Candidate) -> float:
        return math.prod(map(math.sqrt, self._levels(candidate)))

    def goes_on(self, incident: Incident) -> bool:
        weight = self.seen.weight_of(incident.nodes).get("weight")
        return weight is not None and (weight > incident.limit) == incident.row.rises

    def details(self, candidate: Candidate) -> Details:
        """The partners come in order of how much they account for."""
        node, (weight, usual), moved = (
            candidate.nodes[0],
            self._levels(candidate),
            dict[int, float](),
        )
        for sign, back in ((1, 0), (-1, 1)):
            for partner, each in _by_partner(self.seen.weights_at(self.activity.now - back), node):
                moved[partner] = moved.get(partner, 0) + sign * each / (weight - usual)
        partners = sorted(moved, key=lambda each: -moved[each])
        main = partners[0] if moved[partners[0]] > 0.5 else None
        return Details({"weight": weight, "usual": usual}, np.array(partners), main)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, (figures, partners, main) = words(finding.incident.nodes[0]), finding.details
        now, usual = words.weight(figures["weight"]), words.weight(figures["usual"])
        yield f"{node} carries {now} on its links; it usually carries {usual}."
        if main is None:
            yield f"The change is largest with {words.listed(partners[:3], 3)}."
        else:
            yield f"Most of the change is with {words(main)}."


def _by_partner(weights: Volumes | None, node: int) -> Iterator[tuple[int, float]]:
    if weights is not None:
        low, high = pair_ends(pair_of(weights.edges))
        own = np.flatnonzero((low == node) | (high == node))
        partners = low[own] + high[own] - node
        yield from zip(partners.tolist(), weights.weights[own].tolist(), strict=True)
