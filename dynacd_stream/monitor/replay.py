"""Run the engine over what a draft changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, among
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import linked_pairs
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.engine.engine import Engine, Revision
from dynacd_stream.engine.pairs import Step
from dynacd_stream.engine.state import KEPT_WEIGHTS, State, Window
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.monitor.catalogue import Catalogue
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.store.database import Database
from dynacd_stream.store.snapshots import Entry


@dataclass(frozen=True)
class Move:
    """A step of the engine, the snapshots in its window, and the label that its alerts carry.

    A `provisional` move judges a period that is still open. Its pair scores and early alerts are
    stored, but not its state, so the period is applied from the same state when it closes. If it
    `continues` an earlier provisional move, it holds only the pairs that the new rows touch.
    """

    step: Step
    entries: list[Entry]
    label: str
    provisional: bool = False
    continues: bool = False

    def fitted(self, names: Sequence[str]) -> FittedNetwork:
        return FittedNetwork.of(self.step.state, names, [entry.label for entry in self.entries])


@dataclass(frozen=True)
class Replay:
    """If `recounted`, past snapshots have changed, so every pair in the window is rewritten."""

    state: State
    moves: list[Move]
    recounted: bool


def replay(draft: Draft, engine: Engine, *, backfill: bool = False) -> Replay:
    base, catalogue = draft.base, draft.catalogue
    state, entries, moves = base.state, base.entries, []
    if state.model is None:
        state = State.empty(draft.directed is not False, base.home)
    new, past = draft.newly_closed, base.catalogue.closed
    # Once the feed renames its nodes every link is new, so fit from scratch and raise no alerts.
    cold = backfill or any(e.doubt == "renamed" and e.id in new for e in catalogue.closed)
    recounted = cold or not _only_appends(draft)
    if recounted:
        past = list(catalogue.closed)
        # New snapshots at the end are left out of the recount, and applied one at a time below.
        while past and not cold and past[-1].id in new:
            past.pop()
        entries = Catalogue(past).newest(engine.tuning.window)
        moves = [_recount(draft, engine, state, past, entries, cold)] if entries else []
        directed = state.window.history.directed
        state = moves[0].step.state if moves else State.empty(directed, base.home)
    for entry in catalogue.closed[len(past) :]:
        # Two periods can close in one change, and a cold check may be due between them.
        if moves and state.progress.is_check_due:
            moves.append(Move(engine.check(state), entries, entries[-1].label))
            state = moves[-1].step.state
        moves.append(_advance(draft, engine, state, entries, entry))
        state, entries = moves[-1].step.state, moves[-1].entries
    if catalogue.open and (recounted or moves or catalogue.open != base.catalogue.open):
        continues = bool(base.catalogue.open) and not (recounted or moves or draft.renumbered)
        moves.append(
            _open(draft, engine, state, entries, continues=continues, may_alert=not backfill)
        )
    return Replay(state, moves, recounted)


def refit(draft: Draft, engine: Engine, *, cold: bool, rescore: bool) -> Replay:
    base = draft.base
    if base.state.model is None:
        raise InputError("there is nothing to refit before a snapshot is applied and complete")
    step = engine.refit(base.state, cold=cold, everything=rescore)
    return _in_place(draft, engine, step, recounted=rescore)


def check(draft: Draft, engine: Engine) -> Replay:
    return _in_place(draft, engine, engine.check(draft.base.state), recounted=False)


def _in_place(draft: Draft, engine: Engine, step: Step, *, recounted: bool) -> Replay:
    """A step that keeps the same window, followed by the open period if there is one."""
    base = draft.base
    moves = [Move(step, base.entries, base.labels[-1])]
    if base.catalogue.open:
        moves.append(
            _open(draft, engine, step.state, base.entries, continues=False, may_alert=False)
        )
    return Replay(step.state, moves, recounted)


def preview(database: Database, base: Checkpoint) -> FittedNetwork:
    """The fit with the open period in it, which is not stored."""
    assert base.catalogue.open is not None
    draft = Draft(database, base)
    move = _advance(draft, Engine(base.tuning), base.state, base.entries, base.catalogue.open)
    return move.fitted(draft.naming.names(move.step.state.window.nodes))


def _advance(
    draft: Draft, engine: Engine, state: State, entries: list[Entry], entry: Entry
) -> Move:
    entries, content = [*entries, entry], (draft.edges(entry), draft.weights(entry))
    step = engine.advance(state, *content, draft.details(entry), labels=[e.label for e in entries])
    entries = entries[-step.state.window.history.n_snapshots :]
    return Move(step, entries, entry.label)


def _open(
    draft: Draft,
    engine: Engine,
    state: State,
    entries: list[Entry],
    *,
    continues: bool,
    may_alert: bool,
) -> Move:
    entry = draft.catalogue.open
    assert entry is not None
    entries, edges = [*entries, entry], draft.edges(entry)
    step = engine.judge_open(
        state,
        edges,
        draft.weights(entry),
        draft.details(entry),
        labels=[each.label for each in entries],
        pairs=linked_pairs(draft.changed_edges(entry) if continues else edges),
        may_alert=may_alert,
    )
    entries = entries[-step.state.window.history.n_snapshots :]
    return Move(step, entries, entry.label, provisional=True, continues=continues)


def _only_appends(draft: Draft) -> bool:
    """Whether the draft only adds to the end of the history, so that no recount is needed."""
    before, after = draft.base.catalogue, draft.catalogue
    if _unchanged(before.closed, after.closed) < len(before.closed):
        return False
    if before.open is None:
        return True
    following = [*after.closed[len(before.closed) :], after.open][0]
    return bool(following and following.id == before.open.id and not draft.loses_edges(following))


def _contents(entries: Sequence[Entry]) -> list[tuple[int, str]]:
    return [(entry.id, entry.digest) for entry in entries]


def _unchanged(before: Sequence[Entry], after: Sequence[Entry]) -> int:
    """How many snapshots at the start of both lists have the same edges, weights and details."""
    same = (
        (a.id, a.digests, a.details_digest) == (b.id, b.digests, b.details_digest)
        for a, b in zip(before, after, strict=False)
    )
    return len(list(takewhile(bool, same)))


def _recount(
    draft: Draft, engine: Engine, state: State, past: list[Entry], entries: list[Entry], cold: bool
) -> Move:
    window = Window.count(map(draft.edges, entries), state.window.history.directed, draft.base.home)
    places = {content: place for place, content in enumerate(_contents(draft.base.entries))}
    origins = np.array([places.get(content, -1) for content in _contents(entries)])
    # The first snapshot's affinity is on another scale, as all of its edges count as new. So it
    # cannot be the warm start for another position, nor the other way round.
    origins[(origins == 0) != (np.arange(len(entries)) == 0)] = -1
    seen = set(_contents(draft.base.catalogue.closed))
    changed = [] if cold else [e for e in entries if (e.id, e.digest) not in seen]
    may_alert = NO_KEYS if cold else _pairs_that_may_alert(draft, changed, entries)
    weights = tuple(map(draft.weights, entries[-KEPT_WEIGHTS:]))
    details = tuple(map(draft.details, entries[-KEPT_WEIGHTS:]))
    unchanged = _unchanged(draft.base.catalogue.closed, past)
    withdraws = bool(draft.withdrawn) or any(map(draft.loses_edges, draft.base.entries))
    labels = [entry.label for entry in entries]
    revision = Revision(
        window, weights, origins, len(past), unchanged, may_alert, withdraws, details, labels
    )
    return Move(engine.revise(state, revision, cold=cold), entries, (changed or entries)[-1].label)


def _pairs_that_may_alert(draft: Draft, changed: list[Entry], entries: list[Entry]) -> Ints:
    """The pairs of added edges, and of recent edges that a withdrawn dump made look familiar."""
    found, in_window, withdrawn = [NO_KEYS], {e.id for e in draft.base.entries}, draft.withdrawn
    for entry in changed:
        edges = draft.edges(entry)
        old = draft.stored_edges(entry) if entry.id in in_window else NO_KEYS
        found.append(edges[~among(edges, old)])
    if gone := [e.position for e in draft.catalogue.entries if e.id in withdrawn]:
        found += [draft.edges(e) for e in entries[-RECENT:] if e.position > gone[0]]
    return linked_pairs(np.concatenate(found))
