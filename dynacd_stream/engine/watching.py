"""Judge a snapshot's nodes and weights: as it arrives, or again after the past has changed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import locate
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.graph import Graph
from dynacd_stream.detection.incidents import N_COLUMNS, TRAIL, Finding, Watch
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.detection.signals import CREEP_SNAPSHOTS, Signals, read_signals
from dynacd_stream.detection.strangers import Before
from dynacd_stream.detection.structure import structure
from dynacd_stream.detection.triage import Judgement, PairAlerts, Triage
from dynacd_stream.detection.volume import NO_BURSTS, WEIGHED_SNAPSHOTS, find_bursts
from dynacd_stream.engine.state import State, Window
from dynacd_stream.model.shards import until
from dynacd_stream.settings import Tuning


class Reading(NamedTuple):
    """What a snapshot says of its nodes. The first snapshot says nothing."""

    watch: Watch
    signals: Signals | None = None


def read_newest(before: State, window: Window, tuning: Tuning) -> Reading:
    """`window` is that of `before`, with one more snapshot. It needs no new fit."""
    origins = locate(before.window.nodes, window.nodes)
    if before.model is None:
        return Reading(Watch().carried_over(origins))
    watch = watch_of(before, tuning).carried_over(origins)
    activity, last_fit = Activity(window.graph), Before(before.scorer, origins)
    watch = replace(watch, structure=structure(activity, last_fit) or watch.structure)
    return Reading(watch, read_signals(activity, last_fit, watch.nodes[:, TRAIL]))


def judge_newest(state: State, reading: Reading, pairs: PairAlerts, tuning: Tuning) -> Judgement:
    if reading.signals is None:
        return Judgement(reading.watch, [], [], {})
    return _judge(state, reading.watch, reading.signals, pairs, tuning, baseline=False)


def watch_of(state: State, tuning: Tuning) -> Watch:
    """A state from a release without node alerts is judged now."""
    return state.watch or judge_as_baseline(state, tuning)[0]


def judge_as_baseline(state: State, tuning: Tuning) -> tuple[Watch, list[Finding]]:
    """For a history that was not watched as it came. Enough of it is judged to give bars."""
    start = max(state.progress.applied - CREEP_SNAPSHOTS, 0)
    return judge_again(state, Watch(), start, tuning, baseline=True)


def judge_again(
    state: State, watch: Watch, after: int, tuning: Tuning, *, baseline: bool = False
) -> tuple[Watch, list[Finding]]:
    """Judge the snapshots that follow number `after`, with `watch` as that one left it.

    The fits of the time are gone. Today's communities stand in, tallying only earlier links.
    """
    history, fitted = state.window.history, state.scorer.parameters
    first = after - (state.progress.applied - history.n_snapshots)
    watch = replace(watch, nodes=np.zeros((history.n_nodes, N_COLUMNS)))
    trail = watch.nodes[:, TRAIL]
    findings: list[Finding] = []
    graph: Graph | None = None
    # The snapshots just before are read too, for the trail that they leave.
    for position in range(max(first - (0 if baseline else CREEP_SNAPSHOTS - 1), 1), len(fitted.b)):
        past, parameters = (
            graph.history if graph else until(history, position),
            fitted._replace(b=fitted.b[:position]),
        )
        fit = Scorer(past, parameters, fit_leave_one_out(past, parameters), graph)
        graph = Graph(until(history, position + 1))
        before = Before(fit, np.arange(history.n_nodes))
        signals = read_signals(Activity(graph), before, trail)
        trail = signals.trail
        if position >= first:
            watch, found, _, _ = _judge(state, watch, signals, PairAlerts(), tuning, baseline)
            trail, findings = watch.nodes[:, TRAIL], findings + found
    return watch, findings


def _judge(
    state: State, watch: Watch, signals: Signals, pairs: PairAlerts, tuning: Tuning, baseline: bool
) -> Judgement:
    position = signals.activity.now
    back = state.window.history.n_snapshots - position
    now, today, bursts = state.progress.applied + 1 - back, None, NO_BURSTS
    if back <= len(state.weights) and isinstance(state.weights[-back], Volumes):
        today = state.volumes(position)
    if today and "volume" in tuning.alert_on:
        earlier = map(state.volumes, range(max(position - WEIGHED_SNAPSHOTS, 0), position))
        bursts = find_bursts(today, filter(None, earlier))
    triage = Triage(watch, signals, bursts, now, tuning)
    judged = triage.judge(pairs, warmed_up=now > tuning.warmup, baseline=baseline)
    if today and judged.findings:
        return judged._replace(findings=_weighed(judged.findings, today))
    return judged


def _weighed(findings: list[Finding], today: Volumes) -> list[Finding]:
    """With the weight of each node's links, or of a ring's own."""
    ends, weighed = edge_ends(today.edges), []
    for finding in findings:
        nodes = finding.incident.nodes
        if "weight" not in finding.figures and finding.incident.signal != "silence":
            inside = np.isin(ends[0], nodes).astype(int) + np.isin(ends[1], nodes)
            weight = float(today.weights[inside >= min(len(nodes), 2)].sum())
            finding = finding._replace(figures=finding.figures | {"weight": weight})
        weighed.append(finding)
    return weighed
