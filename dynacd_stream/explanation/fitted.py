"""A fit under its users' names: what `explain`, `communities` and the pages look at."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.edge_details import NumberedDetails
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.node_labels import LabelTable
from dynacd_stream.core.weights import Volumes
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.engine.state import State
from dynacd_stream.model.communities import Communities

_LEADERS_LISTED = 5


@dataclass(frozen=True)
class FittedNetwork:
    """`names` has one entry for each node of the history, and `labels` one for each snapshot.

    `weights_of(pairs, most)` gives these pairs' weights in the newest snapshots, if there are any.
    `details_at(position)` gives a recent snapshot's times and context, and `volumes_at` all its
    weights if they vary.
    """

    scorer: Scorer
    names: Sequence[Hashable]
    labels: Sequence[str]
    weights_of: Callable[..., list[Volumes | None]] = lambda pairs, most=None: []
    details_at: Callable[[int], NumberedDetails | None] = lambda position: None
    volumes_at: Callable[[int], Volumes | None] = lambda position: None

    @classmethod
    def of(cls, state: State, names: Sequence[Hashable], labels: Sequence[str]) -> Self:
        lookups = state.weights_of, state.details_at, state.varying_volumes
        return cls(state.scorer, names, labels, *lookups)

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def communities(self) -> Communities:
        return Communities(self.scorer.parameters, self.scorer.history.directed)

    @cached_property
    def busyness(self) -> tuple[Floats, Floats]:
        return self.scorer.leave_one_out.busyness()

    @cached_property
    def activity(self) -> Activity:
        return Activity(self.scorer.graph)

    def wording(self, table: LabelTable, unit: str | None = None) -> Wording:
        directed = self.scorer.history.directed
        return Wording(
            self.names, table, directed, lambda nodes: self.communities.home[nodes], unit
        )

    def number(self, name: Hashable) -> int:
        if name not in self.numbers:
            raise InputError(f"no node named {name!r} has a link in the modelled history")
        return self.numbers[name]

    def community_rows(self) -> list[dict[str, Any]]:
        """Each community's size, share of all appearances, and leading nodes."""
        activity = self.communities.activity.sum(axis=0)
        return [
            {
                "community": k,
                "nodes": len(members),
                "link_share": float(activity[k] / (activity.sum() or 1)),
                "leaders": [self.names[node] for node in members[:_LEADERS_LISTED]],
            }
            for k, members in enumerate(self.communities.members)
        ]

    def member_rows(self) -> list[dict[str, Any]]:
        """Each node's main community, and the share of its links that this one accounts for."""
        communities = self.communities
        return [
            {"node": self.names[node], "community": k, "share": float(communities.shares(node)[k])}
            for k, members in enumerate(communities.members)
            for node in members
        ]
