"""Changes to a network's snapshots, decided in memory before anything is fitted or written."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import count, takewhile

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import (
    linked_nodes,
)
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.weights import Weights
from dynacd_stream.engine import feed
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.monitor.gathering import gathered
from dynacd_stream.monitor.outcome import OTHER_WEIGHTS, Verdict
from dynacd_stream.store import codec, nodes, snapshots
from dynacd_stream.store.database import Database
from dynacd_stream.store.snapshots import Content, Entry

# PostgreSQL cannot index much more than this.
_LONGEST_TEXT_BYTES = 2000


class Draft:
    """A refused snapshot leaves the draft as it was.

    Attributes:
        contents: Those of new and changed snapshots, by snapshot id.
        suspects: Held snapshots that deserve a feed alert.
    """

    def __init__(self, database: Database, base: Checkpoint) -> None:
        self.database, self.base = database, base
        self.catalogue, self.directed = base.catalogue, base.network.directed
        self.new_nodes: dict[str, int] = {}
        self.contents: dict[int, Content] = {}
        self.suspects: list[Entry] = []
        self.now = datetime.now(UTC)

    def add(self, snapshot: Snapshot, *, replace: bool) -> tuple[Verdict, Entry]:
        label, known = snapshot.label, self.catalogue.find(snapshot.label)
        _check_text([label], "a snapshot's label")
        ids, directed, newcomers = self._ids_of(snapshot)
        is_live = known is not None and known.state != "retracted" and not known.pruned
        continues = bool(is_live and known and known.period and snapshot.period) and not replace
        if known and continues and snapshot.period != known.period:
            raise InputError(
                f"snapshot {label!r} has --period {known.period}, not {snapshot.period}"
            )
        earlier = self._content(known) if known and continues else None
        edges, weights, runs = gathered(snapshot, ids, bool(directed), earlier)
        if known and known.pruned:
            if known.period or known.n_edges == len(edges):
                return "unchanged", known
            self.catalogue.get(label)
        if known and is_live:
            is_same = codec.digest(edges) == known.digest and (
                snapshot.partial or not known.is_open
            )
            if is_same and codec.weights_digest(weights) == known.weights_digest:
                return "unchanged", known
            if is_same and not (continues or replace):
                note = known.weights_digest and OTHER_WEIGHTS
                return "unchanged", known._replace(note=note or known.note)
            if not (continues or replace):
                raise InputError(
                    f"snapshot {label!r} is already stored with other content ({known.n_edges:,} "
                    f"edges there, {len(edges):,} here): --replace overwrites it, "
                    "and --label gives this one another name"
                )
        self.directed = directed
        self.new_nodes |= newcomers
        entry = self._enter(snapshot, edges, weights, known)
        encoded = None if weights is None else codec.encode_weights(weights)
        self.contents[entry.id] = Content(codec.encode_edges(edges), encoded, runs)
        # What a log adds, or the user puts in place of an applied snapshot, is not second-guessed.
        trusted = entry.is_open or (known is not None and known.state == "applied")
        if not (trusted and len(edges)):
            entry = self._judge_size(entry)
        self._close_overtaken()
        return "open" if entry.is_open else entry.state, entry

    def accept(self, label: str) -> tuple[Verdict, Entry]:
        entry = self.catalogue.get(label)
        if entry.state == "applied" and not entry.is_open:
            return "unchanged", entry
        entry = self._put(entry._replace(state="applied", is_open=False))
        self._close_overtaken()
        return "applied", entry

    def retract(self, label: str) -> tuple[Verdict, Entry]:
        entry = self.catalogue.get(label)
        if entry.state == "retracted":
            return "unchanged", entry
        return "retracted", self._put(entry._replace(state="retracted", is_open=False))

    def edges(self, entry: Entry) -> Ints:
        return codec.decode_edges(self._content(entry).edges)

    def weights(self, entry: Entry) -> Weights:
        return codec.decode_weights(self._content(entry))

    def names(self, ids: Ints) -> Sequence[str]:
        if np.array_equal(ids, self.base.state.window.nodes):
            return self.base.names
        known = {node: name for name, node in (self.base.ids | self.new_nodes).items()}
        if missing := [node for node in ids.tolist() if node not in known]:
            with self.database.reading() as connection:
                known |= nodes.names_of(connection, self.base.network.id, missing)
        return [known[node] for node in ids.tolist()]

    def _content(self, entry: Entry) -> Content:
        if entry.id in self.contents:
            return self.contents[entry.id]
        with self.database.reading() as connection:
            return snapshots.content(connection, self.base.network.id, entry)

    def _ids_of(self, snapshot: Snapshot) -> tuple[Ints, bool | None, dict[str, int]]:
        """The id of each of its names, the network's direction, and the ids of its new nodes."""
        names, positions = _linked_names(snapshot)
        directed = self.directed
        if directed is None and names:
            directed = settle_direction(snapshot.directed, snapshot.source, snapshot.target)
        elif names and snapshot.directed not in (None, directed):
            words = ["undirected", "directed"]
            raise InputError(
                f"snapshot {snapshot.label!r} is {words[not directed]}, but the network is "
                f"{words[bool(directed)]}: --{words[bool(directed)]} reads it as such, and "
                "--network starts another"
            )
        at_hand = self.base.ids | self.new_nodes if self.new_nodes else self.base.ids
        newcomers: dict[str, int] = {}
        if strangers := [name for name in names if name not in at_hand]:
            _check_text(strangers, "a node's name")
            with self.database.reading() as connection:
                at_hand = at_hand | nodes.ids_of(connection, self.base.network.id, strangers)
            # Sorted, so that the order of a file's rows cannot change a result.
            unseen = sorted({name for name in strangers if name not in at_hand})
            next_id = self.base.network.next_node_id + len(self.new_nodes)
            newcomers = dict(zip(unseen, count(next_id)))
            at_hand |= newcomers
        ids = np.zeros(len(snapshot.names), np.int64)
        ids[positions] = [at_hand[name] for name in names]
        return ids, directed, newcomers

    def _enter(
        self, snapshot: Snapshot, edges: Ints, weights: Weights, known: Entry | None
    ) -> Entry:
        size = len(self.catalogue.entries)
        position = known.position if known else self.catalogue.position_for(snapshot.label)
        was_closed = known is not None and known.state == "applied" and not known.is_open
        is_last = all(
            e.state == "retracted" for e in self.catalogue.entries[position + bool(known) :]
        )
        entry = Entry(
            id=known.id if known else size,
            position=position,
            label=snapshot.label,
            state="applied",
            note=None,
            period=snapshot.period,
            is_open=snapshot.partial and is_last and not was_closed and len(edges) > 0,
            pruned=False,
            n_edges=len(edges),
            n_nodes=len(linked_nodes(edges)),
            digest=codec.digest(edges),
            received_at=self.now,
            weights_digest=codec.weights_digest(weights),
        )
        self.catalogue = (
            self.catalogue.updating([entry]) if known else self.catalogue.inserting(entry)
        )
        return entry

    def _judge_size(self, entry: Entry) -> Entry:
        earlier = [e for e in self.catalogue.entries[: entry.position] if e.state != "retracted"]
        sizes = [e.n_edges for e in earlier if e.state == "applied" and not e.is_open]
        # A late dump may have nothing before it to be judged by.
        sizes = sizes or [e.n_edges for e in self.catalogue.closed if e.id != entry.id][:5]
        waiting = [*takewhile(lambda e: e.state == "held" and not e.pruned, reversed(earlier))][
            ::-1
        ]
        hold = feed.review(entry.n_edges, sizes, [e.n_edges for e in waiting])
        if hold is None:
            return entry
        entry = self._put(entry._replace(state="held", note=hold.doubt))
        if hold.is_news:
            self.suspects.append(entry)
        if not hold.confirmed:
            return entry
        note = "accepted, as the dumps around it confirm the new size"
        confirmed = [*waiting, entry][-hold.confirmed :]
        return [self._put(e._replace(state="applied", note=note)) for e in confirmed][-1]

    def _close_overtaken(self) -> None:
        """A period is over once a later one has arrived."""
        newest = next(e for e in reversed(self.catalogue.entries) if e.state != "retracted")
        for entry in [e for e in self.catalogue.entries[: newest.position] if e.is_open]:
            self._put(entry._replace(is_open=False))

    def _put(self, entry: Entry) -> Entry:
        self.catalogue = self.catalogue.updating([entry])
        return entry


def _linked_names(snapshot: Snapshot) -> tuple[list[str], Ints]:
    """The names that have an edge other than a self-loop, and their positions in the snapshot."""
    proper, linked = snapshot.source != snapshot.target, np.zeros(len(snapshot.names), bool)
    linked[snapshot.source[proper]] = linked[snapshot.target[proper]] = True
    positions = np.flatnonzero(linked)
    return [snapshot.names[position] for position in positions.tolist()], positions


def _check_text(texts: Sequence[str], what: str) -> None:
    for text in texts:
        try:
            storable = 0 < len(text.encode()) <= _LONGEST_TEXT_BYTES and "\0" not in text
        except UnicodeEncodeError:
            storable = False
        if not storable:
            raise InputError(
                f"{text[:60]!r} cannot be {what}, which is 1 to {_LONGEST_TEXT_BYTES:,} bytes of "
                "UTF-8 with no NUL"
            )
