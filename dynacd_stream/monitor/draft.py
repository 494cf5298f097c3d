"""Changes to a network's snapshots, decided in memory before anything is fitted or written."""

from datetime import UTC, datetime
from functools import lru_cache

from dynacd_stream.core.arrays import Ints, among, locate
from dynacd_stream.core.edge_details import EdgeDetails
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import edge_ends, linked_nodes
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.weights import Weights, volumes, weigh_rows
from dynacd_stream.monitor import holding
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.monitor.gathering import Gathered, gathered, renumbered
from dynacd_stream.monitor.incoming import Incoming, Relation
from dynacd_stream.monitor.naming import Naming, check_text
from dynacd_stream.monitor.outcome import OTHER_WEIGHTS, Verdict
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import codec, edge_details, snapshots
from dynacd_stream.store.database import Database
from dynacd_stream.store.snapshots import Content, Entry

# A snapshot with fewer parts than the one before, and under this share of its edges, is incomplete.
_COMPLETE_EDGE_SHARE = 0.9
# Two versions of the same dump have more than this share of their edges in common.
_LEAST_COMMON_SHARE = 0.01
_NODES_SAMPLED = 1000
_DEFAULTS = NetworkSettings()


class Draft:
    """The pending changes to the checkpoint `base`. A refused snapshot changes nothing.

    `contents` holds the edges and weights of the new and changed snapshots, by snapshot id, and
    `new_details` their times and context. `renumbered` gives the new id of each node, for a stored
    snapshot whose nodes were renumbered.
    """

    def __init__(
        self, database: Database, base: Checkpoint, settings: NetworkSettings = _DEFAULTS
    ) -> None:
        self.database, self.base, self.settings = database, base, settings
        self.catalogue, self.directed = base.catalogue, base.network.directed
        self.naming = Naming(database, base)
        self.contents: dict[int, Content] = {}
        self.new_details: dict[int, EdgeDetails | None] = {}
        self.renumbered: dict[int, Ints] = {}
        self._to_alert_on: set[int] = set()
        self._replaced: set[int] = set()
        self.now = datetime.now(UTC)
        # An open period's old and new edges are each needed many times, so cache both.
        self._decode_edges = lru_cache(2)(codec.decode_edges)

    @property
    def newly_held(self) -> list[Entry]:
        """The held snapshots that need a feed alert."""
        entries = (e for e in self.catalogue.entries if e.id in self._to_alert_on)
        return [e for e in entries if e.state == "held" and e.doubt != "stray"]

    @property
    def newly_closed(self) -> set[int]:
        """The ids of the snapshots that this draft brings into the model."""
        return {e.id for e in self.catalogue.closed} - {e.id for e in self.base.catalogue.closed}

    @property
    def withdrawn(self) -> set[int]:
        """The ids of the snapshots that this draft takes out of the model's window."""
        return {e.id for e in self.base.entries} - {e.id for e in self.catalogue.closed}

    def add(self, snapshot: Snapshot, *, replace: bool, patient: bool) -> tuple[Verdict, Entry]:
        """With `patient`, a snapshot in parts waits for more of them even if it looks complete."""
        check_text([snapshot.label], "a snapshot's label")
        stored = self.catalogue.find(snapshot.label)
        incoming = Incoming.of(
            snapshot, stored, self.settings, directed=self.directed, replace=replace
        )
        ids, new_nodes = self.naming.ids_of(incoming.snapshot)
        rows = self._gather(incoming, ids)

        relation = incoming.classify(rows)
        if stored and relation == "repeat":
            return "unchanged", stored
        if stored and relation == "reweighted":
            return "unchanged", stored._replace(note=OTHER_WEIGHTS)
        if relation == "conflict":
            raise self._conflict(snapshot.label, rows.edges)
        if (not stored or stored.has_final_ids) and self._finalise_ids():
            # Another snapshot's nodes were renumbered, so the ids above are out of date.
            return self.add(snapshot, replace=replace, patient=patient)

        entry = self._put(self._entry_for(incoming, rows, patient=patient))
        self._keep(entry, incoming, rows, new_nodes)
        self._check_feed(entry, stored, relation, ids)
        if not self.catalogue.get(entry.label).is_open:
            self._finalise_ids()
        return self.state_of(entry)

    def complete(self, label: str) -> tuple[Verdict, Entry]:
        """Close a snapshot that was waiting for more parts."""
        entry = self.catalogue.get(label)
        if not (entry.is_open and entry.n_parts):
            return "unchanged", entry
        self._close(entry)
        self._finalise_ids()
        return self.state_of(entry)

    def state_of(self, entry: Entry) -> tuple[Verdict, Entry]:
        """The entry's current state, which later changes in this draft may have altered."""
        entry = self.catalogue.get(entry.label)
        return "open" if entry.is_open else entry.state, entry

    def accept(self, label: str) -> tuple[Verdict, Entry]:
        entry = self.catalogue.get(label)
        if entry.state == "applied" and not entry.is_open:
            return "unchanged", entry
        entry = self._put(entry._replace(state="applied", is_open=False))
        self._close_earlier(entry)
        self._finalise_ids()
        return self.state_of(entry)

    def hold_as_failed(self, entry: Entry, note: str) -> None:
        """Hold a snapshot that could not be applied. Only its first failure raises a feed alert."""
        self._put(entry._replace(state="held", is_open=False, doubt="failed", note=note))
        stored = self.base.catalogue.find(entry.label)
        if not (stored and stored.has_failed):
            self._to_alert_on.add(entry.id)

    def retract(self, label: str) -> tuple[Verdict, Entry]:
        entry = self.catalogue.get(label)
        if entry.state == "retracted":
            return "unchanged", entry
        return "retracted", self._put(entry._replace(state="retracted", is_open=False))

    def edges(self, entry: Entry) -> Ints:
        return self._decode_edges(self._content(entry).edges)

    def weights(self, entry: Entry) -> Weights:
        return codec.decode_weights(self._content(entry), self._decode_edges)

    def details(self, entry: Entry) -> EdgeDetails | None:
        if entry.id in self.new_details or entry.details_digest is None:
            return self.new_details.get(entry.id)
        with self.database.reading() as connection:
            return edge_details.load(connection, self.base.network.id, entry.id)

    def stored_edges(self, entry: Entry) -> Ints:
        """Its edges as they were before this draft."""
        edges = self._decode_edges(self._stored_content(entry).edges)
        if (numbers := self.renumbered.get(entry.id)) is None:
            return edges
        return weigh_rows(numbers, *edge_ends(edges), None, bool(self.directed)).edges

    def changed_edges(self, entry: Entry) -> Ints:
        """The edges that this draft adds to a stored snapshot, or whose weights it changes."""
        edges, old_edges = self.edges(entry), self.stored_edges(entry)
        weights = self.weights(entry)
        old_weights = codec.decode_weights(self._stored_content(entry), self._decode_edges)
        places = locate(old_edges, edges)
        is_changed = places < 0
        if weights is not None and old_weights is not None:
            before = volumes(old_edges, old_weights).weights[places]
            is_changed |= volumes(edges, weights).weights != before
        return edges[is_changed]

    def loses_edges(self, entry: Entry) -> bool:
        """Whether this draft replaces a stored snapshot by one that lacks some of its edges."""
        is_replaced = entry.id in self._replaced
        return is_replaced and not among(self.stored_edges(entry), self.edges(entry)).all()

    def _content(self, entry: Entry) -> Content:
        return self.contents.get(entry.id) or self._stored_content(entry)

    def _stored_content(self, entry: Entry) -> Content:
        with self.database.reading() as connection:
            return snapshots.content(connection, self.base.network.id, entry)

    def _gather(self, incoming: Incoming, ids: Ints) -> Gathered:
        """Its rows as edges and weights, added to those of the snapshot that it extends."""
        content, details = None, None
        if incoming.extended:
            content, details = self._content(incoming.extended), self.details(incoming.extended)
        first_new_node, _ = self._numbering(incoming)
        directed = bool(incoming.directed)
        return gathered(incoming.snapshot, ids, directed, content, details, first_new_node)

    def _keep(
        self, entry: Entry, incoming: Incoming, rows: Gathered, new_nodes: dict[str, int]
    ) -> None:
        self.directed = incoming.directed
        self.naming.keep(new_nodes)
        weights = None if rows.weights is None else codec.encode_weights(rows.weights)
        self.contents[entry.id] = Content(codec.encode_edges(rows.edges), weights, rows.runs)
        self.new_details[entry.id] = rows.details
        if not incoming.extended:
            self._replaced.add(entry.id)

    def _numbering(self, incoming: Incoming) -> tuple[int | None, bool]:
        """The `first_new_node` and `has_final_ids` of its entry, before its new nodes are kept."""
        stored = incoming.stored
        if stored and (incoming.extended or not stored.has_final_ids):
            return stored.first_new_node, stored.has_final_ids
        return (self.naming.next_id, False) if incoming.snapshot.partial else (None, True)

    def _finalise_ids(self) -> bool:
        """Give the new nodes of a snapshot that came in pieces the ids they would get in one piece.

        It must happen before the model or another snapshot uses them. Returns whether any changed.
        """
        entry = next((e for e in reversed(self.catalogue.entries) if not e.has_final_ids), None)
        if entry is None or entry.first_new_node is None:
            return False
        numbers = None if entry.pruned else self.naming.sort_from(entry.first_new_node)
        if numbers is not None:
            entry, self.contents[entry.id], self.new_details[entry.id] = renumbered(
                entry, self._content(entry), self.details(entry), numbers, bool(self.directed)
            )
            if (stored := self.base.catalogue.find(entry.label)) and not stored.has_final_ids:
                self.renumbered[entry.id] = numbers
        self._put(entry._replace(has_final_ids=True))
        return numbers is not None

    def _conflict(self, label: str, edges: Ints) -> InputError:
        stored = self.catalogue.get(label)  # This refuses a pruned snapshot in its own words.
        common, fewer = among(edges, self.edges(stored)).sum(), min(len(edges), stored.n_edges)
        advice = (
            "if this is another part of it, give --merge. If this is all of it, --replace "
            "overwrites what is stored, and --label gives this one another name"
        )
        if stored.period:
            advice = f"it was cut from logs, and --period {stored.period} adds this one's rows"
        elif common < _LEAST_COMMON_SHARE * fewer:
            advice = (
                "they have next to no edge in common, so this looks like another part of it, "
                "which --merge adds. If the stored one is wrong, retract it first"
            )
        return InputError(
            f"snapshot {label!r} is already stored with other content "
            f"({stored.n_edges:,} edges there, {len(edges):,} here): {advice}"
        )

    def _entry_for(self, incoming: Incoming, rows: Gathered, *, patient: bool) -> Entry:
        snapshot, stored, entries = incoming.snapshot, incoming.stored, self.catalogue.entries
        edges, weights, runs, _, details = rows
        first_new_node, has_final_ids = self._numbering(incoming)
        position = stored.position if stored else self.catalogue.position_for(snapshot.label)
        was_closed = stored is not None and stored.state == "applied" and not stored.is_open
        is_last = not any(e.is_in_sequence for e in entries[position + bool(stored) :])
        n_parts = None if snapshot.period or not snapshot.parts else max(len(runs or ()), 1)
        waits = not n_parts or patient or self._looks_incomplete(n_parts, len(edges), position)
        entry = Entry(
            id=stored.id if stored else len(entries),
            position=position,
            label=snapshot.label,
            state="applied",
            note=None,
            period=snapshot.period,
            is_open=snapshot.partial and waits and is_last and not was_closed and len(edges) > 0,
            pruned=False,
            n_edges=len(edges),
            n_nodes=len(linked_nodes(edges)),
            digest=codec.digest(edges),
            received_at=self.now,
            weights_digest=codec.weights_digest(weights),
            n_parts=n_parts,
            details_digest=details and details.digest,
            first_new_node=first_new_node,
            has_final_ids=has_final_ids,
        )
        return incoming.with_origins(entry, rows)

    def _looks_incomplete(self, n_parts: int, n_edges: int, position: int) -> bool:
        before = next((e for e in reversed(self.catalogue.closed) if e.position < position), None)
        if before is None:
            return False
        return n_parts < (before.n_parts or 0) and n_edges < _COMPLETE_EDGE_SHARE * before.n_edges

    def _check_feed(self, entry: Entry, old: Entry | None, relation: Relation, ids: Ints) -> None:
        """Run the feed checks on a snapshot that was just added, and on those that it affects."""
        was_applied = old is not None and old.state == "applied"
        if not was_applied and holding.is_misdated(self.catalogue, entry):
            entry = self._put(entry._replace(is_open=False))
        else:
            self._close_earlier(entry)
        # Late rows for an applied snapshot, and the user's replacement of one, skip the checks.
        is_trusted = old and was_applied and (relation == "replacement" or not old.is_open)
        if not (is_trusted and entry.n_edges):
            sample = ids[:: 1 + len(ids) // _NODES_SAMPLED]
            n_known = int(among(sample, self.base.state.window.nodes).sum())
            self._check(entry, has_known_nodes=2 * n_known > len(sample))
        elif old and relation == "part":
            self._put(entry._replace(doubt=old.doubt, note=old.note))
        if old and relation == "part":
            if old.state == "held" and old in self.base.catalogue.entries:
                self._to_alert_on.discard(entry.id)  # It alerted when it was first held.
            for later in holding.no_longer_swollen(self.catalogue, entry, self.edges):
                self._put(later)

    def _check(self, entry: Entry, *, has_known_nodes: bool = False) -> None:
        changes = holding.check(self.catalogue, entry, self.edges, has_known_nodes=has_known_nodes)
        for changed, needs_alert in changes:
            self._put(changed)
            if needs_alert:
                self._to_alert_on.add(changed.id)

    def _close(self, entry: Entry) -> None:
        self._check(self._put(entry._replace(is_open=False)))

    def _close_earlier(self, entry: Entry) -> None:
        """An open snapshot is complete once a later one has arrived."""
        for earlier in [e for e in self.catalogue.entries[: entry.position] if e.is_open]:
            self._close(earlier)

    def _put(self, entry: Entry) -> Entry:
        self.catalogue = self.catalogue.with_entry(entry)
        return entry
