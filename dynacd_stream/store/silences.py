"""Silences: the pairs and nodes whose alerts are stored but not sent."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.errors import InputError, NotFoundError
from dynacd_stream.core.patterns import Patterns
from dynacd_stream.store import deliveries
from dynacd_stream.store.schema import alerts, silences
from dynacd_stream.store.sql import change_where_in


class Silence(NamedTuple):
    """Of one pair, either way round; or, without `other_node`, of all of a node's pairs.

    With `is_pattern`, each of the two may be a glob or a CIDR range.
    """

    node: str
    other_node: str | None = None
    until: datetime | None = None
    comment: str | None = None
    is_pattern: bool = False
    author: str | None = None
    made_at: datetime | None = None

    def __str__(self) -> str:
        if self.other_node is None:
            return f"{'nodes matching' if self.is_pattern else 'node'} {self.node!r}"
        what = "pairs matching" if self.is_pattern else "the pair"
        return f"{what} {self.node!r}, {self.other_node!r}"


def active(connection: sa.Connection, network_id: int, now: datetime) -> list[Silence]:
    query = sa.select(*(silences.c[field] for field in Silence._fields)).where(
        silences.c.network_id == network_id, silences.c.until.is_(None) | (silences.c.until > now)
    )
    return [Silence._make(row) for row in connection.execute(query.order_by(silences.c.id))]


def covering(in_force: Sequence[Silence]) -> Callable[[str | None, str | None], bool]:
    """A test of whether a node, or a pair, is silenced."""
    named = {frozenset([s.node, s.other_node or s.node]) for s in in_force if not s.is_pattern}
    patterns = [
        (Patterns([s.node]), Patterns([s.other_node or "*"])) for s in in_force if s.is_pattern
    ]
    alone = Patterns(s.node for s in in_force if s.is_pattern and not s.other_node)

    def covers(a: str | None, b: str | None) -> bool:
        if not named.isdisjoint(map(frozenset, ([a], [b], [a, b]))):
            return True
        if a is None or b is None:
            return a is not None and a in alone
        return any((a in one and b in two) or (b in one and a in two) for one, two in patterns)

    return covers


def add(connection: sa.Connection, network_id: int, silence: Silence, now: datetime) -> int:
    """Replaces a silence of the same nodes. Returns how many firing alerts it quietens."""
    if silence.node == silence.other_node and not silence.is_pattern:
        raise InputError("a pair has two different nodes; give one node to silence all its pairs")
    _delete(connection, network_id, silence)
    row = silence._replace(made_at=now)._asdict()
    connection.execute(sa.insert(silences).values(network_id=network_id, **row))
    covers = covering(active(connection, network_id, now))
    ids = [id for id, a, b in _going_on(connection, network_id, "firing") if covers(a, b)]
    _move(connection, ids, "firing", "silenced")
    return len(ids)


def remove(
    connection: sa.Connection,
    network_id: int,
    silence: Silence,
    hooks: Iterable[str],
    now: datetime,
) -> int:
    """Returns how many alerts fire as a result."""
    if not _delete(connection, network_id, silence):
        raise NotFoundError(f"{silence} has no silence; `dynacd alerts silences` lists them")
    return release(connection, network_id, hooks, now)


def any_expired(connection: sa.Connection, network_id: int, now: datetime) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(_expired(network_id, now)))))


def release(connection: sa.Connection, network_id: int, hooks: Iterable[str], now: datetime) -> int:
    """Drop expired silences, and let the alerts that have outlasted theirs fire."""
    connection.execute(sa.delete(silences).where(_expired(network_id, now)))
    covers = covering(active(connection, network_id, now))
    ids = [id for id, a, b in _going_on(connection, network_id, "silenced") if not covers(a, b)]
    _move(connection, ids, "silenced", "firing")
    deliveries.enqueue(connection, network_id, hooks, ids, now)
    deliveries.revive(connection, ids)
    return len(ids)


def _expired(network_id: int, now: datetime) -> sa.ColumnElement[bool]:
    return (silences.c.network_id == network_id) & (silences.c.until <= now)


def _delete(connection: sa.Connection, network_id: int, silence: Silence) -> int:
    stored = sa.tuple_(silences.c.node, sa.func.coalesce(silences.c.other_node, ""))
    a, b = silence.node, silence.other_node or ""
    same = silences.c.is_pattern == silence.is_pattern, stored.in_([(a, b), (b, a)])
    own = sa.delete(silences).where(silences.c.network_id == network_id)
    return connection.execute(own.where(*same)).rowcount


def _going_on(connection: sa.Connection, network_id: int, state: str) -> list[tuple[str, str, str]]:
    query = sa.select(alerts.c.id, alerts.c.source, alerts.c.target).where(
        alerts.c.network_id == network_id, alerts.c.resolved_at.is_(None), alerts.c.state == state
    )
    return [(id, source, target) for id, source, target in connection.execute(query)]


def _move(connection: sa.Connection, ids: list[str], before: str, after: str) -> None:
    unchanged = sa.update(alerts).where(alerts.c.state == before, alerts.c.resolved_at.is_(None))
    change_where_in(connection, unchanged.values(state=after), alerts.c.id, ids)
