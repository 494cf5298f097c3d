"""The engine for edges that come one at a time: closed snapshots, and an open one after them."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from dynacd_stream.core.keys import edge_keys
from dynacd_stream.detection import rule
from dynacd_stream.detection.next_link import NextLink
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.state import State, Window
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.pair import explain
from dynacd_stream.settings import Tuning

Edge = tuple[Hashable, Hashable]


@dataclass(frozen=True, eq=False)
class Past:
    """The closed snapshots. Node ids are positions in `names`, so none outlives the window."""

    state: State
    names: list[Hashable]
    labels: list[str]

    @classmethod
    def of(cls, state: State, names: list[Hashable], labels: list[str]) -> Self:
        """`names` has one entry for each node of the state's window, whatever its id."""
        window = Window(np.arange(len(names)), state.window.history)
        latched = state.window.from_ids(state.latched)
        return cls(replace(state, window=window, latched=latched), names, labels)

    @cached_property
    def fitted(self) -> FittedNetwork:
        return FittedNetwork(self.state.scorer, self.names, self.labels)

    @cached_property
    def next_link(self) -> NextLink:
        return NextLink(self.fitted.scorer)

    def account_if_linked(self, edge: Edge, answered: bool, label: str) -> str:
        """Why the pair would score as it does with this edge in a next snapshot of that label."""
        source, target = map(self.fitted.number, edge)
        scorer = self.next_link.scorer(source, target, answered)
        told = explain(FittedNetwork(scorer, self.names, [*self.labels, label]), *edge)
        *_, surplus, established = self.next_link.score(source, target, answered)
        is_routine = self.state.progress.routine
        q_alerts, misfit_alerts = rule.grounds(1.0, 1.0, surplus, established, is_routine)
        why = (
            "Q flags this network's routine" if is_routine else "more links are expected, not fewer"
        )
        routine = "" if q_alerts else f" (cannot alert: {why})"
        newcomer = "" if misfit_alerts else " (cannot alert: this was a node's first link)"
        return "\n\n".join(
            [
                told.reason,
                _table(f"Q: {told.q:.4f}{routine}", told.q_terms),
                _table(f"Misfit: {told.misfit:.4f}{newcomer}", told.misfit_terms),
            ]
        )


def _table(title: str, terms: dict[str, float]) -> str:
    rows = [*terms.items(), ("log-odds", sum(terms.values()))]
    return "\n".join([title, *(f"  {name:12}{value:+9.2f}" for name, value in rows)])


@dataclass(eq=False)
class OpenSnapshot:
    """The edges that have come since `past`, without self-loops. A dict keeps them in order."""

    tuning: Tuning
    directed: bool | None
    past: Past | None = None
    edges: dict[Edge, None] = field(default_factory=dict)
    _closing: tuple[tuple[int, str], Past] | None = None

    def closed(self, label: str) -> Past | None:
        """The past as it would be if this snapshot closed now. An empty snapshot is a gap."""
        if not self.edges:
            return self.past
        # Edges are only ever added, so their number tells whether the last answer still holds.
        asked = len(self.edges), label
        if self._closing is None or self._closing[0] != asked:
            self._closing = asked, self._advance(label)
        return self._closing[1]

    def following(self, label: str) -> "OpenSnapshot":
        return OpenSnapshot(self.tuning, self.directed, self.closed(label))

    def _advance(self, label: str) -> Past:
        past, ends = self.past, list(chain.from_iterable(self.edges))
        known = past.fitted.numbers if past else {}
        # The monitor numbers newcomers in this order too, and a cold fit depends on the numbers.
        newcomers = sorted((name for name in dict.fromkeys(ends) if name not in known), key=str)
        names = [*known, *newcomers]
        ids = {name: number for number, name in enumerate(names)}
        source, target = np.array([ids[name] for name in ends]).reshape(-1, 2).T
        state = past.state if past else State.empty(settle_direction(self.directed, source, target))
        keys = edge_keys(source, target, state.window.history.directed)
        state = Engine(self.tuning).advance(state, keys).state
        labels = [*(past.labels if past else []), label][-state.window.history.n_snapshots :]
        return Past.of(state, [names[node] for node in state.window.nodes.tolist()], labels)
