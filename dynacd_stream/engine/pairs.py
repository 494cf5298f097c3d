"""Rescore pairs under a new fit, and decide which of them alert."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import add
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, Mask, among, locate, union
from dynacd_stream.detection import rule
from dynacd_stream.detection.incidents import Finding, Incident
from dynacd_stream.detection.scores import Scores
from dynacd_stream.engine.state import State
from dynacd_stream.model.history import History, Seen
from dynacd_stream.model.shards import Shards
from dynacd_stream.settings import Tuning

# A lull is told by so many snapshots, the newest among them: a week of daily ones.
_LULL_SPAN = 7


@dataclass(frozen=True)
class Step:
    """A new state and what changed on the way to it. All keys are in node ids, and sorted.

    Attributes:
        pairs, history, scores, seen: The rescored pairs, and what is known of each, in that order.
        raised: Which of them alert.
        baseline: Which are over the threshold only because warm-up ended, or the fit changed.
        rearmed: Pairs that may alert again.
        expired: Pairs whose last link has left the window.
        is_excerpt: Every pair has new scores, but only those that the rule needs are here.
        findings: New incidents, with nodes as the model numbers them.
        high, parents: The rows of the raised pairs that are high, and of those in an incident.
        lessons: By row, why verdicts have made a pair's alert low.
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
    lessons: Mapping[int, str] = field(default_factory=dict)


class Selection(NamedTuple):
    """The pairs to rescore, in ids. They include all that are linked in the newest snapshot.

    `gone` holds latched pairs that are no longer in the window. They re-arm, and get no new row.
    """

    pairs: Ints
    is_excerpt: bool = False
    gone: Ints = NO_KEYS


def every_pair(
    state: State, tuning: Tuning, needed: Ints, on_work: Callable[[], None]
) -> Selection:
    """Of a history too large for this process, only `needed` and those that the rule may act on."""
    window = state.window
    latched = window.to_ids(window.history.lookup(window.from_ids(state.latched)).pairs)
    found, gone = union(needed, latched), state.latched[~among(state.latched, latched)]
    for piece in window.history.pieces():
        if piece.n_pairs == window.history.n_pairs:
            return Selection(union(found, window.to_ids(piece.pairs)), gone=gone)
        on_work()
        over = rule.is_over(state.scorer.score_all(piece), False, tuning)
        found = union(found, window.to_ids(piece.pairs[over]))
    return Selection(found, is_excerpt=True, gone=gone)


def rescore(
    state: State,
    tuning: Tuning,
    selection: Selection,
    *,
    may_alert: Ints = NO_KEYS,
    new_baseline: bool = False,
    rearm: bool = True,
) -> Step:
    """With `new_baseline`, pairs over the threshold that may not alert are latched silently."""
    window, pairs, expired = state.window, selection.pairs, NO_KEYS
    history = window.history.lookup(window.from_ids(pairs))
    if history.n_pairs < len(pairs):
        pairs = window.to_ids(history.pairs)
        expired = selection.pairs[~among(selection.pairs, pairs)]
    scores, seen = state.scorer.score_all(history), history.seen()
    is_linked = seen.last == history.n_snapshots - 1
    q_share, routine = rule.routine(scores.q[is_linked], tuning)
    # A weekend has too few pairs to show that the routine is over.
    routine = routine or (
        state.progress.routine and not tuning.is_plain and _is_lull(window.history)
    )

    latched, places = np.zeros(len(pairs), bool), locate(pairs, state.latched)
    latched[places[places >= 0]] = True
    crossed = rule.is_over(scores, routine, tuning) & ~latched & state.progress.warmed_up
    raised = crossed.copy()
    raised[crossed] = among(pairs[crossed], may_alert)
    if rearm and raised.any() and not tuning.is_plain:
        raised[raised] = ~rule.has_lost_a_node(pairs[raised], pairs[is_linked])
    baseline = crossed & ~raised & new_baseline
    calmed = pairs[latched][rule.calmed(scores.take(latched), tuning) & rearm]
    rearmed = union(union(expired[among(expired, state.latched)], selection.gone), calmed)
    still_latched = np.delete(state.latched, np.searchsorted(state.latched, rearmed))
    state = replace(
        state,
        progress=replace(state.progress, q_share=q_share, routine=routine),
        latched=union(still_latched, pairs[raised | baseline]),
    )
    return Step(
        state,
        pairs,
        history,
        scores,
        seen,
        raised,
        baseline,
        rearmed,
        expired,
        selection.is_excerpt,
    )


def _is_lull(history: Shards) -> bool:
    """Whether the newest snapshot has under half as many edges as the recent ones.

    Against all of them, a network that has shrunk would be in a lull for ever.
    """
    newest, lately = history.reduce(_edges_now_and_lately, add)
    return bool(2 * newest * min(history.n_snapshots, _LULL_SPAN) < lately)


def _edges_now_and_lately(history: History) -> Ints:
    newest = np.count_nonzero(history.stop == history.n_snapshots)
    oldest = max(history.n_snapshots - _LULL_SPAN, 0)
    lengths = np.maximum(history.stop, oldest) - np.maximum(history.start, oldest)
    return np.array([newest, lengths.sum(dtype=np.int64)])
