"""A whole series of snapshots in memory, over one numbering of the nodes."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from dynacd_stream.arrivals.in_memory import NamedGraph
from dynacd_stream.core.arrays import Ints, distinct
from dynacd_stream.core.edge_details import EdgeDetails
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.reduced import parts_of
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.weights import Volumes, compact, weigh_rows
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.model.history import History, count_history


class RowFacts(NamedTuple):
    """What the rows said beside edges and weights. Alerts use it, and the fit does not.

    Attributes:
        details: Each snapshot's times and context, or none at all.
        unit: The name of the weights' column.
        is_unfinished: The log stops before its last period does.
    """

    details: Sequence[EdgeDetails | None] = ()
    unit: str | None = None
    is_unfinished: bool = False


@dataclass(frozen=True)
class SnapshotSeries:
    """`edges` holds each snapshot's sorted edge keys, in positions of `names`."""

    names: Sequence[Hashable]
    labels: Sequence[str]
    edges: Sequence[Ints]
    directed: bool
    weights: Sequence[Volumes | float] = ()
    row_facts: RowFacts = field(default_factory=RowFacts)

    @classmethod
    def of(
        cls, graphs: Sequence[NamedGraph], directed: bool | None = None, unit: str | None = None
    ) -> Self:
        """Names are sorted where they can be, so that the order of rows does not change a fit."""
        first = next((graph for graph in graphs if (graph.source != graph.target).any()), None)
        if first is None:
            raise InputError("there are no edges to fit")
        declared = first.directed if directed is None else directed
        directed = settle_direction(declared, first.source, first.target)
        names: list[Any] = list(dict.fromkeys(name for graph in graphs for name in _nodes(graph)))
        with suppress(TypeError):
            names = sorted(names)
        numbers = {name: number for number, name in enumerate(names)}

        weighed: dict[str, Volumes] = {}
        details: dict[str, EdgeDetails | None] = {}
        for graph in graphs:
            own = np.array([numbers.get(name, 0) for name in graph.names], np.int64)
            rows = weigh_rows(own, graph.source, graph.target, graph.weight, directed)
            if graph.label in weighed and not graph.adds_up:
                raise InputError(f"two snapshots have the label {graph.label!r}")
            so_far = weighed.get(graph.label)
            weighed[graph.label] = rows if so_far is None else so_far.plus(rows)
            if graph.as_read and graph.as_read.has_details:
                earlier = details.get(graph.label)
                details[graph.label] = _details(graph.as_read, own, directed, earlier)
        labels, edges = list(weighed), [each.edges for each in weighed.values()]
        last = [graph.as_read for graph in graphs if graph.label == labels[-1]]
        is_unfinished = all(each and each.period and each.partial for each in last)
        facts = RowFacts(list(map(details.get, labels)) if details else (), unit, is_unfinished)
        return cls(names, labels, edges, directed, list(map(compact, weighed.values())), facts)

    def history(self) -> History:
        return count_history(self.edges, len(self.names), self.directed)


def _details(
    snapshot: Snapshot, numbers: Ints, directed: bool, earlier: EdgeDetails | None
) -> EdgeDetails | None:
    from dynacd_stream.core.edge_summing import summarise_rows  # Late, as it needs Polars.

    blocks = (rows for part in parts_of(snapshot) for rows in part.blocks())
    return summarise_rows(blocks, numbers, directed, snapshot.context_texts, earlier)


def _nodes(graph: NamedGraph) -> Iterable[Hashable]:
    if graph.keeps_isolated:
        return graph.names
    proper = graph.source != graph.target
    linked = distinct(np.concatenate([graph.source[proper], graph.target[proper]], dtype=np.int64))
    return (graph.names[position] for position in linked.tolist())
