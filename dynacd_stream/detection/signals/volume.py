"""burst: an edge that weighs far more than it has before. flood: several, on one node."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.link_weights import UsualWeights
from dynacd_stream.detection.signals.base import Candidate, Detector
from dynacd_stream.detection.signals.growth import naming_partners

# Standard deviations of the log weight.
_LEAST_EVIDENCE = 3.4
# However steady an edge is, a burst is so many times its usual weight, and its highest.
_LEAST_RISE, _LEAST_OVER_THE_MOST = 5, 2
# Two bursts on one node may be the two directions of one pair.
_FEWEST_FOR_A_FLOOD = 3


class Bursts(Detector):
    name, share, floor = "volume", 0.4, _LEAST_EVIDENCE
    early = True

    @cached_property
    def _risen(self) -> dict[tuple[int, ...], dict[str, float]]:
        """The figures of each edge that bursts, by its source and target, strongest first."""
        links = self.seen.link_changes
        has_risen = (links.size > np.log(_LEAST_RISE)) & (links.z >= _LEAST_EVIDENCE)
        risen = np.flatnonzero(has_risen & (links.weight > _LEAST_OVER_THE_MOST * links.most))
        risen = risen[np.argsort(-links.z[risen], kind="stable")]
        ends = zip(*(each.tolist() for each in edge_ends(links.edges[risen])), strict=True)
        return {
            link: {name: getattr(links, name).item(n) for name in ("z", "weight", "most", "seen")}
            for link, n in zip(ends, risen.tolist(), strict=True)
        }

    @staticmethod
    def least_weights(usual: UsualWeights, typical: float) -> Floats:
        """From which each edge would burst, in a snapshot that is otherwise as usual."""
        by_evidence = typical * np.expm1(usual.mean + _LEAST_EVIDENCE * usual.deviation)
        by_size = _LEAST_RISE * np.exp(usual.plain_mean), _LEAST_OVER_THE_MOST * usual.most
        return np.asarray(np.max([by_evidence, *by_size], axis=0))

    def candidates(self) -> list[Candidate]:
        counts = Counter(node for ends in self._risen for node in ends)
        groups: dict[tuple[int, ...], list[Candidate]] = {}
        for ends, figures in self._risen.items():
            busier = max(ends, key=counts.__getitem__)
            floods = counts[busier] >= _FEWEST_FOR_A_FLOOD and self.seen.tuning.allows("flood")
            group = groups.setdefault((busier,) if floods else tuple(sorted(ends)), [])
            group.append(Candidate("burst", figures["z"], ends))
        found = []
        for nodes, links in groups.items():
            if len(nodes) == 1 and len(links) >= _FEWEST_FOR_A_FLOOD:
                found.append(Candidate("flood", links[0].evidence, nodes, tuple(links)))
            else:
                found += [each._replace(links=(each,)) for each in links]
        return found

    def extent(self, candidate: Candidate) -> float:
        return self.details(candidate).figures["weight"]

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
        figures = finding.details.figures
        weight, most = words.weight(figures["weight"]), words.weight(figures["most"])
        if finding.incident.signal == "burst":
            yield (
                f"The link {words.link(*finding.incident.nodes)} weighs {weight}; "
                f"its last {figures['seen']:.0f} weights were at most {most}."
            )
        else:
            yield (
                f"{figures['links']:,} links of {words(finding.incident.nodes[0])} weigh {weight} "
                f"together; their "
                f"highest recent weights add up to {most}."
            )
            yield naming_partners(finding.details, words)
