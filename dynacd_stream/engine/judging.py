"""Run the signals on a snapshot: as it arrives, or again after the past has changed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dynacd_stream.core.arrays import locate
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.graph import Graph
from dynacd_stream.detection.incidents import N_COLUMNS, Finding, Memory
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.new_partners import LastFit
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.detection.structure import structure
from dynacd_stream.detection.triage import Judgement, PairAlerts, Triage
from dynacd_stream.engine.state import State
from dynacd_stream.model.shards import until
from dynacd_stream.settings import Tuning

# Evidence adds up over this many snapshots, so a replay has to start that much earlier.
_LEAD_IN = 4


def prepare_judge(before: State, after: State, tuning: Tuning) -> Callable[[PairAlerts], Judgement]:
    """`after` has one more snapshot. This needs no new fit, so it can run beside the fitting."""
    origins = locate(before.window.nodes, after.window.nodes)
    if before.model is None:
        return lambda pairs: Judgement(Memory().carried_over(origins))
    memory = memory_of(before, tuning).carried_over(origins)
    activity, last_fit = Activity(after.window.graph), LastFit(before.scorer, origins)
    memory = replace(memory, structure=structure(activity, last_fit) or memory.structure)
    return _triage(after, tuning, activity, last_fit, memory).judge


def memory_of(state: State, tuning: Tuning) -> Memory:
    """A state from a release without node alerts has none, and is judged now."""
    return state.memory or judge_as_baseline(state, tuning)[0]


def judge_as_baseline(state: State, tuning: Tuning) -> tuple[Memory, list[Finding]]:
    """For a history that was loaded at once. Enough of it is judged to learn the cutoffs."""
    start = max(state.progress.applied - _LEAD_IN, 0)
    return judge_again(state, Memory(), start, tuning, baseline=True)


def judge_again(
    state: State, memory: Memory, after: int, tuning: Tuning, *, baseline: bool = False
) -> tuple[Memory, list[Finding]]:
    """Judge the snapshots that follow number `after`, with `memory` as that one left it.

    The fits of the time are gone. Today's communities stand in, counting only earlier links.
    """
    history, fitted = state.window.history, state.scorer.parameters
    first = after - (state.progress.applied - history.n_snapshots)
    memory = replace(memory, nodes=np.zeros((history.n_nodes, N_COLUMNS)))
    triage_of, findings = partial(_triage, state, tuning), list[Finding]()
    graph: Graph | None = None
    for position in range(max(first - (0 if baseline else _LEAD_IN - 1), 1), len(fitted.b)):
        past = graph.history if graph else until(history, position)
        parameters = fitted._replace(b=fitted.b[:position])
        fit = Scorer(past, parameters, fit_leave_one_out(past, parameters), graph)
        graph = Graph(until(history, position + 1))
        triage = triage_of(Activity(graph), LastFit(fit, np.arange(history.n_nodes)), memory)
        if position < first:
            memory = replace(memory, nodes=triage.skip().nodes)
        else:
            memory, found, _, _ = triage.judge(PairAlerts(), baseline=baseline)
            findings += found
    return memory, findings


def _triage(
    state: State, tuning: Tuning, activity: Activity, last_fit: LastFit, memory: Memory
) -> Triage:
    back = state.window.history.n_snapshots - activity.now
    has_volumes = back <= len(state.weights) and isinstance(state.weights[-back], Volumes)
    weights = state.volumes(activity.now) if has_volumes else None
    now = state.progress.applied + 1 - back
    return Triage(Observation(now, activity, last_fit, memory, weights, state.volumes, tuning))
