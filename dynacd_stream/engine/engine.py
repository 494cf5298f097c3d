"""One step of the monitor: counts, then the fit, then scores of touched pairs, then the alerts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, locate, union
from dynacd_stream.core.edge_details import EdgeDetails
from dynacd_stream.core.keys import linked_pairs
from dynacd_stream.core.threads import in_background
from dynacd_stream.core.weights import Weights
from dynacd_stream.detection import rule
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.feedback import NO_FEEDBACK, Feedback
from dynacd_stream.detection.incidents import Finding
from dynacd_stream.detection.pair_ranking import PairAlerts
from dynacd_stream.engine.fitting import Fitter
from dynacd_stream.engine.judging import Judge
from dynacd_stream.engine.pairs import Selection, Step, every_pair, rescore
from dynacd_stream.engine.state import KEPT_WEIGHTS, State, Window
from dynacd_stream.model.shards import edges_at
from dynacd_stream.settings import Tuning


class Revision(NamedTuple):
    """A window whose past has changed.

    Attributes:
        origins: Each snapshot's place in the old window, or -1.
        applied, unchanged: How many snapshots there now are, and how many lead both old and new.
        news: The only pairs that may alert.
        withdraws: Edges that the fit has learned from are taken back.
    """

    window: Window
    weights: tuple[Weights, ...]
    origins: Ints
    applied: int
    unchanged: int
    news: Ints
    withdraws: bool
    details: tuple[EdgeDetails | None, ...] = ()
    labels: Sequence[str] = ()


def _ignore(_stage: str) -> None:
    pass


class Engine:
    """Turns states into later states. `on_stage` hears each stage's name, and each EM iteration."""

    def __init__(
        self,
        tuning: Tuning,
        on_stage: Callable[[str], None] = _ignore,
        feedback: Feedback = NO_FEEDBACK,
    ) -> None:
        self.tuning, self._feedback = tuning, feedback
        self._on_stage = on_stage
        self._fitter = Fitter(tuning, lambda: on_stage("fit"))

    def advance(
        self,
        state: State,
        edges: Ints,
        weights: Weights = None,
        details: EdgeDetails | None = None,
        *,
        labels: Sequence[str] = (),
    ) -> Step:
        """Apply the next snapshot, given as sorted edge keys in node ids.

        `labels` end with this snapshot's. Unless they are dates, each snapshot counts as a day.
        """
        self._on_stage("count")
        moved, news, at_edge = self._moved(state, edges, weights, details)
        prepare = partial(Judge(self.tuning, labels, self._feedback).prepare, state, moved)
        judge = in_background(prepare, len(edges))
        step = self._fit_and_rescore(moved, state.window, union(news, at_edge), may_alert=news)
        rows = np.flatnonzero(step.raised)
        memory, findings, high, parents, lessons = judge()(self._pair_alerts(step, rows))
        return replace(
            step,
            state=replace(step.state, memory=memory),
            findings=findings,
            high={rows.item(place) for place in high},
            parents={rows.item(place): parent for place, parent in parents.items()},
            lessons={rows.item(place): lesson for place, lesson in lessons.items()},
        )

    def judge_open(
        self,
        state: State,
        edges: Ints,
        weights: Weights = None,
        details: EdgeDetails | None = None,
        *,
        labels: Sequence[str] = (),
        pairs: Ints,
        may_alert: bool = True,
    ) -> Step:
        """Judge what there is of the next snapshot by the last fit, and score some of its pairs.

        `pairs` are those that the newest rows touch, in ids. The step's findings are the early
        ones, and its state is only for explaining them: the snapshot is applied to the same `state`
        when it closes, so nothing here can change what comes of that.
        """
        if state.model is None:
            return self.advance(state, edges, weights, details, labels=labels)
        self._on_stage("count")
        moved, *_ = self._moved(state, edges, weights, details)
        self._on_stage("score")
        findings: Sequence[Finding] = ()
        if may_alert and self.tuning.early and state.progress.warmed_up:
            findings = Judge(self.tuning, labels, self._feedback).early(state, moved, pairs)
        fitted = self._fitter.carried(moved, state.window, _snapshot_origins(state.window, moved))
        return replace(
            rescore(fitted, self.tuning, Selection(pairs)), state=fitted, findings=findings
        )

    def check(self, state: State) -> Step:
        """The cold check, which follows a snapshot so that its alerts need not wait.

        A change of optimum is no news: what the new fit puts over the threshold is the baseline.
        """
        self._on_stage("check")
        checked = self._fitter.checked(state)
        linked = _linked(state.window) if checked.model is not state.model else NO_KEYS
        step = rescore(checked, self.tuning, self._select(checked, linked), new_baseline=True)
        return step if len(linked) else replace(step, state=checked)

    def checked(self, state: State) -> State:
        """For a state that is not stored: the check, if it is due."""
        return self.check(state).state if state.progress.is_check_due else state

    def revise(self, state: State, revision: Revision, *, cold: bool) -> Step:
        """Move to a window whose past has changed, and judge its pairs and its nodes again."""
        self._on_stage("fit")
        window, weights, origins, applied, unchanged, news, withdraws, details, labels = revision
        progress = replace(state.progress, applied=applied)
        moved = replace(state, window=window, progress=progress, weights=weights, details=details)
        if cold or self._starts_over(moved):
            step = self._start_over(moved, _linked(window), may_alert=NO_KEYS)
        else:
            fitted = self._fitter.warm(moved, state.window, origins)
            if withdraws and fitted.progress.warmed_up:
                # A wrong dump can leave the fit in an optimum that warm steps never get out of.
                fitted = self._fitter.checked(fitted)
            chosen = self._select(fitted, union(_linked(window), news), everything=True)
            is_new_fit = fitted.progress.start == "recovered"
            step = rescore(
                fitted, self.tuning, chosen, may_alert=news, new_baseline=is_new_fit, rearm=False
            )
        judge = Judge(self.tuning, labels, self._feedback)
        if cold or state.memory is None:
            memory, findings = judge.as_baseline(step.state)
        else:
            kept = min(max(unchanged, applied - RECENT, 0), applied - 1, state.progress.applied)
            memory = state.memory.carried_over(locate(state.window.nodes, window.nodes))
            # A change too old to judge again still moves the snapshots after it.
            shift = applied - state.progress.applied if unchanged < kept else 0
            memory = memory.shifted(unchanged, shift).rewound(state.progress.applied + shift, kept)
            memory, findings = judge.again(step.state, memory, kept)
        return replace(step, state=replace(step.state, memory=memory), findings=findings)

    def refit(self, state: State, *, cold: bool, everything: bool) -> Step:
        """Fit the same window again. Nothing has happened in the network, so nothing alerts."""
        self._on_stage("fit")
        if cold or self._fitter.needs_cold_start(state):
            state = self._fitter.cold(state, choose_k=True)
        else:
            origins = np.arange(state.window.history.n_snapshots)
            state = self._fitter.warm(state, state.window, origins)
        chosen = self._select(state, _linked(state.window), everything=everything)
        return rescore(state, self.tuning, chosen, new_baseline=True)

    def _moved(
        self, state: State, edges: Ints, weights: Weights, details: EdgeDetails | None
    ) -> tuple[State, Ints, Ints]:
        """With one more snapshot and the old model; and the touched pairs, as in a `Slide`."""
        window, news, at_edge = state.window.slid(edges, self.tuning.window)
        moved = replace(
            state,
            window=window,
            progress=replace(state.progress, applied=state.progress.applied + 1),
            weights=(*state.weights, weights)[-min(window.history.n_snapshots, KEPT_WEIGHTS) :],
            details=(*state.details, details)[-min(window.history.n_snapshots, KEPT_WEIGHTS) :],
        )
        return moved, news, at_edge

    def _fit_and_rescore(
        self, state: State, before: Window, touched: Ints, *, may_alert: Ints
    ) -> Step:
        self._on_stage("fit")
        if self._starts_over(state):
            return self._start_over(state, touched, may_alert=may_alert)
        origins = _snapshot_origins(before, state)
        is_due = state.progress.applied - state.progress.fitted_at >= self.tuning.refit_every
        state = (self._fitter.warm if is_due else self._fitter.frozen)(state, before, origins)
        return rescore(state, self.tuning, self._select(state, touched), may_alert=may_alert)

    def _starts_over(self, state: State) -> bool:
        warmup_ends = not state.progress.warmed_up and state.progress.applied >= self.tuning.warmup
        return warmup_ends or self._fitter.needs_cold_start(state)

    def _start_over(self, state: State, touched: Ints, *, may_alert: Ints) -> Step:
        """A cold fit. What it puts over the threshold is the baseline, but for first-time pairs."""
        window, progress = state.window, state.progress
        own = window.history.lookup(window.from_ids(may_alert if progress.warmed_up else NO_KEYS))
        first_time = window.to_ids(own.pairs[own.seen().first == own.n_snapshots - 1])
        warmed_up = progress.warmed_up or progress.applied >= self.tuning.warmup
        state = self._fitter.cold(state, choose_k=warmed_up)
        state = replace(state, progress=replace(state.progress, warmed_up=warmed_up))
        chosen = self._select(state, touched, everything=True)
        return rescore(state, self.tuning, chosen, may_alert=first_time, new_baseline=True)

    def _select(self, state: State, touched: Ints, *, everything: bool = False) -> Selection:
        on_work = partial(self._on_stage, "score")
        on_work()
        return (
            every_pair(state, self.tuning, touched, on_work) if everything else Selection(touched)
        )

    def _pair_alerts(self, step: Step, rows: Ints) -> PairAlerts:
        progress = step.state.progress
        scores = np.maximum(*rule.grounds(step.scores.take(rows), progress.routine, self.tuning))
        first_in_window = progress.applied + 1 - step.history.n_snapshots
        first_seen = step.seen.first[rows].astype(int) + first_in_window
        return PairAlerts(step.history.pairs[rows], scores, first_seen)


def _snapshot_origins(before: Window, moved: State) -> Ints:
    """Snapshot 0 keeps its affinity as the window slides, since all of its edges count as new."""
    kept = np.arange(before.history.n_snapshots)
    origins = np.append(kept[len(kept) + 1 - moved.window.history.n_snapshots :], -1)
    origins[0] = 0
    return origins


def _linked(window: Window) -> Ints:
    return window.to_ids(linked_pairs(edges_at(window.history, window.history.n_snapshots - 1)))
