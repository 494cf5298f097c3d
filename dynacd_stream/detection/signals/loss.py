"""silence, drop and swap: a steady node loses all its partners, most, or has others instead."""

import math
from collections.abc import Iterator
from functools import cached_property
from statistics import NormalDist

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.change import MISSING, Change, change_of
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.signals.base import Candidate, NodeDetector
from dynacd_stream.detection.signals.growth import Growth, naming_partners

# However steady a node is, it must have had so many partners.
_FEWEST_PARTNERS = 5
# Small counts dip by chance more often than their variance says, so a lesser fall is discounted.
_CLEAR_FALL = 4.5
# The threshold is the deviation that this many nodes a snapshot reach by chance, and this at least.
_BY_CHANCE, _FEWEST_DEVIATIONS = 0.5, 2
# It is routine for young nodes to leave if this many have lately, at this rate a snapshot or more.
_FEWEST_LEAVING, _LEAVING = 4, 0.2


def losses(change: Change) -> Floats:
    clearness = (change.size / -math.log(_CLEAR_FALL)).clip(0, 1) ** 2
    return np.where(change.usual >= _FEWEST_PARTNERS, -change.z * clearness, 0.0)


class Losses(NodeDetector):
    """The evidence is in standard deviations of the log number of partners."""

    name, share, floor = "loss", 0.6, 3

    def measure(self) -> Floats:
        """Shifted so that the floor is what chance gives, which is more among more nodes."""
        change = self.seen.partner_change
        n_watched = max((change.usual >= _FEWEST_PARTNERS).sum(), 1)
        by_chance = max(-NormalDist().inv_cdf(_BY_CHANCE / n_watched), _FEWEST_DEVIATIONS)
        found = losses(change) * ~(self.seen.retired | self._transient())
        return np.where(found > 0, found + self.floor - by_chance, 0)

    def _transient(self) -> Mask:
        """The young nodes, if such nodes often leave after a steady start, as workers do."""
        joined, partners = self.seen.counted.joined, self.seen.counted.partners
        is_young = (joined > 0) & (self.activity.now - joined < RECENT)
        counts = partners[is_young, :-1]
        is_busy = counts >= _FEWEST_PARTNERS
        following = counts[:, 2:][is_busy[:, :-2] & is_busy[:, 1:-1]]
        n_left = int((following == 0).sum())
        return np.asarray(is_young & (n_left >= max(_FEWEST_LEAVING, _LEAVING * len(following))))

    @cached_property
    def codes(self) -> Ints:
        """A desk that is switched off is silent, even if a colleague tries to reach it."""
        is_on = self.activity.active
        if (is_on & (self.evidence >= self.floor)).any():
            is_on = is_on & (self.activity.sending() | (self.seen.roles % 2 == 1))
        return np.where(is_on, SIGNALS["drop"].code, SIGNALS["silence"].code)

    def extent(self, candidate: Candidate) -> float:
        now, usual, *_ = (each.item(candidate.nodes[0]) for each in self.seen.partner_change)
        return float(usual - now)

    def limit(self, candidate: Candidate) -> float:
        now, usual, *_ = (each.item(candidate.nodes[0]) for each in self.seen.partner_change)
        return math.sqrt(now * usual)

    def goes_on(self, incident: Incident) -> bool:
        return bool(self.activity.partners[incident.nodes[0], -1] <= incident.limit)

    def details(self, candidate: Candidate) -> Details:
        node, change = candidate.nodes[0], self.seen.partner_change
        figures = {"partners": change.now.item(node), "usual": change.usual.item(node)}
        return Details(figures, self.activity.lost_by(node))

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        figures, lost, _ = finding.details
        has = counted(int(figures["partners"]), "partner") if figures["partners"] else "no partner"
        node, usual = words(finding.incident.nodes[0]), rounded(figures["usual"])
        yield f"{node} has {has}; it usually has {usual}."
        if figures["partners"] and len(lost):
            yield f"It lost {words.listed(lost, 3)}."


class Swaps(Growth):
    """Its number of partners may be as ever, so this follows those that it has had before."""

    name, share, floor = "swap", 0.15, 3.5

    @cached_property
    def _change(self) -> Change:
        activity = self.activity
        kept = (activity.partners - activity.first_time).astype(np.float32)
        positions = np.arange(activity.now + 1 - kept.shape[1], activity.now + 1)
        kept[positions <= activity.joined[:, None]] = MISSING
        return change_of(kept[:, -1].clip(0).astype(float), [kept[:, :-1]], 1.0, self.seen.roles)

    def measure(self) -> Floats:
        is_replaced = 2 * self.activity.first_time[:, -1] >= self._change.usual
        return losses(self._change) * (is_replaced & (self.seen.new_partners.evidence > 0))

    def details(self, candidate: Candidate) -> Details:
        node, found = candidate.nodes[0], super().details(candidate)
        found.figures.update(kept=self._change.now.item(node), usual=self._change.usual.item(node))
        return found

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, (figures, partners, _) = words(finding.incident.nodes[0]), finding.details
        yield (
            f"{node} has {counted(len(partners), 'new partner')}{words.spread(partners)}, and "
            f"{figures['kept']:,.0f} of its old ones; it usually keeps {rounded(figures['usual'])}."
        )
        yield naming_partners(finding.details, words)
