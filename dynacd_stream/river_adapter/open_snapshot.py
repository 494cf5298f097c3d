"""The engine for edges that come one at a time: an open snapshot after the closed ones."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.keys import linked_pairs
from dynacd_stream.core.weights import Weights, compact, weigh_rows
from dynacd_stream.detection import rule
from dynacd_stream.detection.scores import Scores
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.pairs import Step
from dynacd_stream.engine.state import State
from dynacd_stream.explanation.incidents import Notice, notice
from dynacd_stream.river_adapter.evidence import Evidence, OpenEdges
from dynacd_stream.river_adapter.past import Edge, Past
from dynacd_stream.settings import Tuning


class _Numbered(NamedTuple):
    """The open snapshot as the engine takes it, with the state before it."""

    state: State
    edges: Ints
    weights: Weights
    names: list[Hashable]
    labels: list[str]

    def after(self, step: Step) -> Past:
        names = [self.names[node] for node in step.state.window.nodes.tolist()]
        past = Past(step.state.renumbered(), names, self.labels)
        notices = tuple(notice(past.fitted, each, self.labels[-1]) for each in step.findings)
        return replace(past, notices=notices)


class OpenSnapshot:
    """The edges that have come since `past`, without self-loops."""

    def __init__(self, tuning: Tuning, directed: bool | None, past: Past | None = None) -> None:
        self.tuning, self.directed, self.past = tuning, directed, past
        self.edges = OpenEdges()
        self._following: tuple[str, OpenSnapshot] | None = None

    @cached_property
    def evidence(self) -> Evidence:
        assert self.past is not None
        return Evidence(self.past, self.edges, self.tuning)

    @cached_property
    def grounds(self) -> Callable[[Scores], tuple[Floats, Floats]]:
        assert self.past is not None
        return rule.grounds_under(self.past.state.progress.routine, self.tuning)

    def emptied(self, past: Past | None) -> "OpenSnapshot":
        return OpenSnapshot(self.tuning, self.directed, past)

    def add(self, edge: Edge, weight: float) -> None:
        self.edges.add(edge, weight)
        self._following = None

    def following(self, label: str) -> "OpenSnapshot":
        """The next one, as it would be if this closed now. An empty snapshot is a gap."""
        if not self.edges.weights:
            return self
        if self._following is None or self._following[0] != label:
            engine, own = Engine(self.tuning), self._numbered(label)
            step = engine.advance(
                engine.checked(own.state), own.edges, own.weights, labels=own.labels
            )
            self._following = label, self.emptied(own.after(step))
        return self._following[1]

    def early_alerts(self, label: str) -> list[Notice]:
        if not (self.past and self.edges.weights):
            return []
        own = self._numbered(label)
        step = Engine(self.tuning).judge_open(
            own.state, own.edges, own.weights, labels=own.labels, pairs=linked_pairs(own.edges)
        )
        return list(own.after(step).notices)

    def _numbered(self, label: str) -> _Numbered:
        past, ends = self.past, chain.from_iterable(self.edges.weights)
        known = past.fitted.numbers if past else {}
        # The monitor numbers newcomers in this order too, and a cold fit depends on the numbers.
        newcomers = sorted((name for name in self.edges.partners if name not in known), key=str)
        names = [*known, *newcomers]
        ids = {**known, **{name: number for number, name in enumerate(newcomers, len(known))}}
        source, target = np.fromiter(map(ids.__getitem__, ends), np.int64).reshape(-1, 2).T
        state = past.state if past else State.empty(settle_direction(self.directed, source, target))
        weight = np.fromiter(self.edges.weights.values(), float)
        directed = state.window.history.directed
        weighed = weigh_rows(np.arange(len(names)), source, target, weight, directed)
        labels = [*(past.labels if past else []), label][-self.tuning.window :]
        return _Numbered(state, weighed.edges, compact(weighed), names, labels)
