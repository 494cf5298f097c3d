"""repeat: the links of an earlier incident come back, such as a second scan of the same victims.

The first time made them known, so no other signal would find them odd.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Ints, among, distinct
from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording, about
from dynacd_stream.detection.activity import LATELY
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.signals.base import Candidate, Detector
from dynacd_stream.detection.signals.growth import naming_partners

# At least so many of the links that the incident remembers are back, and this share of them.
_FEWEST_LINKS, _LEAST_SHARE = 4, 0.6


class Repeats(Detector):
    """The evidence is how far the earlier incident was over its cutoff, times the share back."""

    name, share, floor = "repeat", 0.25, _LEAST_SHARE
    early = True

    @cached_property
    def _found(self) -> dict[int, tuple[Incident, Ints]]:
        """By node: its newest such incident, and the partners that are back."""
        earlier: dict[int, list[Incident]] = {}
        for each in self.seen.memory.incidents:
            is_of_links = each.row.measure == "new partners" or each.signal == self.name
            if is_of_links and each.row.subject == "node" and each.ended and each.others:
                earlier.setdefault(each.nodes[0], []).append(each)
        found = {}
        for node, incidents in earlier.items():
            for each in incidents:
                pairs = self._linked(each)
                if _is_most(pairs, each) and _is_most(pairs := self._idle(pairs, incidents), each):
                    found[node] = each, np.add(*pair_ends(pairs)) - node
        return found

    def _linked(self, incident: Incident) -> Ints:
        others = np.array(incident.others)
        pairs = distinct(pair_keys(np.full(len(others), incident.nodes[0]), others))
        return pairs[among(pairs, self.activity.linked)]

    def _idle(self, pairs: Ints, incidents: list[Incident]) -> Ints:
        """Those that were linked only in these incidents, or lingered for a little after them."""
        history = self.activity.history.lookup(pairs)
        is_ordinary, first = np.ones(history.n_snapshots, int), self.seen.now - self.activity.now
        is_ordinary[-1] = 0
        for each in incidents:
            is_ordinary[max(each.began - first, 0) : max((each.ended or 0) - first, 0)] = 0
        before = np.append(0, is_ordinary.cumsum())
        lasted = before[history.stop] - before[history.start]
        is_lingering = (is_ordinary[history.start] == 0) & (history.stop < history.n_snapshots)
        return np.delete(pairs, history.owners_of(lasted > LATELY * is_lingering))

    def candidates(self) -> list[Candidate]:
        return [
            Candidate("repeat", _strength(each) * len(back) / len(each.others), (node,))
            for node, (each, back) in self._found.items()
        ]

    def goes_on(self, incident: Incident) -> bool:
        return bool(incident.others) and _is_most(self._linked(incident), incident)

    def details(self, candidate: Candidate) -> Details:
        earlier, back = self._found[candidate.nodes[0]]
        figures = self.activity.figures(candidate.nodes[0]) | {"ago": self.seen.now - earlier.began}
        return Details(figures | self.seen.weight_of(candidate.nodes), back)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, (figures, partners, _) = words(finding.incident.nodes[0]), finding.details
        yield (
            f"{node} is linked again with {len(partners):,} partners from an incident "
            f"{counted(int(figures['ago']), 'snapshot')} ago, and at no other time."
        )
        usual = about(figures.get("usual", 0))
        yield f"It has {figures['partners']:,.0f} partners; it usually has {usual}."
        yield naming_partners(finding.details, words)


def _is_most(pairs: Ints, incident: Incident) -> bool:
    return len(pairs) >= max(_FEWEST_LINKS, _LEAST_SHARE * len(incident.others))


def _strength(incident: Incident) -> float:
    """A repeat's own score has this detector's floor in it, which must not pile up."""
    return max(incident.strength * (_LEAST_SHARE if incident.signal == "repeat" else 1), 1)
