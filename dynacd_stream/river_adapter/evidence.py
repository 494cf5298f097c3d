"""What the open snapshot holds so far against an event's nodes and its weight."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from dynacd_stream.detection.running import LEAST_STRENGTH, STRANGER, NodeStrengths, WeightStrengths
from dynacd_stream.engine.judging import memory_of
from dynacd_stream.river_adapter.past import Edge, Past
from dynacd_stream.settings import Tuning

# The odds of a score are the strength to this power, so that a clear scan beats one odd link.
_STEEPNESS = 4


class Strengths(NamedTuple):
    """Each is 1 where an alert can begin."""

    source: float
    target: float
    weight: float

    @property
    def score(self) -> float:
        strength = max(self)
        return 1 / (1 + strength**-_STEEPNESS) if strength >= LEAST_STRENGTH else 0.0

    def account(self) -> str:
        """A line for each that counts."""
        about = "The source's partners", "The target's partners", "The link's weight"
        return "".join(
            f"{what} in this snapshot: {strength:.1f} times the least evidence for an alert.\n"
            for what, strength in zip(about, self, strict=True)
            if strength >= LEAST_STRENGTH
        )


class OpenEdges:
    """The open snapshot's `weights`, by edge, and each node's `partners` in order of arrival."""

    def __init__(self) -> None:
        self.weights: dict[Edge, float] = {}
        self.partners: dict[Hashable, list[Hashable]] = defaultdict(list)

    def add(self, edge: Edge, weight: float) -> None:
        source, target = edge
        if (before := self.weights.get(edge)) is not None:
            weight += before
        elif (target, source) not in self.weights:
            self.partners[source].append(target)
            self.partners[target].append(source)
        self.weights[edge] = weight


class Evidence:
    """Looks at a node's partners only once they are many. Threads may ask at the same time."""

    def __init__(self, past: Past, edges: OpenEdges, tuning: Tuning) -> None:
        fit, memory = past.fitted.scorer, memory_of(past.state, tuning)
        self._nodes = NodeStrengths(fit, memory, past.next_link, tuning)
        self._links = WeightStrengths(fit, past.state.volumes, tuning)
        self._numbers, self._directed = past.fitted.numbers, fit.history.directed
        self._weights, self._partners = edges.weights, edges.partners
        # By node: the partners looked at, the new ones among them, those of these whose choice has
        # not been weighed yet, and the sum of the others' choices.
        self._tallies: dict[Hashable, tuple[int, int, tuple[Hashable, ...], float]] = {}

    def strengths(self, source: Hashable, target: Hashable, weight: float) -> Strengths | None:
        """With this event added. Most events have none.

        A filter learns only what scores low, so a node that has never been seen must get in: only
        the scan of its source counts against its first event.
        """
        weights, partners, fewest = self._weights, self._partners, self._nodes.fewest
        i, j = self._numbers.get(source, STRANGER), self._numbers.get(target, STRANGER)
        weight += weights.get((source, target), 0)
        if not self._directed:
            weight += weights.get((target, source), 0)
        n_source, n_target = len(partners.get(source, ())), len(partners.get(target, ()))
        source_is_busy, target_is_busy = n_source + 1 >= fewest[i], n_target + 1 >= fewest[j]
        is_weighty = weight > self._links.typical and (j != STRANGER or n_target)
        if not (is_weighty or source_is_busy or target_is_busy) or (i == STRANGER and not n_source):
            return None
        more = (source, target) not in weights and (target, source) not in weights
        return Strengths(
            self._of_node(source, i, j, more, sent=True) if source_is_busy else 0.0,
            self._of_node(target, j, i, more, sent=False) if target_is_busy else 0.0,
            self._links.of(i, j, weight) if is_weighty else 0.0,
        )

    def _of_node(self, name: Hashable, node: int, partner: int, more: bool, *, sent: bool) -> float:
        """With `more`, this is one more partner. New ones count only against a link to one."""
        nodes, partners = self._nodes, self._partners[name]
        strength = nodes.of_partners(node, len(partners) + more)
        if not nodes.is_new(node, partner):
            return strength
        n_seen, n_new, unweighed, choices = self._tallies.get(name, (0, 0, (), 0.0))
        for each in partners[n_seen:]:
            if nodes.is_new(node, self._numbers.get(each, STRANGER)):
                n_new, unweighed = n_new + 1, (*unweighed, each)
        if n_new + more < nodes.fewest_new[node]:
            self._tallies[name] = len(partners), n_new, unweighed, choices
            return strength
        for each in unweighed:
            was_sent = (name, each) in self._weights
            choices += nodes.choice(node, self._numbers.get(each, STRANGER), sent=was_sent)
        self._tallies[name] = len(partners), n_new, (), choices
        choices += nodes.choice(node, partner, sent=sent) if more else 0
        return max(strength, nodes.of_new_partners(node, n_new + more, choices, sent=sent))
