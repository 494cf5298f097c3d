"""Run the engine over what a draft changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, among
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import (
    linked_pairs,
)
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.engine.engine import Engine, Revision, Step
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

    A provisional move shows an open period. Only its pairs' rows are kept, so that the period can
    be applied again from the same state when the rest of it comes.
    """

    step: Step
    entries: list[Entry]
    label: str
    provisional: bool = False

    def fitted(self, names: Sequence[str]) -> FittedNetwork:
        state, labels = self.step.state, [entry.label for entry in self.entries]
        return FittedNetwork(state.scorer, names, labels, state.weights_of)


@dataclass(frozen=True)
class Replay:
    """`recounted` says that the past has changed, so the moves rewrite every pair in the window."""

    state: State
    moves: list[Move] = field(default_factory=list)
    recounted: bool = False


def replay(draft: Draft, engine: Engine, *, backfill: bool = False) -> Replay:
    base, catalogue = draft.base, draft.catalogue
    state, entries, moves = base.state, base.entries, []
    if state.model is None:
        state = State.empty(draft.directed is not False, base.home)
    # Under new names every link is new, so the monitor takes a new baseline.
    afresh = backfill or _takes_new_names(draft)
    recounted, past = afresh or not _only_grows(draft), base.catalogue.closed
    if recounted:
        past = catalogue.closed if afresh else _past(draft)
        entries = Catalogue(past).newest(engine.tuning.window)
        moves = [_recount(draft, engine, state, past, entries, afresh)] if entries else []
        directed = state.window.history.directed
        state = moves[0].step.state if moves else State.empty(directed, base.home)
    coming = catalogue.closed[len(past) :]
    if catalogue.open and (recounted or coming or catalogue.open != base.catalogue.open):
        coming = [*coming, catalogue.open]
    for entry in coming:
        moves.append(_advance(draft, engine, state, entries, entry))
        if not entry.is_open:
            state, entries = moves[-1].step.state, moves[-1].entries
    return Replay(state, moves, recounted)


def refit(draft: Draft, engine: Engine, *, cold: bool, rescore: bool) -> Replay:
    base = draft.base
    if base.state.model is None:
        raise InputError("there is nothing to refit before a snapshot is applied and complete")
    step = engine.refit(base.state, cold=cold, rescore=rescore)
    return Replay(step.state, _in_place(draft, engine, step), recounted=rescore)


def check(draft: Draft, engine: Engine) -> Replay:
    step = engine.check(draft.base.state)
    return Replay(step.state, _in_place(draft, engine, step))


def _in_place(draft: Draft, engine: Engine, step: Step) -> list[Move]:
    """A step on the same window, and the open period on top of it."""
    base = draft.base
    moves = [Move(step, base.entries, base.labels[-1])]
    if base.catalogue.open:
        moves.append(_advance(draft, engine, step.state, base.entries, base.catalogue.open))
    return moves


def preview(database: Database, base: Checkpoint) -> FittedNetwork:
    """The fit with the open period in it, which is not stored."""
    assert base.catalogue.open is not None
    draft = Draft(database, base)
    move = _advance(draft, Engine(base.tuning), base.state, base.entries, base.catalogue.open)
    return move.fitted(draft.names(move.step.state.window.nodes))


def _advance(
    draft: Draft, engine: Engine, state: State, entries: list[Entry], entry: Entry
) -> Move:
    step = engine.advance(state, draft.edges(entry), draft.weights(entry))
    entries = [*entries, entry][-step.state.window.history.n_snapshots :]
    return Move(step, entries, entry.label, provisional=entry.is_open)


def _takes_new_names(draft: Draft) -> bool:
    before = {entry.id for entry in draft.base.catalogue.closed}
    return any(e.doubt == "renamed" and e.id not in before for e in draft.catalogue.closed)


def _past(draft: Draft) -> list[Entry]:
    """The closed snapshots, less the new ones at the end, which are stepped through as usual."""
    before, closed = {entry.id for entry in draft.base.catalogue.closed}, draft.catalogue.closed
    new = list(takewhile(lambda entry: entry.id not in before, reversed(closed)))
    return closed[: len(closed) - len(new)]


def _only_grows(draft: Draft) -> bool:
    """Whether every stored row can be brought up to date by steps forward."""
    before, after, was_open = (
        draft.base.catalogue.closed,
        draft.catalogue,
        draft.base.catalogue.open,
    )
    if _unchanged(before, after.closed) < len(before):
        return False
    if was_open is None:
        return True
    following = [*after.closed[len(before) :], after.open][0]
    if following is None or following.id != was_open.id:
        return False
    return _keeps_its_edges(draft, was_open, following)


def _keeps_its_edges(draft: Draft, stored: Entry, now: Entry) -> bool:
    if now.digest == stored.digest:
        return True
    return bool(among(Draft(draft.database, draft.base).edges(stored), draft.edges(now)).all())


def _withdraws(draft: Draft) -> bool:
    now = {entry.id: entry for entry in draft.catalogue.closed}
    return not all(
        e.id in now and _keeps_its_edges(draft, e, now[e.id]) for e in draft.base.entries
    )


def _contents(entries: Sequence[Entry]) -> list[tuple[int, str]]:
    return [(entry.id, entry.digest) for entry in entries]


def _unchanged(before: Sequence[Entry], after: Sequence[Entry]) -> int:
    """How many snapshots lead both, with the same edges and weights."""
    same = ((a.id, a.digests) == (b.id, b.digests) for a, b in zip(before, after, strict=False))
    return len(list(takewhile(bool, same)))


def _recount(
    draft: Draft, engine: Engine, state: State, past: list[Entry], entries: list[Entry], cold: bool
) -> Move:
    window = Window.count(map(draft.edges, entries), state.window.history.directed, draft.base.home)
    places = {content: place for place, content in enumerate(_contents(draft.base.entries))}
    origins = np.array([places.get(content, -1) for content in _contents(entries)])
    # The first snapshot's affinity is of another kind, as all of its edges count as new.
    origins[(origins == 0) != (np.arange(len(entries)) == 0)] = -1
    seen = set(_contents(draft.base.catalogue.closed))
    fresh = [] if cold else [e for e in entries if (e.id, e.digest) not in seen]
    news = NO_KEYS if cold else _news(draft, fresh, entries)
    weights = tuple(map(draft.weights, entries[-KEPT_WEIGHTS:]))
    unchanged = _unchanged(draft.base.catalogue.closed, past)
    revision = Revision(window, weights, origins, len(past), unchanged, news, _withdraws(draft))
    step = engine.revise(state, revision, cold=cold)
    return Move(step, entries, (fresh or entries)[-1].label)


def _news(draft: Draft, fresh: list[Entry], entries: list[Entry]) -> Ints:
    """The pairs that may alert: those that were added, and those that a wrong dump may have hid."""
    stored, before = Draft(draft.database, draft.base), {e.id: e for e in draft.base.entries}
    found, kept = [NO_KEYS], {entry.id for entry in draft.catalogue.closed}
    for entry in fresh:
        edges = draft.edges(entry)
        old = stored.edges(before[entry.id]) if entry.id in before else NO_KEYS
        found.append(edges[~among(edges, old)])
    if gone := [e.position for e in draft.catalogue.entries if e.id in before and e.id not in kept]:
        found += [draft.edges(e) for e in entries[-RECENT:] if e.position > gone[0]]
    return linked_pairs(np.concatenate(found))
