"""surge: far more partners than usual. Only this sees a sweep or a flood over old pairs."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.activity import RECENT, Activity
from dynacd_stream.detection.incidents import Details, Finding
from dynacd_stream.detection.signals.base import Candidate, NodeDetector
from dynacd_stream.detection.signals.growth import Growth, closing_sentences

# Added to both numbers of partners, so that a rise from 1 to 4 is no surge.
_SLACK = 5
# Nodes with fewer partners vary too much to show how busy a snapshot is.
_FEWEST_TO_COMPARE = 3
# A level that a node has reached in so many of a baseline's snapshots is usual for it.
_OFTEN = 3


class Surges(Growth):
    name, share, floor, sustains_others = "surge", 0.55, math.log(3), True
    early = True

    def measure(self) -> Floats:
        """The log of each node's partners over its usual number, allowing for a busy snapshot."""
        partners, nodes = self.activity.partners[:, -1], np.flatnonzero(self.activity.active)
        usual, found = self.activity.usual_partners(nodes), np.zeros(len(partners))
        if (regulars := usual >= _FEWEST_TO_COMPARE).any():
            usual *= max(np.median(partners[nodes][regulars] / usual[regulars]), 1)
        if len(nodes):
            usual[usual == 0] = np.median(partners[nodes])
        found[nodes] = np.log((partners[nodes] + _SLACK) / (usual + _SLACK))
        # What is usual in any baseline is usual, so a server's morning is no news after the night.
        # So is a number that the node has often come near, as on its own working days.
        near = np.flatnonzero(found >= self.floor / 2)
        for table in self.seen.partner_series.baselines if len(near) else ():
            earlier = np.sort(table[near].clip(0), axis=1) + _SLACK
            level = earlier[:, earlier.shape[1] // 2]
            if earlier.shape[1] >= _OFTEN:
                level = np.maximum(level, earlier[:, -_OFTEN] / 1.5)
            found[near] = np.minimum(found[near], np.log((partners[near] + _SLACK) / level))
        return found

    @staticmethod
    def usual_next(closed: Activity) -> Floats:
        """Each node's usual partners in the next snapshot, and last a newcomer's."""
        partners = np.sort(closed.partners, axis=1)
        often = partners[:, -min(_OFTEN, partners.shape[1])]
        usual = np.append(np.maximum(closed.usual_partners(np.arange(len(often))), often / 1.5), 0)
        return np.where(usual > 0, usual, np.median(partners[partners > 0]))

    @staticmethod
    def of_one(partners: int, usual: float) -> float:
        return math.log((partners + _SLACK) / (usual + _SLACK))

    @staticmethod
    def partners_for(evidence: float, usual: Floats) -> Floats:
        return math.exp(evidence) * (usual + _SLACK) - _SLACK

    @cached_property
    def codes(self) -> Ints:
        """A surge of mostly first-time partners is called a scan, a funnel or a newcomer."""
        strangers = self.by_signal["scan"]
        assert isinstance(strangers, NodeDetector)
        is_mostly_new = 2 * self.activity.first_time[:, -1] > self.activity.partners[:, -1]
        return np.where(is_mostly_new, strangers.codes, SIGNALS["surge"].code)

    def details(self, candidate: Candidate) -> Details:
        partners = self.activity.partners_of(candidate.nodes[0])
        return super().details(candidate)._replace(partners=partners)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, figures = words(finding.incident.nodes[0]), finding.details.figures
        idle = f"it had none in the {RECENT} snapshots before"
        usual = f"it usually has {rounded(figures['usual'])}" if "usual" in figures else idle
        yield f"{node} has {rounded(figures['partners'])} partners; {usual}."
        yield from closing_sentences(finding.details, words)
