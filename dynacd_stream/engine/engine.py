"""One step of the monitor: counts, then the fit, then scores of touched pairs, then the alerts."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, Mask, among, locate, union
from dynacd_stream.core.keys import linked_pairs
from dynacd_stream.core.threads import in_background
from dynacd_stream.core.weights import Weights
from dynacd_stream.detection import rule
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.incidents import Finding, Incident
from dynacd_stream.detection.scores import Scores
from dynacd_stream.detection.triage import PairAlerts
from dynacd_stream.engine import watching
from dynacd_stream.engine.fitting import Fitter
from dynacd_stream.engine.state import KEPT_WEIGHTS, State, Window
from dynacd_stream.model.history import History, Seen
from dynacd_stream.model.shards import Shards, edges_at
from dynacd_stream.settings import Tuning


@dataclass(frozen=True)
class Step:
    """A new state and what changed on the way to it. All keys are in node ids, and sorted.

    Attributes:
        pairs, history, scores, seen: The rescored pairs, and what is known of each, in that order.
        raised: Which of them alert.
        baseline: Which are over the threshold for a reason that is no news: warm-up, or a new fit.
        rearmed: Pairs that may alert again.
        expired: Pairs whose last link has left the window.
        is_excerpt: Every pair has new scores, but only those that the rule needs are here.
        findings: New incidents of nodes and of volumes, with nodes as the model numbers them.
        high, parents: The rows of the raised pairs on the short list, and of those in an incident.
    """

    state: State
    pairs: Ints
    history: History
    scores: Scores
    seen: Seen
    raised: Mask
    baseline: Mask
    rearmed: Ints
    expired: Ints
    is_excerpt: bool = False
    findings: Sequence[Finding] = ()
    high: Collection[int] = ()
    parents: Mapping[int, Incident] = field(default_factory=dict)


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


def _ignore(_stage: str) -> None:
    pass


class Engine:
    """Turns states into later states. `on_stage` hears each stage's name, and each EM iteration."""

    def __init__(self, tuning: Tuning, on_stage: Callable[[str], None] = _ignore) -> None:
        self.tuning = tuning
        self._on_stage = on_stage
        self._fitter = Fitter(tuning, lambda: on_stage("fit"))

    def advance(self, state: State, edges: Ints, weights: Weights = None) -> Step:
        """Apply the next snapshot, given as sorted edge keys in node ids."""
        self._on_stage("count")
        window, news, at_edge = state.window.slid(edges, self.tuning.window)
        reading = in_background(
            partial(watching.read_newest, state, window, self.tuning), len(edges)
        )
        step = self._advance_pairs(state, window, linked_pairs(edges), news, at_edge, weights)
        after, rows = step.state, np.flatnonzero(step.raised)
        grounds = rule.grounds(step.scores.take(rows), after.progress.routine, self.tuning)
        first_in_window = after.progress.applied + 1 - after.window.history.n_snapshots
        first_seen = step.seen.first[rows].astype(int) + first_in_window
        pairs = PairAlerts(step.history.pairs[rows], np.maximum(*grounds), first_seen)
        watch, findings, high, parents = watching.judge_newest(after, reading(), pairs, self.tuning)
        return replace(
            step,
            state=after.with_the_same_fit(watch=watch),
            findings=findings,
            high=set(rows[high].tolist()),
            parents={rows.item(place): parent for place, parent in parents.items()},
        )

    def _advance_pairs(
        self,
        state: State,
        window: Window,
        linked: Ints,
        news: Ints,
        at_edge: Ints,
        weights: Weights,
    ) -> Step:
        progress = replace(state.progress, applied=state.progress.applied + 1)
        kept_weights = (*state.weights, weights)[-min(window.history.n_snapshots, KEPT_WEIGHTS) :]
        moved = replace(state, window=window, progress=progress, weights=kept_weights)
        # Snapshot 0 keeps its affinity as the window slides, since all of its edges count as new.
        kept = np.arange(state.window.history.n_snapshots)
        origins = np.append(kept[len(kept) + 1 - window.history.n_snapshots :], -1)
        origins[0] = 0 if len(kept) else -1

        self._on_stage("fit")
        touched = union(news, at_edge)
        if self._starts_over(moved):
            return self._start_over(moved, linked, touched, news)
        if progress.applied - progress.fitted_at < self.tuning.refit_every:
            frozen = self._fitter.frozen(moved, state.window, origins)
            return self._judge(frozen, linked, touched, news)
        return self._judge(self._fitter.warm(moved, state.window, origins), linked, touched, news)

    def check(self, state: State) -> Step:
        """The cold check, which follows a snapshot so that its alerts need not wait.

        A change of optimum is no news: what the new fit puts over the threshold is the baseline.
        """
        self._on_stage("check")
        checked = self._fitter.checked(state)
        linked = _linked(state.window) if checked.model is not state.model else NO_KEYS
        step = self._judge(checked, linked, linked, NO_KEYS, settle=True)
        return step if len(linked) else replace(step, state=checked)

    def checked(self, state: State) -> State:
        """For a state that is not stored: the check, if it is due."""
        return self.check(state).state if state.progress.is_check_due else state

    def revise(self, state: State, revision: Revision, *, cold: bool) -> Step:
        """Move to a window whose past has changed, and judge its pairs and its nodes again."""
        self._on_stage("fit")
        window, weights, origins, applied, unchanged, news, withdraws = revision
        progress = replace(state.progress, applied=applied)
        moved = replace(state, window=window, progress=progress, weights=weights)
        linked = _linked(window)
        if cold or self._starts_over(moved):
            step = self._start_over(moved, linked, linked, NO_KEYS)
        else:
            refitted = self._fitter.warm(moved, state.window, origins)
            if withdraws and refitted.progress.warmed_up:
                # A wrong dump can leave the fit in an optimum that warm steps never get out of.
                refitted = self._fitter.checked(refitted)
            settle = refitted.progress.start == "recovered"
            step = self._judge(
                refitted, linked, linked, news, settle=settle, rearm=False, everything=True
            )
        if cold or state.watch is None:
            watch, findings = watching.judge_as_baseline(step.state, self.tuning)
        else:
            kept = min(max(unchanged, applied - RECENT, 0), applied - 1, state.progress.applied)
            watch = state.watch.carried_over(locate(state.window.nodes, window.nodes))
            # A change too old to judge again still moves the snapshots after it.
            shift = applied - state.progress.applied if unchanged < kept else 0
            watch = watch.shifted(unchanged, shift).rewound(state.progress.applied + shift, kept)
            watch, findings = watching.judge_again(step.state, watch, kept, self.tuning)
        return replace(step, state=step.state.with_the_same_fit(watch=watch), findings=findings)

    def refit(self, state: State, *, cold: bool, rescore: bool) -> Step:
        """Fit the same window again. Nothing has happened in the network, so nothing alerts."""
        self._on_stage("fit")
        linked = _linked(state.window)
        if cold or self._fitter.needs_cold_start(state):
            state = self._fitter.cold(state, choose_k=True)
        else:
            origins = np.arange(state.window.history.n_snapshots)
            state = self._fitter.warm(state, state.window, origins)
        return self._judge(state, linked, linked, NO_KEYS, settle=True, everything=rescore)

    def _starts_over(self, state: State) -> bool:
        warmup_ends = not state.progress.warmed_up and state.progress.applied >= self.tuning.warmup
        return warmup_ends or self._fitter.needs_cold_start(state)

    def _start_over(self, state: State, linked: Ints, touched: Ints, news: Ints) -> Step:
        """A cold fit. Whatever it puts over the threshold is the baseline, unless it is new."""
        was_watching = state.progress.warmed_up
        watching = was_watching or state.progress.applied >= self.tuning.warmup
        state = self._fitter.cold(state, choose_k=watching)
        state = replace(state, progress=replace(state.progress, warmed_up=watching))
        own = state.window.history.lookup(state.window.from_ids(news if was_watching else NO_KEYS))
        news = state.window.to_ids(own.pairs[own.seen().first == own.n_snapshots - 1])
        return self._judge(state, linked, touched, news, settle=True, everything=True)

    def _judge(
        self,
        state: State,
        linked: Ints,
        touched: Ints,
        news: Ints,
        *,
        settle: bool = False,
        rearm: bool = True,
        everything: bool = False,
    ) -> Step:
        """Score the touched pairs and apply the rule. `settle` makes the rest baseline."""
        self._on_stage("score")
        window, is_excerpt = state.window, False
        if everything and isinstance(window.history, History):
            touched = union(touched, window.to_ids(window.history.pairs))
        elif is_excerpt := everything:
            touched = union(union(touched, news), self._notable(state, settle))
        history = window.history.lookup(window.from_ids(touched))
        pairs, expired = touched, NO_KEYS
        if history.n_pairs < len(touched):
            pairs = window.to_ids(history.pairs)
            expired = touched[~among(touched, pairs)]
        scores, seen = state.scorer.score_all(history), history.seen()
        q_share, routine = rule.routine(scores.q[seen.last == history.n_snapshots - 1], self.tuning)

        # A weekend has too few pairs to show that the routine is over.
        routine = routine or (
            state.progress.routine and not self.tuning.is_plain and _is_lull(window.history)
        )
        latched, places = np.zeros(len(pairs), bool), locate(pairs, state.latched)
        latched[places[places >= 0]] = True
        crossed = rule.is_over(scores, routine, self.tuning) & ~latched & state.progress.warmed_up
        raised = crossed.copy()
        raised[crossed] = among(pairs[crossed], news)
        if rearm and raised.any() and not self.tuning.is_plain:
            raised[raised] = ~rule.has_lost_a_node(pairs[raised], linked)
        baseline = crossed & ~raised & settle
        # Unless the past has changed, a pair is touched as it leaves the window.
        gone = expired[among(expired, state.latched)]
        if everything:
            gone = state.latched[~among(state.latched, _still_in(window, state.latched))]
        calmed = pairs[latched][rule.calmed(scores.take(latched), self.tuning) & rearm]
        rearmed = union(gone, calmed)
        still_latched = np.delete(state.latched, np.searchsorted(state.latched, rearmed))
        judged = state.with_the_same_fit(
            progress=replace(state.progress, q_share=q_share, routine=routine),
            latched=union(still_latched, pairs[raised | baseline]),
        )
        return Step(
            judged, pairs, history, scores, seen, raised, baseline, rearmed, expired, is_excerpt
        )

    def _notable(self, state: State, settle: bool) -> Ints:
        """Of a history too large for this process, the untouched pairs that the rule may act on."""
        found, window = _still_in(state.window, state.latched), state.window
        for piece in window.history.pieces() if settle else ():
            self._on_stage("score")
            over = rule.is_over(state.scorer.score_all(piece), False, self.tuning)
            found = union(found, window.to_ids(piece.pairs[over]))
        return found


def _is_lull(history: Shards) -> bool:
    newest, all_told = history.reduce(_edges_now_and_ever, add)
    return bool(2 * newest * history.n_snapshots < all_told)


def _edges_now_and_ever(history: History) -> Ints:
    newest = np.count_nonzero(history.stop == history.n_snapshots)
    return np.array([newest, (history.stop - history.start).sum(dtype=np.int64)])


def _linked(window: Window) -> Ints:
    return window.to_ids(linked_pairs(edges_at(window.history, window.history.n_snapshots - 1)))


def _still_in(window: Window, pairs: Ints) -> Ints:
    return window.to_ids(window.history.lookup(window.from_ids(pairs)).pairs)
