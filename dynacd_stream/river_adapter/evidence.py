"""What the open snapshot holds so far against an event's nodes and its weight."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple

from dynacd_stream.detection.running import STRANGER, NodeStrengths, WeightStrengths
from dynacd_stream.river_adapter.past import Edge, Past
from dynacd_stream.settings import Tuning

# A node with fewer partners in the snapshot is not worth the time to look at.
_FEWEST_PARTNERS = 4
# Weaker evidence is left out, or it would drown the pairs' own scores.
_LEAST_STRENGTH = 0.8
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
        return 1 / (1 + strength**-_STEEPNESS) if strength >= _LEAST_STRENGTH else 0.0

    def account(self) -> str:
        """A line for each that counts."""
        about = "The source's partners", "The target's partners", "The link's weight"
        return "".join(
            f"{what} in this snapshot: {strength:.1f} times the least evidence for an alert.\n"
            for what, strength in zip(about, self, strict=True)
            if strength >= _LEAST_STRENGTH
        )


class _Sums(NamedTuple):
    """Over a node's first so many `partners`: the new ones, and what their choice adds."""

    partners: int = 0
    new: int = 0
    choices: float = 0.0


_NOTHING = _Sums()


class OpenEdges:
    """The open snapshot's `weights` by edge. A node's sums catch up when it is scored."""

    def __init__(self, past: Past | None, tuning: Tuning) -> None:
        self._past, self._tuning = past, tuning
        self.weights: dict[Edge, float] = {}
        self._partners: dict[Hashable, list[Hashable]] = defaultdict(list)
        self._sums: dict[Hashable, _Sums] = {}

    @cached_property
    def _nodes(self) -> NodeStrengths:
        assert self._past is not None
        return NodeStrengths(self._past.fitted.scorer, self._past.next_link, self._tuning)

    @cached_property
    def _links(self) -> WeightStrengths:
        assert self._past is not None
        return WeightStrengths(self._past.fitted.scorer, self._past.state.volumes, self._tuning)

    def add(self, edge: Edge, weight: float) -> None:
        (source, target), before = edge, self.weights.get(edge)
        if before is None and (target, source) not in self.weights:
            self._partners[source].append(target)
            self._partners[target].append(source)
        self.weights[edge] = weight if before is None else before + weight

    def strengths(self, source: Hashable, target: Hashable, weight: float) -> Strengths:
        """With this event added.

        A filter learns only what scores low, so a node that has never been seen must get in: only
        the scan of its source counts against its first event.
        """
        past, partners = self._past, self._partners
        assert past is not None
        numbers = past.fitted.numbers
        if source not in numbers and source not in partners:
            return Strengths(0.0, 0.0, 0.0)
        there, back = self.weights.get((source, target)), self.weights.get((target, source))
        is_first = there is None and back is None
        of_source = self._of_node(numbers, source, target, is_first, sent=True)
        of_target = self._of_node(numbers, target, source, is_first, sent=False)
        weight += (there or 0) + (back if back and not past.state.window.history.directed else 0)
        if weight <= self._links.typical or not (target in numbers or target in partners):
            return Strengths(of_source, of_target, 0.0)
        ends = numbers.get(source, STRANGER), numbers.get(target, STRANGER)
        return Strengths(of_source, of_target, self._links.of(*ends, weight))

    def _of_node(
        self,
        numbers: Mapping[Hashable, int],
        name: Hashable,
        partner: Hashable,
        is_first: bool,
        *,
        sent: bool,
    ) -> float:
        """Its new partners count only against a link to one of them."""
        partners = self._partners.get(name, ())
        if len(partners) + is_first < _FEWEST_PARTNERS:
            return 0.0
        nodes, node = self._nodes, numbers.get(name, STRANGER)
        strength = nodes.of_partners(node, len(partners) + is_first)
        choice = nodes.choice(node, numbers.get(partner, STRANGER), sent=sent)
        if choice is None:
            return strength
        n_summed, new, choices = self._sums.get(name, _NOTHING)
        for each in partners[n_summed:]:
            own = nodes.choice(node, numbers.get(each, STRANGER), sent=(name, each) in self.weights)
            if own is not None:
                new, choices = new + 1, choices + own
        self._sums[name] = _Sums(len(partners), new, choices)
        of_new = nodes.of_new_partners(node, new + is_first, choices + choice * is_first, sent=sent)
        return max(strength, of_new)
