"""burst: an edge that weighs far more than it has before. flood: several, on one node."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, locate
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.weights import Volumes
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.observation import WEIGHED_SNAPSHOTS
from dynacd_stream.detection.signals.base import Candidate, Detector
from dynacd_stream.detection.signals.growth import naming_partners

# Standard deviations of the log weight.
_LEAST_EVIDENCE = 3.4
# An edge with fewer earlier weights has no usual one.
_FEWEST_WEIGHTS = 3
# However steady an edge is, a burst is so many times its usual weight, and its highest.
_LEAST_RISE, _LEAST_OVER_THE_MOST = 5, 2
# The network's variance is a prior for each edge's own, worth this many weights.
_PRIOR_WEIGHTS = 30
# Where weights never vary, any change would otherwise be infinitely surprising.
_LEAST_VARIANCE = 0.05
# Two bursts on one node may be the two directions of one pair.
_FEWEST_FOR_A_FLOOD = 3


class Bursts(Detector):
    name, share, floor = "volume", 0.4, _LEAST_EVIDENCE

    @cached_property
    def _risen(self) -> dict[tuple[int, ...], dict[str, float]]:
        """The figures of each edge that bursts, by its source and target, strongest first."""
        if self.seen.weights is None:
            return {}
        earlier = range(max(self.activity.now - WEIGHED_SNAPSHOTS, 0), self.activity.now)
        found = find_bursts(self.seen.weights, filter(None, map(self.seen.weights_at, earlier)))
        sources, targets = edge_ends(found.edges)
        columns = dict(zip(found._fields[1:], found[1:], strict=True))
        return {
            (sources.item(n), targets.item(n)): {name: c.item(n) for name, c in columns.items()}
            for n in np.argsort(-found.evidence, kind="stable").tolist()
        }

    def candidates(self) -> list[Candidate]:
        counts = Counter(node for ends in self._risen for node in ends)
        groups: dict[tuple[int, ...], list[Candidate]] = {}
        for ends, figures in self._risen.items():
            busier = max(ends, key=counts.__getitem__)
            floods = counts[busier] >= _FEWEST_FOR_A_FLOOD and self.seen.tuning.allows("flood")
            group = groups.setdefault((busier,) if floods else tuple(sorted(ends)), [])
            group.append(Candidate("burst", figures["evidence"], ends))
        found = []
        for nodes, links in groups.items():
            if len(nodes) == 1 and len(links) >= _FEWEST_FOR_A_FLOOD:
                found.append(Candidate("flood", links[0].evidence, nodes, tuple(links)))
            else:
                found += [each._replace(links=(each,)) for each in links]
        return found

    def goes_on(self, incident: Incident) -> bool:
        if incident.signal == "burst":
            return incident.nodes in self._risen
        return any(incident.nodes[0] in ends for ends in self._risen)

    def details(self, candidate: Candidate) -> Details:
        if candidate.signal == "burst":
            return Details(self._risen[candidate.nodes])
        links = [each.nodes for each in candidate.links]
        sums = {name: sum(self._risen[ends][name] for ends in links) for name in ("weight", "most")}
        return Details(sums | {"links": len(links)}, np.setdiff1d(links, candidate.nodes))

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        nodes = [words(node) for node in finding.incident.nodes]
        said = {name: rounded(value) for name, value in finding.details.figures.items()}
        if finding.incident.signal == "burst":
            way = "from {} to {}" if words.directed else "between {} and {}"
            yield (
                f"The link {way.format(*nodes)} weighs {said['weight']}; "
                f"its last {said['seen']} weights were at most {said['most']}."
            )
        else:
            yield (
                f"{said['links']} links of {nodes[0]} weigh {said['weight']} together; their "
                f"highest recent weights add up to {said['most']}."
            )
            yield naming_partners(finding.details, words)


class Risen(NamedTuple):
    """One entry for each edge that has risen.

    Attributes:
        evidence: The rise of its log weight, in standard deviations.
        most, seen: Its highest earlier weight, and how many it had.
    """

    edges: Ints
    evidence: Floats
    weight: Floats
    most: Floats
    seen: Floats


NO_BURSTS = Risen(NO_KEYS, *np.empty((4, 0)))


def find_bursts(today: Volumes, earlier: Iterable[Volumes]) -> Risen:
    """The cost follows today's edges, whatever the size of the history."""
    edges, weights = today.edges[today.weights > 0], today.weights[today.weights > 0]
    if not len(edges):
        return NO_BURSTS
    # With a typical weight added, a rise from next to nothing to little is no burst.
    typical = np.median(weights)
    seen, sums, squares, plain_sums, most = np.zeros((5, len(edges)))
    for past in earlier:
        places = locate(past.edges, edges)
        found = np.flatnonzero(places >= 0)
        then = past.weights[places[found]]
        found, then = found[then > 0], then[then > 0]
        logs = np.log1p(then / typical)
        seen[found] += 1
        sums[found] += logs
        squares[found] += logs**2
        plain_sums[found] += np.log(then)
        most[found] = np.maximum(most[found], then)
    if not (usual := seen >= _FEWEST_WEIGHTS).any():
        return NO_BURSTS
    edges, weights, seen, most = edges[usual], weights[usual], seen[usual], most[usual]
    means = sums[usual] / seen
    spread = squares[usual] - seen * means**2
    pooled = max(spread.sum() / (seen - 1).sum(), _LEAST_VARIANCE)
    variances = (spread + _PRIOR_WEIGHTS * pooled) / (seen - 1 + _PRIOR_WEIGHTS)
    rises = _beyond_the_rest(np.log1p(weights / typical) - means)
    plain_rises = _beyond_the_rest(np.log(weights) - plain_sums[usual] / seen)
    risen = (plain_rises > np.log(_LEAST_RISE)) & (weights > _LEAST_OVER_THE_MOST * most)
    evidence = rises / np.sqrt(np.maximum(variances, pooled))
    risen &= evidence >= _LEAST_EVIDENCE
    return Risen(edges[risen], evidence[risen], weights[risen], most[risen], seen[risen])


def _beyond_the_rest(rises: Floats) -> Floats:
    """On a day when everything is busy, only the excess counts."""
    return rises - max(float(np.median(rises)), 0)
