"""What the detectors of a node that gains partners have in common."""

from collections.abc import Iterator
from typing import ClassVar

from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.incidents import Details, Incident
from dynacd_stream.detection.signals.base import Candidate, NodeDetector

# Enough to recognise a pattern by. The alert lists up to a hundred.
_PARTNERS_NAMED = 3
# A missing answer is mentioned only where it adds this much to the log-odds.
_NOTABLY_UNANSWERED = 0.2


class Growth(NodeDetector):
    """A scan's second day looks like a surge, so they keep each other's incidents open."""

    sustains_others: ClassVar[bool] = False

    def goes_on(self, incident: Incident) -> bool:
        node = incident.nodes[0]
        sustaining = (
            each
            for each in self.by_signal.values()
            if isinstance(each, Growth) and each.sustains_others
        )
        is_odd = any(each.evidence[node] >= each.floor for each in sustaining)
        return is_odd and not self.has_doubled(incident)

    def has_doubled(self, incident: Incident) -> bool:
        """Such an incident ends, so that the node can alert again."""
        return bool(self.activity.partners[incident.nodes[0], -1] >= 2 * incident.size)

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        """A new incident explains all its node's pairs, and an older one those that it brought."""
        brought = incident.began <= first_seen < (incident.ended or self.seen.now + 1)
        return incident.nodes[0] in pair and (brought or incident.began == self.seen.now)

    def details(self, candidate: Candidate) -> Details:
        node, links = candidate.nodes[0], self.activity.first_links
        own, weighed = links.of(node), self.seen.new_partners
        figures = {
            "newcomers": float((~self.activity.known[links.partner[own]]).sum()),
            "unconnected": float(weighed.unconnected[own].sum()),
            "no_news": self.seen.counted.first_time.item(node, -1) - len(links.partner[own]),
            "answers_are_usual": bool((weighed.unanswered[own] > _NOTABLY_UNANSWERED).all()),
        }
        figures |= self.activity.figures(node) | self.seen.weight_of((node,))
        return Details(figures, links.partner[own])


def closing_sentences(details: Details, words: Wording) -> Iterator[str]:
    yield naming_partners(details, words)
    if "weight" in details.figures:
        yield f"Its links weigh {words.weight(details.figures['weight'])} in all."


def naming_partners(details: Details, words: Wording) -> str:
    verb = "include" if len(details.partners) > _PARTNERS_NAMED else "are"
    some = words.listed(details.partners[:_PARTNERS_NAMED], _PARTNERS_NAMED)
    return f"The partners {verb} {some}."
