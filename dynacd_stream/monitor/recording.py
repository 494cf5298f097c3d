"""Write a draft and its replay to the store: everything, or nothing."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import sqlalchemy as sa

from dynacd_stream.core.alert import PAIR_KINDS, SIGNAL_KINDS, Alert
from dynacd_stream.core.arrays import Floats, Ints, among, locate
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.scores import Scores
from dynacd_stream.engine.state import KEPT_WEIGHTS
from dynacd_stream.explanation.node import leading_nodes
from dynacd_stream.model.history import History, Seen
from dynacd_stream.monitor import alerting, checkpoint, feed_alerts
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.monitor.progress import with_progress
from dynacd_stream.monitor.raising import Raising
from dynacd_stream.monitor.replay import Move, Replay
from dynacd_stream.monitor.summary import summarise
from dynacd_stream.readers.scratch import TempFile
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import (
    alerts,
    edge_details,
    networks,
    node_scores,
    nodes,
    pair_layers,
    parameters,
    snapshots,
)
from dynacd_stream.store.locks import NetworkLocks

# Above this size, each commit replaces so much data that its disk space is reclaimed at once.
_MANY_NODES = 10_000


class Recording:
    """Prepares as much as it can before the transaction, to keep the transaction short."""

    def __init__(self, draft: Draft, replay: Replay, settings: NetworkSettings) -> None:
        self._draft, self._replay, self._settings = draft, replay, settings
        base = draft.base
        self._names = draft.naming.names(replay.state.window.nodes)
        self._raisings, summary = [], base.network.summary if replay.state.model else {}
        self._leaders = {}
        for move in replay.moves:
            state = move.step.state
            names = self._names if state is replay.state else draft.naming.names(state.window.nodes)
            raising = Raising(draft, move, names, settings.tuning)
            self._raisings.append(raising)
            if not move.provisional and state.memory and state.memory is not base.state.memory:
                leaders = leading_nodes(names, state.memory, node_scores.NODES_KEPT)
                self._leaders[move.entries[-1].id] = leaders
            summary = summarise(state, names, replay.state)
        self._pairs = [self._rows(move) for move in replay.moves]
        self._network = base.network._replace(
            directed=draft.directed,
            next_node_id=draft.naming.next_id,
            engine=checkpoint.scalars(replay.state, settings.tuning, draft.catalogue),
            summary=summary,
        )

    def commit(
        self, locks: NetworkLocks, on_stage: Callable[[str], None], *, notify: bool
    ) -> tuple[Checkpoint, list[Alert]]:
        draft, replay, settings = self._draft, self._replay, self._settings
        storing = partial(on_stage, "store")
        pairs = [
            _spooled(with_progress(rows, storing)) if move.step.is_excerpt else rows
            for move, rows in zip(replay.moves, self._pairs, strict=True)
        ]
        with locks.transaction() as connection:
            network = networks.save(connection, self._network)
            self._save_snapshots(connection)
            raised = alerting.publish(
                connection, network, settings, feed_alerts.raised(draft), notify=notify
            )
            if replay.recounted or not all(move.continues for move in replay.moves):
                pair_layers.drop_open(connection, network.id)
            # A snapshot's early alerts are not withdrawn until its own move has been recorded.
            waiting = {move.entries[-1].label for move in replay.moves}
            for move, raising, rows in zip(replay.moves, self._raisings, pairs, strict=True):
                n_pairs, expired = len(move.step.pairs), move.step.expired
                if n_pairs or len(expired):
                    reported = with_progress(rows, storing)
                    pair_layers.save(
                        connection, network.id, reported, n_pairs, expired, is_open=move.provisional
                    )
                if not move.provisional:
                    self._resolve_pairs(connection, move)
                raised += alerting.publish(
                    connection, network, settings, raising.alerts, notify=notify
                )
                if not move.provisional:
                    waiting.discard(move.entries[-1].label)
                    self._resolve_incidents(connection, raising, waiting)
            if replay.recounted and replay.state.model is None:
                self._resolve_all(connection)
            firing = alerts.unresolved(connection, network, "feed")
            self._resolve(connection, feed_alerts.to_resolve(draft, firing))
            storing()
            changed = checkpoint.changed_arrays(draft.base.state, replay.state)
            parameters.save(connection, network.id, changed)
            if is_large := len(self._names) > _MANY_NODES:
                draft.database.put_off_reclaiming(connection)
        if is_large:
            draft.database.reclaim()
        return draft.base.followed_by(network, draft.catalogue, replay.state, self._names), raised

    def _save_snapshots(self, connection: sa.Connection) -> None:
        draft, network_id = self._draft, self._network.id
        before = {entry.id: entry for entry in draft.base.catalogue.entries}
        changed = [e for e in draft.catalogue.entries if before.get(e.id) is not e]
        nodes.add(connection, network_id, draft.naming.new_nodes)
        snapshots.save(connection, network_id, changed)
        snapshots.save_contents(connection, network_id, draft.contents)
        recent = {entry.id for entry in draft.catalogue.since_newest(KEPT_WEIGHTS)}
        edge_details.save(connection, network_id, draft.new_details, recent)
        for snapshot_id, leaders in self._leaders.items():
            node_scores.save(connection, network_id, snapshot_id, leaders)
        if self._replay.recounted:
            window = self._replay.moves[0].entries if self._replay.moves else []
            start = window[0].position if window else 0
            entries = draft.catalogue.entries
            stale = [e.id for e in entries if e.position >= start or e.state != "applied"]
            # Before a recount, drop the pairs first seen in these, and zero the others' counts.
            pair_layers.rewrite(connection, network_id, partial(_reset_counts, stale))

    def _resolve_pairs(self, connection: sa.Connection, move: Move) -> None:
        """An alert is resolved when its link is gone, or its score has fallen back (re-armed)."""
        step = move.step
        if not len(step.pairs):
            return
        firing = alerts.unresolved(connection, self._network, *PAIR_KINDS)
        pairs = np.array([each.pair for each in firing], np.int64)
        places = locate(step.pairs, pairs)
        is_linked = (places >= 0) & (step.seen.last[places] == step.history.n_snapshots - 1)
        over = ~is_linked | among(pairs, step.rearmed)
        self._resolve(connection, [firing[row].seq for row in np.flatnonzero(over)])
        alerts.rearm(connection, self._network, step.rearmed.tolist())

    def _resolve_incidents(
        self, connection: sa.Connection, raising: Raising, waiting: set[str]
    ) -> None:
        over = []
        for each in alerts.unresolved(connection, self._network, *SIGNAL_KINDS):
            if each.unconfirmed and each.snapshot not in waiting:
                alerts.withdraw(connection, each.seq, raising.absorbing(each.snapshot, each.source))
                over.append(each.seq)
            elif not each.unconfirmed and each.id not in raising.going_on:
                over.append(each.seq)
        if over:
            self._resolve(connection, over)

    def _rows(self, move: Move) -> Iterable[pair_layers.Columns]:
        """A history that is too large for this process is scored piece by piece."""
        step = move.step
        if not step.is_excerpt:
            return [self._columns(move, step.pairs, step.history, step.scores, step.seen)]
        window, score = step.state.window, step.state.scorer.score_all
        return (
            self._columns(move, window.to_ids(each.pairs), each, score(each), each.seen())
            for each in window.history.pieces()
        )

    def _columns(
        self, move: Move, pairs: Ints, history: History, scores: Scores, seen: Seen
    ) -> pair_layers.Columns:
        ids, (first, last, _) = np.array([entry.id for entry in move.entries], np.int32), seen
        return {
            "pair": pairs,
            "q": scores.q,
            "misfit": scores.misfit,
            "weight": self._last_weights(move, pairs, seen),
            **dict(zip(pair_layers.COUNTS, history.counts.T, strict=True)),
            "first_seen": ids.take(first),
            "last_seen": ids.take(last),
            "scored_at": np.full(len(pairs), ids[-1]),
        }

    def _last_weights(self, move: Move, pairs: Ints, seen: Seen) -> Floats:
        """Each pair's weight when it was last linked. NaN keeps the weight already stored."""
        weights, newest = np.full(len(pairs), np.nan), len(move.entries) - 1
        if self._replay.recounted:
            order, ends = np.argsort(seen.last, kind="stable"), np.cumsum(np.bincount(seen.last))
            groups = dict(enumerate(np.split(order, ends[:-1])))
        else:
            groups = {newest: np.flatnonzero(seen.last == newest)}
        for position, own in groups.items():
            known = self._draft.weights(move.entries[position]) if len(own) else None
            if isinstance(known, Volumes):
                weights[own] = known.of_pairs(pairs[own])
            elif known is not None:
                weights[own] = known * seen.n_edges[own]
        return weights

    def _resolve_all(self, connection: sa.Connection) -> None:
        firing = alerts.unresolved(connection, self._network, *PAIR_KINDS, *SIGNAL_KINDS)
        self._resolve(connection, [each.seq for each in firing])
        alerts.rearm(connection, self._network, self._draft.base.state.latched.tolist())

    def _resolve(self, connection: sa.Connection, seqs: Sequence[int]) -> None:
        alerting.resolve(connection, self._network, self._settings, seqs, self._draft.now)


def _spooled(pieces: Iterable[pair_layers.Columns]) -> Iterable[pair_layers.Columns]:
    """Fetch a cluster's scores into a temporary file, so that no transaction waits for them."""
    file = TempFile()
    written = [{name: file.append(column) for name, column in each.items()} for each in pieces]
    return ({name: file.read(extent) for name, extent in each.items()} for each in written)


def _reset_counts(stale: Sequence[int], stored: pair_layers.Columns) -> pair_layers.Columns:
    kept = pair_layers.taken(stored, ~np.isin(stored["first_seen"], stale))
    return kept | dict.fromkeys(pair_layers.COUNTS, np.zeros(len(kept["pair"]), np.uint16))
