"""The engine for edges that come one at a time: closed snapshots, and an open one after them."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from dynacd_stream.core.weights import compact, weigh_rows
from dynacd_stream.detection import rule
from dynacd_stream.detection.next_link import NextLink
from dynacd_stream.detection.scores import Scores
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.state import State
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.incidents import Notice, notice
from dynacd_stream.explanation.pair import explain
from dynacd_stream.settings import Tuning

Edge = tuple[Hashable, Hashable]


@dataclass(frozen=True, eq=False)
class Past:
    """The closed snapshots. Node ids are positions in `names`, so none outlives the window."""

    state: State
    names: list[Hashable]
    labels: list[str]
    notices: tuple[Notice, ...] = ()

    @cached_property
    def fitted(self) -> FittedNetwork:
        return FittedNetwork(self.state.scorer, self.names, self.labels, self.state.weights_of)

    @cached_property
    def next_link(self) -> NextLink:
        return NextLink(self.fitted.scorer)

    def account_if_linked(self, edge: Edge, answered: bool, label: str, tuning: Tuning) -> str:
        """Why the pair would score as it does with this edge in a next snapshot of that label."""
        source, target = map(self.fitted.number, edge)
        scorer = self.next_link.scorer(source, target, answered)
        told = explain(FittedNetwork(scorer, self.names, [*self.labels, label]), *edge)
        scores = Scores._make(self.next_link.score(source, target, answered))
        why_not = rule.why_not(scores, self.state.progress.routine, tuning)
        q_remark, misfit_remark = (f" (cannot alert: {why})" if why else "" for why in why_not)
        return "\n\n".join(
            [
                told.reason,
                _table(f"Q: {told.q:.4f}{q_remark}", told.q_terms),
                _table(f"Misfit: {told.misfit:.4f}{misfit_remark}", told.misfit_terms),
            ]
        )


def _table(title: str, terms: dict[str, float]) -> str:
    rows = [*terms.items(), ("log-odds", sum(terms.values()))]
    return "\n".join([title, *(f"  {name:12}{value:+9.2f}" for name, value in rows)])


@dataclass(eq=False)
class OpenSnapshot:
    """The edges that have come since `past`, without self-loops, and their weights."""

    tuning: Tuning
    directed: bool | None
    past: Past | None = None
    edges: dict[Edge, float] = field(default_factory=dict)
    _closing: tuple[str, Past] | None = None

    def add(self, edge: Edge, weight: float) -> None:
        self.edges[edge] = self.edges.get(edge, 0.0) + weight
        self._closing = None

    def closed(self, label: str) -> Past | None:
        """The past as it would be if this snapshot closed now. An empty snapshot is a gap."""
        if not self.edges:
            return self.past
        if self._closing is None or self._closing[0] != label:
            self._closing = label, self._advance(label)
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
        weight = np.fromiter(self.edges.values(), float)
        directed = state.window.history.directed
        weighed = weigh_rows(np.arange(len(names)), source, target, weight, directed)
        engine = Engine(self.tuning)
        labels = [*(past.labels if past else []), label][-self.tuning.window :]
        step = engine.advance(engine.checked(state), weighed.edges, compact(weighed), labels=labels)
        window = step.state.window
        after = Past(step.state.renumbered(), [names[n] for n in window.nodes.tolist()], labels)
        notices = tuple(notice(after.fitted, finding, label) for finding in step.findings)
        return replace(after, notices=notices)
