"""creep: a few odd new partners in each of several snapshots, too few to alert in any one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording, about
from dynacd_stream.detection.incidents import RECENT_EVIDENCE, Details, Finding, Incident, Memory
from dynacd_stream.detection.signals.base import Candidate
from dynacd_stream.detection.signals.growth import Growth, closing_sentences

# One snapshot adds at most this much evidence, so that a single scan is no creep.
_MOST_PER_SNAPSHOT = 5.0
# A snapshot without a new partner counts against a creep.
_NO_NEW_PARTNER = -1.0
# Fewer new partners than this are left to their pairs' own scores.
_FEWEST_PARTNERS = 5


class Creeps(Growth):
    name, share = "creep", 0.35

    @property
    def floor(self) -> float:
        # The best of several lengths is taken, which helps chance a little.
        return self.by_signal["scan"].floor + 1

    @cached_property
    def _steps(self) -> Floats:
        """Each node's evidence in this snapshot and the last few, newest first."""
        step = self.seen.new_partners.evidence.clip(max=_MOST_PER_SNAPSHOT)
        step = np.where(self.activity.first_time[:, -1] > 0, step, _NO_NEW_PARTNER)
        earlier = self.seen.memory.nodes[:, RECENT_EVIDENCE]
        return np.column_stack([np.where(self.activity.known, step, 0), earlier])

    def measure(self) -> Floats:
        recent = self.activity.first_time[:, -self._steps.shape[1] :]
        ages = self.activity.now - self.activity.joined
        gained = (recent * (np.arange(recent.shape[1])[::-1] < ages[:, None])).sum(axis=1)
        creeps = (self._steps[:, 0] > 0) & (gained >= _FEWEST_PARTNERS)
        return np.where(creeps, self._steps.cumsum(axis=1)[:, 1:].max(axis=1), 0)

    def goes_on(self, incident: Incident) -> bool:
        creeps = self.evidence[incident.nodes[0]] >= self.floor and not self.has_doubled(incident)
        return bool(creeps) or super().goes_on(incident)

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        """It began to bring pairs some snapshots before it alerted."""
        if 0 < incident.began - first_seen < self._steps.shape[1]:
            first_seen = incident.began
        return super().explains(incident, pair, first_seen)

    def remember(self, memory: Memory) -> Memory:
        nodes = memory.nodes.copy()
        nodes[:, RECENT_EVIDENCE] = self._steps[:, :-1]
        # What another alert has covered does not count toward a later creep.
        for each in memory.open:
            if each.row.rises and each.row.measure != "weight" and each.signal != self.name:
                nodes[list(each.nodes), RECENT_EVIDENCE] = 0
        return replace(memory, nodes=nodes)

    def details(self, candidate: Candidate) -> Details:
        node = candidate.nodes[0]
        length = int(self._steps[node].cumsum()[1:].argmax()) + 2
        # The partners that it arrived with are no part of a creep.
        length = min(length, self.activity.now - self.seen.counted.joined.item(node)) or 1
        figures = self.activity.figures(node, length) | self.seen.weight_of((node,))
        return Details(figures | {"snapshots": length}, self.activity.gained(node, length))

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, (figures, partners, _) = words(finding.incident.nodes[0]), finding.details
        usual, habit = figures.get("usual_new"), ""
        if usual is not None:
            habit = f"; it usually adds {about(usual)}{' a snapshot' if usual else ''}"
        gained = counted(len(partners), "new partner") + words.spread(partners)
        yield f"{node} gained {gained} over {figures['snapshots']:.0f} snapshots{habit}."
        yield from closing_sentences(finding.details, words)
