"""novelty: a port, a user or another value of the context, where it has not been before."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.hops import Hop
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.odd_links import FIRST_TIME, as_hops, odd_links
from dynacd_stream.detection.signals.base import Candidate, Detector

# Log-odds. In a small network, ordinary links reach less than this by chance.
_LEAST_FLOOR = 3.5
# This bounds the cost.
_MOST_LINKS = 1000


class Novelties(Detector):
    """The evidence is the log-odds of a node's oddest link."""

    name, share = "novelty", 0.4

    @cached_property
    def floor(self) -> float:
        # The oddest of more links looks odder, by chance alone.
        return max(math.log1p(self.activity.partners[:, -1].sum() / 2) - 1, _LEAST_FLOOR)

    @cached_property
    def _links(self) -> dict[int, list[Hop]]:
        """By node, the oddest first. A value that is new on many links at once is one finding."""
        if not len(self.seen.context.edges):
            return {}
        links = odd_links(self.seen, with_weights=False)
        is_odd = (links.odds >= self.floor) & (self.seen.context.of(links.edges) > 0)
        by_value, by_node = defaultdict[tuple[str, ...], list[Hop]](list), dict[int, list[Hop]]()
        for hop in as_hops(self.seen, links.oddest(is_odd, _MOST_LINKS)):
            by_value[hop.value].append(hop)
        by_value.pop((), None)
        for hops in by_value.values():
            by_node.setdefault(self._leader(hops), []).extend(hops)
        return by_node

    def _leader(self, hops: list[Hop]) -> int:
        """The node with most of these links. In a tie, a desk says more than its server."""
        counts = Counter(end for hop in hops for end in hop[:2])
        return min(counts, key=lambda node: (-counts[node], self.activity.partners[node].max()))

    def candidates(self) -> list[Candidate]:
        return [Candidate("novelty", hops[0].odds, (node,)) for node, hops in self._links.items()]

    def hops(self, candidate: Candidate) -> tuple[Hop, ...]:
        return tuple(self._links[candidate.nodes[0]])

    def extent(self, candidate: Candidate) -> float:
        return len(self.hops(candidate))

    def goes_on(self, incident: Incident) -> bool:
        """A value is new only once."""
        return False

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        is_own = incident.nodes[0] in pair and not set(pair).isdisjoint(incident.others)
        return is_own and incident.began in (self.seen.now, first_seen)

    def details(self, candidate: Candidate) -> Details:
        ends = dict.fromkeys(end for hop in self.hops(candidate) for end in hop[:2])
        partners = np.array([end for end in ends if end != candidate.nodes[0]], np.int64)
        return Details({"snapshots": self.seen.context.n_compared}, partners)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        oddest, *others = finding.hops
        novelty = oddest.note.removeprefix(f"{FIRST_TIME}; ")
        link = "old link" if novelty == oddest.note else "first-time link"
        yield f"On the {link} {words.link(oddest.source, oddest.target)}, {novelty}."
        compared = counted(int(finding.details.figures["snapshots"]), "snapshot")
        yield f"That is against the last {compared}."
        if oddest.weight is not None:
            yield f"The link weighs {words.weight(oddest.weight)}."
        if same := sum(hop.value == oddest.value for hop in others):
            yield f"The same value is new on {counted(same, 'more link')}."
        if rest := len(others) - same:
            yield f"Other values are new on {counted(rest, 'more link')}."
