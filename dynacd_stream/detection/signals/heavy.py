"""heavy: a link with no usual weight of its own, far heavier than any that its ends have had."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, among
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.link_weights import FEWEST_WEIGHTS
from dynacd_stream.detection.observation import WEIGHED_SNAPSHOTS
from dynacd_stream.detection.signals.base import Candidate, Detector
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel

# It must weigh so many times its ends' heaviest link, and so many times a typical link.
_TIMES_THE_HEAVIEST, _TIMES_THE_TYPICAL = 5, 20
# Bytes vary so widely that it must also be over this quantile of the snapshot's links.
_TOP = 0.99
_POWER = 2 / 3


class HeavyLinks(Detector):
    """The evidence is a power of the ratio, so that it grows about as fast as other signals' do."""

    name, share, floor = "heavy", 0.25, _TIMES_THE_HEAVIEST**_POWER
    early = True

    @cached_property
    def _found(self) -> dict[tuple[int, ...], dict[str, float]]:
        """By source and target."""
        today, now = self.seen.weights, self.activity.now
        if today is None:
            return {}
        top, typical = np.quantile(today.weights, _TOP, method="lower"), today.typical
        kept = today.weights >= max(_TIMES_THE_TYPICAL * typical, top)
        edges, weights = today.edges[kept], today.weights[kept]
        (sources, targets), seen = edge_ends(edges), np.zeros(len(edges))
        heaviest, snapshots = np.zeros(len(self.activity.active)), 0
        for position in range(now - 1, max(now - WEIGHED_SNAPSHOTS, 0) - 1, -1):
            if len(edges) and (past := self.seen.weights_at(position)):
                wanted = np.zeros(len(heaviest), bool)
                wanted[sources] = wanted[targets] = True
                _raise_to_heaviest(past.edges, past.weights, wanted, heaviest)
                seen, snapshots = seen + among(edges, past.edges), snapshots + 1
                most = np.maximum(*map(self._with_inherited(heaviest).take, (sources, targets)))
                kept = (weights >= _TIMES_THE_HEAVIEST * most) & (seen < FEWEST_WEIGHTS)
                edges, weights, seen, most = edges[kept], weights[kept], seen[kept], most[kept]
                sources, targets = edge_ends(edges)
        if snapshots < FEWEST_WEIGHTS:
            return {}
        is_settled = ~self.seen.warming_up[sources] & ~self.seen.warming_up[targets] & (most > 0)
        return {
            (sources.item(n), targets.item(n)): {
                "weight": weights.item(n),
                "most": most.item(n),
                "seen": seen.item(n),
                "snapshots": snapshots,
                "times": weights.item(n) / max(most.item(n), typical),
            }
            for n in np.flatnonzero(is_settled).tolist()
        }

    @staticmethod
    def least_weights(heaviest: Floats, typical: float) -> Floats:
        """From which a link would be heavy for each node."""
        return np.maximum(_TIMES_THE_HEAVIEST * heaviest, _TIMES_THE_TYPICAL * typical)

    def _with_inherited(self, heaviest: Floats) -> Floats:
        return np.maximum(heaviest, self.activity.inherited(heaviest, 0))

    def candidates(self) -> list[Candidate]:
        """A node's heaviest such link stands for its others, unless a flood there outweighs it."""
        if not self._found:
            return []
        bursts, found = self.by_signal["flood"], []
        taken = {c.nodes[0]: bursts.extent(c) for c in bursts.candidates() if c.signal == "flood"}
        for ends, figures in sorted(self._found.items(), key=lambda each: -each[1]["times"]):
            if all(taken.get(node, 0) < figures["weight"] for node in ends):
                found.append(Candidate("heavy", figures["times"] ** _POWER, ends))
                taken |= dict.fromkeys(ends, math.inf)
        return found

    def extent(self, candidate: Candidate) -> float:
        return self._found[candidate.nodes]["weight"]

    def goes_on(self, incident: Incident) -> bool:
        weight = self.seen.weight_of(incident.nodes).get("weight", 0)
        return _TIMES_THE_HEAVIEST * weight > incident.extent

    def details(self, candidate: Candidate) -> Details:
        others = [ends for ends in self._found if not set(ends).isdisjoint(candidate.nodes)]
        figures = self._found[candidate.nodes] | {"others": len(others) - 1}
        return Details(figures, np.setdiff1d(others, candidate.nodes))

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        link, figures = words.link(*finding.incident.nodes), finding.details.figures
        yield (
            f"The link {link} weighs {words.weight(figures['weight'])}; in "
            f"the last {figures['snapshots']} snapshots no link of either end weighed over "
            f"{words.weight(figures['most'])}."
        )
        yield f"It was in {int(figures['seen']) or 'none'} of them."
        if others := int(figures["others"]):
            yield f"The same holds for {counted(others, 'more link')} of its ends."


@kernel
def _raise_to_heaviest(edges: Ints, weights: Floats, wanted: Mask, heaviest: Floats) -> None:
    for n in range(len(edges)):
        for node in keys.pair_ends(keys.pair_of(edges[n])):
            if wanted[node]:
                heaviest[node] = max(heaviest[node], weights[n])
