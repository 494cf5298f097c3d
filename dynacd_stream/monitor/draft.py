"""Changes to a network's snapshots, decided in memory before anything is fitted or written."""

from collections.abc import Sequence
from datetime import UTC, datetime

from dynacd_stream.core.arrays import Ints, among
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import linked_nodes
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import clip, printable
from dynacd_stream.core.weights import Weights
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.monitor import holding
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.monitor.gathering import Gathered, gathered
from dynacd_stream.monitor.naming import Naming, check_text
from dynacd_stream.monitor.outcome import OTHER_WEIGHTS, Verdict
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import codec, snapshots
from dynacd_stream.store.database import Database
from dynacd_stream.store.snapshots import Content, Entry

# With fewer parts than the snapshot before, and less than this share of its edges, more must come.
_LOOKS_WHOLE = 0.9
# Two versions of a dump share more of their edges than this.
_LOOKS_APART = 0.01
_NODES_SAMPLED = 1000
_FILES_KEPT, _LONGEST_PATH = 20, 300
_DEFAULTS = NetworkSettings()


class Draft:
    """A refused snapshot leaves the draft as it was.

    Attributes:
        contents: Those of new and changed snapshots, by snapshot id.
    """

    def __init__(
        self, database: Database, base: Checkpoint, settings: NetworkSettings = _DEFAULTS
    ) -> None:
        self.database, self.base, self.settings = database, base, settings
        self.catalogue, self.directed = base.catalogue, base.network.directed
        self.naming = Naming(database, base)
        self.contents: dict[int, Content] = {}
        self._news: set[int] = set()
        self.now = datetime.now(UTC)

    @property
    def suspects(self) -> list[Entry]:
        """Held snapshots that deserve a feed alert."""
        news = (e for e in self.catalogue.entries if e.id in self._news)
        return [e for e in news if e.state == "held" and e.doubt != "stray"]

    def add(self, snapshot: Snapshot, *, replace: bool, patient: bool) -> tuple[Verdict, Entry]:
        """Unless `patient`, a snapshot in parts that looks whole does not wait for more."""
        label, known = snapshot.label, self.catalogue.find(snapshot.label)
        check_text([label], "a snapshot's label")
        directed = self._direction(snapshot)
        # A stored snapshot keeps its own patterns, so that its dump is still known as a repeat.
        is_kept = known is not None and known.state != "retracted" and not replace
        ignoring = known.ignoring if known and is_kept else self.settings.ignore
        snapshot, ignored = snapshot.ignoring(ignoring)
        ids, newcomers = self.naming.ids_of(snapshot)
        is_live = known is not None and known.state != "retracted" and not known.pruned
        continues = bool(is_live and known and _adds_to(known, snapshot)) and not replace
        if known and continues and snapshot.period != known.period:
            raise InputError(
                f"snapshot {label!r} has --period {known.period}, not {snapshot.period}"
            )
        earlier = self._content(known) if known and continues else None
        edges, weights, runs, loops = rows = gathered(snapshot, ids, bool(directed), earlier)
        if known and known.pruned:
            if known.period or known.n_parts or known.n_edges == len(edges):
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
                raise self._conflict(known, edges)
        self.directed = directed
        self.naming.keep(newcomers)
        entry = self._enter(snapshot, rows, known, patient=patient)
        own_loops = int(((snapshot.source == snapshot.target) & ~ignored).sum())
        entry = entry._replace(ignoring=ignoring, n_ignored=max(loops - own_loops, 0))
        entry = self._put(_with_origins(entry, snapshot, known if continues else None))
        is_applied = known is not None and known.state == "applied"
        if is_misdated := not is_applied and holding.is_misdated(self.catalogue, entry):
            entry = self._put(entry._replace(is_open=False))
        encoded = None if weights is None else codec.encode_weights(weights)
        self.contents[entry.id] = Content(codec.encode_edges(edges), encoded, runs)
        if not is_misdated:
            self._close_overtaken(entry)
        # Late rows, and what the user puts in place of an applied snapshot, are not second-guessed.
        is_trusted = known and is_applied and (replace or not known.is_open)
        if known and is_trusted and len(edges):
            self._put(entry._replace(doubt=known.doubt, note=known.note) if continues else entry)
        else:
            self._judge(entry, ids[:: 1 + len(ids) // _NODES_SAMPLED])
        if known and continues and known.state == "held" and known in self.base.catalogue.entries:
            self._news.discard(entry.id)
        if continues:
            for later in holding.no_longer_swollen(self.catalogue, entry, self.edges):
                self._put(later)
        return self.standing(entry)

    def complete(self, label: str) -> tuple[Verdict, Entry]:
        """No more parts will come."""
        entry = self.catalogue.get(label)
        if not (entry.is_open and entry.n_parts):
            return "unchanged", entry
        self._judge(self._put(entry._replace(is_open=False)))
        return self.standing(entry)

    def standing(self, entry: Entry) -> tuple[Verdict, Entry]:
        """Later changes in this draft may have altered it."""
        entry = self.catalogue.get(entry.label)
        return "open" if entry.is_open else entry.state, entry

    def accept(self, label: str) -> tuple[Verdict, Entry]:
        entry = self.catalogue.get(label)
        if entry.state == "applied" and not entry.is_open:
            return "unchanged", entry
        entry = self._put(entry._replace(state="applied", is_open=False))
        self._close_overtaken(entry)
        return self.standing(entry)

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

    def _conflict(self, known: Entry, edges: Ints) -> InputError:
        common, fewer = among(edges, self.edges(known)).sum(), min(len(edges), known.n_edges)
        advice = (
            "if this is another part of it, give --merge. If this is all of it, --replace "
            "overwrites what is stored, and --label gives this one another name"
        )
        if known.period:
            advice = f"it was cut from logs, and --period {known.period} adds this one's rows"
        elif common < _LOOKS_APART * fewer:
            advice = (
                "they have next to no edge in common, so this looks like another part of it, "
                "which --merge adds. If the stored one is wrong, retract it first"
            )
        return InputError(
            f"snapshot {known.label!r} is already stored with other content "
            f"({known.n_edges:,} edges there, {len(edges):,} here): {advice}"
        )

    def _enter(
        self, snapshot: Snapshot, rows: Gathered, known: Entry | None, *, patient: bool
    ) -> Entry:
        edges, weights, runs, _ = rows
        size = len(self.catalogue.entries)
        position = known.position if known else self.catalogue.position_for(snapshot.label)
        was_closed = known is not None and known.state == "applied" and not known.is_open
        is_last = not any(
            e.is_in_sequence for e in self.catalogue.entries[position + bool(known) :]
        )
        n_parts = None if snapshot.period or not snapshot.parts else max(len(runs or ()), 1)
        waits = not n_parts or patient or self._looks_short(n_parts, len(edges), position)
        entry = Entry(
            id=known.id if known else size,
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
        )
        self.catalogue = (
            self.catalogue.updating([entry]) if known else self.catalogue.inserting(entry)
        )
        return entry

    def _looks_short(self, n_parts: int, n_edges: int, position: int) -> bool:
        before = next((e for e in reversed(self.catalogue.closed) if e.position < position), None)
        if before is None:
            return False
        return n_parts < (before.n_parts or 0) and n_edges < _LOOKS_WHOLE * before.n_edges

    def _judge(self, entry: Entry, nodes: Ints | None = None) -> None:
        """Where most of its `nodes` are in the model, they need not be compared with any dump's."""
        is_known = nodes is not None and (
            2 * among(nodes, self.base.state.window.nodes).sum() > len(nodes)
        )
        found = holding.rulings(self.catalogue, entry, self.edges, has_known_nodes=bool(is_known))
        for ruled, is_news in found:
            self._put(ruled)
            self._news |= {ruled.id} if is_news else set()

    def _close_overtaken(self, entry: Entry) -> None:
        """A snapshot is over, and can be judged, once a later one has arrived."""
        for earlier in [e for e in self.catalogue.entries[: entry.position] if e.is_open]:
            self._judge(self._put(earlier._replace(is_open=False)))

    def _put(self, entry: Entry) -> Entry:
        self.catalogue = self.catalogue.updating([entry])
        return entry


def _with_origins(entry: Entry, snapshot: Snapshot, earlier: Entry | None) -> Entry:
    """`earlier` is what the snapshot adds to."""
    files, n_ignored = (earlier.files, earlier.n_ignored) if earlier else ((), 0)
    files += tuple(clip(printable(file), _LONGEST_PATH) for file in snapshot.files)
    kept = tuple(dict.fromkeys(files))[:_FILES_KEPT]
    return entry._replace(files=kept, n_ignored=n_ignored + entry.n_ignored)


def _adds_to(known: Entry, snapshot: Snapshot) -> bool:
    return snapshot.adds_up and bool(known.period) == bool(snapshot.period)
