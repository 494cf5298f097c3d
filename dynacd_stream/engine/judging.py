"""Run the signals on a snapshot: as it arrives, or again after the past has changed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints, locate
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.calendar import Calendar
from dynacd_stream.detection.feedback import NO_FEEDBACK, Feedback
from dynacd_stream.detection.graph import Graph
from dynacd_stream.detection.incidents import RECENT_EVIDENCE, Finding, Memory
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.new_partners import LastFit
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.pair_ranking import PairAlerts
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.detection.structure import structure
from dynacd_stream.detection.triage import Judgement, Triage
from dynacd_stream.engine.state import State
from dynacd_stream.model.shards import until
from dynacd_stream.settings import Tuning

# Evidence adds up over this many snapshots, so a replay has to start that much earlier.
_LEAD_IN = 4
# The rest of a snapshot can still raise a cutoff, so an early finding must be so many times over.
_EARLY_MARGIN = 1.2


class Judge(NamedTuple):
    """`labels` end with that of the newest snapshot. `feedback` takes nodes by their ids."""

    tuning: Tuning
    labels: Sequence[str] = ()
    feedback: Feedback = NO_FEEDBACK

    def prepare(self, before: State, after: State) -> Callable[[PairAlerts], Judgement]:
        """`after` has one more snapshot. This needs no new fit, so it can run beside the fit."""
        origins = locate(before.window.nodes, after.window.nodes)
        if before.model is None:
            return lambda pairs: Judgement(Memory().carried_over(origins))
        memory = memory_of(before, self.tuning).carried_over(origins)
        activity, last_fit = Activity(after.window.graph), LastFit(before.scorer, origins)
        memory = replace(memory, structure=structure(activity, last_fit) or memory.structure)
        return self._triage(after, activity, last_fit, memory).judge

    def early(self, before: State, after: State, touched: Ints) -> list[Finding]:
        """`after` has one more snapshot, which is still open. The strongest finding comes first."""
        origins = locate(before.window.nodes, after.window.nodes)
        memory = memory_of(before, self.tuning).carried_over(origins)
        activity = before.window.activity.followed_by(after.window.graph, origins)
        last_fit = LastFit(before.scorer, origins)
        triage = self._triage(after, activity, last_fit, memory, after.window.from_ids(touched))
        found = (each for each in triage.judge(PairAlerts()).findings if _is_certain(each))
        return sorted(found, key=lambda each: -each.score)

    def as_baseline(self, state: State) -> tuple[Memory, list[Finding]]:
        """For a history that was loaded at once. Enough of it is judged to learn the cutoffs."""
        return self.again(state, None, max(state.progress.applied - _LEAD_IN, 0), baseline=True)

    def again(
        self, state: State, memory: Memory | None, after: int, *, baseline: bool = False
    ) -> tuple[Memory, list[Finding]]:
        """Judge the snapshots that follow number `after`, with `memory` as that one left it.

        The fits of the time are gone. Today's communities stand in, counting only earlier links.
        """
        history, fitted = state.window.history, state.scorer.parameters
        first = after - (state.progress.applied - history.n_snapshots)
        memory = memory or Memory().carried_over(np.full(history.n_nodes, -1))
        memory, findings = replace(memory, nodes=memory.nodes.copy()), list[Finding]()
        memory.nodes[:, RECENT_EVIDENCE] = 0
        graph: Graph | None = None
        for position in range(max(first - (0 if baseline else _LEAD_IN - 1), 1), len(fitted.b)):
            past = graph.history if graph else until(history, position)
            parameters = fitted._replace(b=fitted.b[:position])
            fit = Scorer(past, parameters, fit_leave_one_out(past, parameters), graph)
            graph, last_fit = (
                Graph(until(history, position + 1)),
                LastFit(fit, np.arange(history.n_nodes)),
            )
            triage = self._triage(state, Activity(graph), last_fit, memory)
            if position < first:
                memory = replace(memory, nodes=triage.skip().nodes)
            else:
                memory, found, *_ = triage.judge(PairAlerts(), baseline=baseline)
                findings += found
        return memory, findings

    def _triage(
        self,
        state: State,
        activity: Activity,
        last_fit: LastFit,
        memory: Memory,
        touched: Ints | None = None,
    ) -> Triage:
        length, position = state.window.history.n_snapshots, activity.now
        now = state.progress.applied + 1 - length + position
        labels = self.labels[-length:][: position + 1] if len(self.labels) >= length else ()
        seen = Observation(
            now=now,
            counted=activity,
            fit_before=last_fit,
            memory=memory,
            weights=state.varying_volumes(position),
            weights_at=state.volumes,
            details_at=state.details_at,
            tuning=self.tuning,
            calendar=Calendar.of(labels, position + 1, now),
            feedback=self.feedback.numbered(state.window.nodes),
            touched=touched,
        )
        return Triage(seen)


def _is_certain(finding: Finding) -> bool:
    return finding.incident.priority == "high" and finding.incident.strength >= _EARLY_MARGIN


def memory_of(state: State, tuning: Tuning) -> Memory:
    """A state from a release without node alerts has none, and is judged now."""
    return state.memory or Judge(tuning).as_baseline(state)[0]
