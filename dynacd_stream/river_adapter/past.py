"""A detector's closed snapshots, under the names of its events."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

from dynacd_stream.detection import rule
from dynacd_stream.detection.next_link import NextLink
from dynacd_stream.detection.scores import Scores
from dynacd_stream.engine.state import State
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.incidents import Notice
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
