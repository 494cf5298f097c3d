"""An arriving snapshot, and how it relates to the one that is stored under its label."""

from typing import Literal, NamedTuple

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import clip, printable
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.monitor.gathering import Gathered
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import codec
from dynacd_stream.store.snapshots import Entry

_FILES_KEPT, _LONGEST_PATH = 20, 300

# "reweighted" repeats the stored edges with other weights.
Relation = Literal["new", "repeat", "reweighted", "part", "replacement", "conflict"]


class Incoming(NamedTuple):
    """A snapshot after `rename` and `ignore`, beside what is stored under its label.

    Attributes:
        stored: The entry that has its label, in whatever state.
        extended: The same entry, if the snapshot's rows add to it, as a log's or a part's do.
        replace: The user allowed it to overwrite `stored`.
        n_own_loops: The self-loops that it came with. Ignored rows are turned into self-loops too.
    """

    snapshot: Snapshot
    stored: Entry | None
    extended: Entry | None
    replace: bool
    directed: bool | None
    renaming: tuple[str, ...]
    ignoring: tuple[str, ...]
    n_own_loops: int

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        stored: Entry | None,
        settings: NetworkSettings,
        *,
        directed: bool | None,
        replace: bool,
    ) -> "Incoming":
        """`directed` is the network's direction so far, or None if it has none yet."""
        kept = stored if stored and stored.state != "retracted" and not replace else None
        # Use the rules that it was stored with, so that a repeat is recognised.
        renaming = kept.renaming if kept else snapshot.renaming or settings.rename
        ignoring = kept.ignoring if kept else settings.ignore
        snapshot = snapshot.renamed(renaming)
        directed = _direction(snapshot, directed)
        snapshot, is_ignored = snapshot.ignoring(ignoring)
        n_own_loops = int(((snapshot.source == snapshot.target) & ~is_ignored).sum())
        extended = kept if kept and _extends(snapshot, kept) else None
        return cls(snapshot, stored, extended, replace, directed, renaming, ignoring, n_own_loops)

    def classify(self, rows: Gathered) -> Relation:
        """`rows` are its own, added to those of the snapshot that it extends."""
        stored = self.stored
        if stored and stored.pruned:
            # Its edges are deleted, so only the size of a whole dump is compared.
            is_same = stored.period or stored.n_parts or stored.n_edges == len(rows.edges)
            return "repeat" if is_same else "conflict"
        if stored is None or stored.state == "retracted":
            return "new"
        closes_it = stored.is_open and not self.snapshot.partial
        same_edges = codec.digest(rows.edges) == stored.digest and not closes_it
        same_weights = codec.weights_digest(rows.weights) == stored.weights_digest
        if same_edges and same_weights and not self._changes_details(stored, rows):
            return "repeat"
        if self.extended:
            return "part"
        if self.replace:
            return "replacement"
        if same_edges:
            return "reweighted" if stored.weights_digest else "repeat"
        return "conflict"

    def with_origins(self, entry: Entry, rows: Gathered) -> Entry:
        """Note its files, rules and ignored rows, after those of the snapshot that it extends."""
        before = self.extended or entry
        files = (clip(printable(file), _LONGEST_PATH) for file in self.snapshot.files)
        return entry._replace(
            files=tuple(dict.fromkeys([*before.files, *files]))[:_FILES_KEPT],
            n_ignored=before.n_ignored + max(rows.loops - self.n_own_loops, 0),
            renaming=self.renaming,
            ignoring=self.ignoring,
        )

    def _changes_details(self, stored: Entry, rows: Gathered) -> bool:
        """A whole dump that differs only in its context is a repeat, unless it is to replace."""
        digest = rows.details and rows.details.digest
        return digest != stored.details_digest and (self.replace or bool(self.extended and digest))


def _direction(snapshot: Snapshot, directed: bool | None) -> bool | None:
    """Whether the network is directed, once this snapshot is in it."""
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


def _extends(snapshot: Snapshot, stored: Entry) -> bool:
    if stored.pruned or not snapshot.adds_up or bool(stored.period) != bool(snapshot.period):
        return False
    if snapshot.period != stored.period:
        raise InputError(
            f"snapshot {stored.label!r} has --period {stored.period}, not {snapshot.period}"
        )
    return True
