"""The catalogue of snapshots, and their edges, which are the truth that all else derives from."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.doubts import Doubt
from dynacd_stream.core.errors import StoreError
from dynacd_stream.core.labels import label_time
from dynacd_stream.store import node_scores
from dynacd_stream.store.schema import snapshot_edges, snapshots
from dynacd_stream.store.sql import change_where_in, upsert

SnapshotState = Literal["applied", "held", "retracted"]


class Entry(NamedTuple):
    """One snapshot, less its edges.

    Attributes:
        note: Why it is, or was, held.
        is_open: Its log stopped before the period did, or more of its parts may come.
        pruned: Its edges are deleted. The entry stays, so that the dump is still recognised.
        weights_digest: None where the weights are unknown.
        n_parts: How many files it was added up from; None for a whole dump or a log's period.
        files: The first of the files that it was read from.
        ignoring, n_ignored: The patterns in force when it came, and the rows that they left out.
        renaming: The rules of `rename` that were in force when it came.
        details_digest: Of its edges' times and context; None if its rows had neither.
        first_new_node: If it may have come in pieces, the lowest id of the nodes that it brought.
        has_final_ids: False until those are put in the order of their names (see `Naming`).
    """

    id: int
    position: int
    label: str
    state: SnapshotState
    note: str | None
    period: str | None
    is_open: bool
    pruned: bool
    n_edges: int
    n_nodes: int
    digest: str
    received_at: datetime
    weights_digest: str | None
    doubt: Doubt | None = None
    n_parts: int | None = None
    files: tuple[str, ...] = ()
    ignoring: tuple[str, ...] = ()
    n_ignored: int = 0
    renaming: tuple[str, ...] = ()
    details_digest: str | None = None
    first_new_node: int | None = None
    has_final_ids: bool = True

    @property
    def is_in_sequence(self) -> bool:
        """Not retracted, nor held for a date that is far from the feed's."""
        is_misdated = self.state == "held" and self.doubt in ("future", "stray")
        return self.state != "retracted" and not is_misdated

    @property
    def has_failed(self) -> bool:
        return self.state == "held" and self.doubt == "failed"

    @property
    def digests(self) -> tuple[str, str | None]:
        return self.digest, self.weights_digest


class Content(NamedTuple):
    """A snapshot's edges and weights as `codec` lays them out, and the runs of rows behind them."""

    edges: bytes
    weights: bytes | None
    runs: list[Any] | None


def entries(connection: sa.Connection, network_id: int) -> list[Entry]:
    query = sa.select(*(snapshots.c[name] for name in Entry._fields))
    query = query.where(snapshots.c.network_id == network_id).order_by(snapshots.c.position)
    return [Entry(*row) for row in connection.execute(query)]


def save(connection: sa.Connection, network_id: int, changed: Sequence[Entry]) -> None:
    rows = [
        {"network_id": network_id, "dated_at": label_time(entry.label), **entry._asdict()}
        for entry in changed
    ]
    upsert(connection, snapshots, rows)


def save_contents(connection: sa.Connection, network_id: int, new: Mapping[int, Content]) -> None:
    rows = [{"network_id": network_id, "snapshot_id": i, **c._asdict()} for i, c in new.items()]
    upsert(connection, snapshot_edges, rows)
    node_scores.forget(connection, network_id, list(new))


def content(connection: sa.Connection, network_id: int, entry: Entry) -> Content:
    columns = snapshot_edges.c
    which = (columns.network_id == network_id) & (columns.snapshot_id == entry.id)
    row = connection.execute(sa.select(*(columns[f] for f in Content._fields)).where(which)).first()
    if row is None:
        raise StoreError(f"the edges of snapshot {entry.label!r} are missing from the store")
    return Content(*row)


def is_unchanged(connection: sa.Connection, network_id: int, entry: Entry) -> bool:
    """Whether the store still has the edges and weights that this entry describes."""
    columns = snapshots.c
    query = sa.select(columns.digest, columns.weights_digest, columns.pruned)
    query = query.where(columns.network_id == network_id, columns.id == entry.id)
    return tuple(connection.execute(query).one()) == (*entry.digests, False)


def prune(connection: sa.Connection, network_id: int, old: Sequence[Entry]) -> None:
    save(connection, network_id, [entry._replace(pruned=True) for entry in old])
    ids, columns = [entry.id for entry in old], snapshot_edges.c
    node_scores.forget(connection, network_id, ids)
    own = sa.delete(snapshot_edges).where(columns.network_id == network_id)
    change_where_in(connection, own, columns.snapshot_id, ids)
