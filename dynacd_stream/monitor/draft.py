"""Changes to a network's snapshots, decided in memory before anything is fitted or written."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import takewhile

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
from dynacd_stream.monitor.naming import Naming, check_text
from dynacd_stream.monitor.outcome import OTHER_WEIGHTS, Verdict
from dynacd_stream.store import codec, snapshots
from dynacd_stream.store.database import Database
from dynacd_stream.store.snapshots import Content, Entry


class Draft:
    """A refused snapshot leaves the draft as it was.

    Attributes:
        contents: Those of new and changed snapshots, by snapshot id.
        suspects: Held snapshots that deserve a feed alert.
    """

    def __init__(self, database: Database, base: Checkpoint) -> None:
        self.database, self.base = database, base
        self.catalogue, self.directed = base.catalogue, base.network.directed
        self.naming = Naming(database, base)
        self.contents: dict[int, Content] = {}
        self.suspects: list[Entry] = []
        self.now = datetime.now(UTC)

    def add(self, snapshot: Snapshot, *, replace: bool) -> tuple[Verdict, Entry]:
        label, known = snapshot.label, self.catalogue.find(snapshot.label)
        check_text([label], "a snapshot's label")
        directed = self._direction(snapshot)
        ids, newcomers = self.naming.ids_of(snapshot)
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
        self.naming.new_nodes |= newcomers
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
        return self.naming.names(ids)

    def _content(self, entry: Entry) -> Content:
        if entry.id in self.contents:
            return self.contents[entry.id]
        with self.database.reading() as connection:
            return snapshots.content(connection, self.base.network.id, entry)

    def _direction(self, snapshot: Snapshot) -> bool | None:
        """The network's, once this snapshot is in."""
        directed = self.directed
        if not (snapshot.source != snapshot.target).any():
            return directed
        if directed is None:
            return settle_direction(snapshot.directed, snapshot.source, snapshot.target)
        if snapshot.directed not in (None, directed):
            words = ["undirected", "directed"]
            raise InputError(
                f"snapshot {snapshot.label!r} is {words[not directed]}, but the network is "
                f"{words[directed]}: --{words[directed]} reads it as such, and "
                "--network starts another"
            )
        return directed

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
