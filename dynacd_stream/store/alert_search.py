"""Alerts by time, by text and in order, with those that are part of another folded away."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import label_time
from dynacd_stream.core.node_labels import Labels
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.store import alerts as stored
from dynacd_stream.store.networks import Network
from dynacd_stream.store.schema import alerts, snapshots
from dynacd_stream.store.sql import batches

Order = Literal["newest", "score"]
Clause = sa.ColumnElement[bool]
# Whether a node is wanted, by its name and its labels as stored.
NodeTest = Callable[[str, Labels], bool]

_ORDERS: dict[Order, list[Any]] = {
    "newest": [alerts.c.seq.desc()],
    "score": [alerts.c.score.desc().nulls_first(), alerts.c.seq.desc()],
}


class Found(NamedTuple):
    """One page of `total` alerts."""

    total: int
    alerts: Iterator[Alert]


def raised_from(moment: datetime) -> Clause:
    return alerts.c.raised_at >= moment


def dated_from(connection: sa.Connection, network: Network, moment: datetime) -> Clause:
    """By their snapshots' dates. Where a snapshot has none, by when they were raised."""
    try:
        moment = moment.astimezone(UTC)
    except OverflowError:
        raise InputError(f"{moment.isoformat()} is outside the years 1 to 9999 in UTC") from None
    query = sa.select(snapshots.c.label).where(snapshots.c.network_id == network.id)
    times = {label: time for label in connection.scalars(query) if (time := label_time(label))}

    def among(labels: list[str]) -> Clause:
        # Written out, as there may be more of them than a statement can have parameters.
        return alerts.c.snapshot.in_(sa.bindparam(None, labels, literal_execute=True))

    later = among([label for label, time in times.items() if time >= moment])
    return later | (raised_from(moment) & ~among(list(times)))


def find(
    connection: sa.Connection,
    network: Network,
    clause: Clause,
    *,
    order: Order = "newest",
    test: NodeTest | None = None,
    fold: bool = False,
    limit: int | None = None,
    offset: int = 0,
) -> Found:
    """With `fold`, an alert is left out if its parent is found too."""
    if test is not None:
        seqs = _passing(connection, clause, order, test, fold)
        return Found(len(seqs), _fetched(connection, network, seqs[offset:][:limit]))
    total = _count(connection, clause)
    if fold:
        incidents = stored.by_index(alerts.c.signal.in_(list(SIGNALS)))
        parents = sa.select(alerts.c.id).where(clause, incidents).correlate(None)
        is_folded = stored.by_index(alerts.c.parent.in_(parents))
        total, clause = total - _count(connection, clause & is_folded), clause & ~is_folded
    query = sa.select(alerts.c.seq).where(clause).order_by(*_ORDERS[order])
    seqs = list(connection.scalars(query.limit(limit).offset(offset))) if total else []
    return Found(total, _fetched(connection, network, seqs))


def _count(connection: sa.Connection, clause: Clause) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(clause)) or 0


def _passing(
    connection: sa.Connection, clause: Clause, order: Order, test: NodeTest, fold: bool
) -> list[int]:
    """In Python, since SQLite knows no case beyond ASCII and neither database the label table."""
    names = "seq", "id", "parent", "source", "source_labels", "target", "target_labels", "partners"
    query = sa.select(*(alerts.c[name] for name in names)).where(clause).order_by(*_ORDERS[order])
    unlabelled = Labels()
    found = {
        id: (seq, parent)
        for seq, id, parent, source, of_source, target, of_target, partners in connection.execute(
            query.execution_options(yield_per=10_000)
        )
        if (source and test(source, of_source))
        or (target and test(target, of_target))
        or any(test(partner, unlabelled) for partner in partners)
    }
    return [seq for seq, parent in found.values() if not (fold and parent in found)]


def _fetched(connection: sa.Connection, network: Network, seqs: Sequence[int]) -> Iterator[Alert]:
    query = stored.select(network).add_columns(alerts.c.seq)
    for batch in batches(seqs):
        rows = connection.execute(query.where(alerts.c.seq.in_(batch)))
        by_seq = {row[-1]: Alert._make(row[:-1]) for row in rows}
        yield from (by_seq[seq] for seq in batch)
