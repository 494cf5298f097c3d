"""What the open snapshot holds so far against an event's nodes and its weight."""

import threading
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


_NONE = Strengths(0.0, 0.0, 0.0)


class OpenEdges:
    """The open snapshot's `weights`, by edge."""

    def __init__(self) -> None:
        self.weights: dict[Edge, float] = {}
        self.pairs: list[Edge] = []

    def add(self, edge: Edge, weight: float) -> None:
        """`pairs` gets the first edge of each pair."""
        if (before := self.weights.get(edge)) is not None:
            weight += before
        elif edge[::-1] not in self.weights:
            self.pairs.append(edge)
        self.weights[edge] = weight


class Evidence:
    """Counts the open edges only when a score is asked for. Threads may ask at the same time."""

    def __init__(self, past: Past, edges: OpenEdges, tuning: Tuning) -> None:
        fit, memory = past.fitted.scorer, memory_of(past.state, tuning)
        self._nodes = NodeStrengths(fit, memory, past.next_link, tuning)
        self._links = WeightStrengths(fit, past.state.volumes, tuning)
        self._numbers, self._directed = past.fitted.numbers, fit.history.directed
        self._weights, self._pairs = edges.weights, edges.pairs
        self._n_counted, self._counting = 0, threading.Lock()
        self._partners: dict[Hashable, int] = {}
        self._new_partners: dict[Hashable, list[Hashable]] = defaultdict(list)
        # The nodes that one more partner could give some evidence.
        self._busy: set[Hashable] = set()
        # How many of a node's new partners have been weighed, and what their choice adds up to.
        self._choices: dict[Hashable, tuple[int, float]] = {}

    def strengths(self, source: Hashable, target: Hashable, weight: float) -> Strengths:
        """With this event added.

        A filter learns only what scores low, so a node that has never been seen must get in: only
        the scan of its source counts against its first event.
        """
        if self._n_counted < len(self._pairs):
            self._catch_up()
        weights, busy = self._weights, self._busy
        weight += weights.get((source, target), 0)
        if not self._directed:
            weight += weights.get((target, source), 0)
        is_weighty = weight > self._links.typical
        if not (is_weighty or source in busy or target in busy) or not self._has_seen(source):
            return _NONE
        ends = self._numbers.get(source, STRANGER), self._numbers.get(target, STRANGER)
        more = (source, target) not in weights and (target, source) not in weights
        return Strengths(
            self._of_node(source, *ends, more, sent=True) if source in busy else 0.0,
            self._of_node(target, *ends[::-1], more, sent=False) if target in busy else 0.0,
            self._links.of(*ends, weight) if is_weighty and self._has_seen(target) else 0.0,
        )

    def _has_seen(self, name: Hashable) -> bool:
        return name in self._numbers or name in self._partners

    def _catch_up(self) -> None:
        nodes, numbers, partners = self._nodes, self._numbers, self._partners
        with self._counting:
            for source, target in self._pairs[self._n_counted :]:
                i, j = numbers.get(source, STRANGER), numbers.get(target, STRANGER)
                is_new = nodes.is_new(i, j)
                for name, node, other in ((source, i, target), (target, j, source)):
                    partners[name] = count = partners.get(name, 0) + 1
                    if is_new:
                        (new := self._new_partners[name]).append(other)
                        if len(new) + 1 >= nodes.fewest_new[node]:
                            self._busy.add(name)
                    if count + 1 >= nodes.fewest_partners[node]:
                        self._busy.add(name)
            self._n_counted = len(self._pairs)

    def _of_node(self, name: Hashable, node: int, partner: int, more: bool, *, sent: bool) -> float:
        """With `more`, this is one more partner. New ones count only against a link to one."""
        nodes, new = self._nodes, self._new_partners.get(name, ())
        strength = nodes.of_partners(node, self._partners[name] + more)
        if len(new) + more < nodes.fewest_new[node] or not nodes.is_new(node, partner):
            return strength
        n_weighed, choices = self._choices.get(name, (0, 0.0))
        for each in new[n_weighed:]:
            was_sent = (name, each) in self._weights
            choices += nodes.choice(node, self._numbers.get(each, STRANGER), sent=was_sent)
        self._choices[name] = len(new), choices
        choices += nodes.choice(node, partner, sent=sent) if more else 0
        return max(strength, nodes.of_new_partners(node, len(new) + more, choices, sent=sent))
