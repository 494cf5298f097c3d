"""Stored alerts."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.alert import PAIR_KINDS, PENDING_STATES, Alert
from dynacd_stream.core.errors import InputError, NotFoundError
from dynacd_stream.core.signals import signals_about
from dynacd_stream.store import deliveries, nodes
from dynacd_stream.store.networks import Network
from dynacd_stream.store.schema import alerts
from dynacd_stream.store.sql import batches, change_where_in

Progress = Literal["pending", "done", "real", "false"]

_MEMBERS_COMPARED = 30
_KEPT_FROM_EARLY = {"id", "state", "raised_at", "verdict", "early"}
IS_PENDING = alerts.c.state.in_(PENDING_STATES)


class Filter(NamedTuple):
    """Which alerts to list. The baseline is left out unless `state` asks for it."""

    state: str | None = None
    kind: str | None = None
    node: str | None = None
    snapshot: str | None = None
    priority: str | None = None
    parent: str | None = None
    signal: str | None = None
    review: str | None = None

    def clause(self, network: Network) -> sa.ColumnElement[bool]:
        state = alerts.c.state == self.state if self.state else alerts.c.state != "baseline"
        clauses = [alerts.c.network_id == network.id, state]
        for name in ("kind", "snapshot", "priority", "signal"):
            if (value := getattr(self, name)) is not None:
                clauses.append(alerts.c[name] == value)
        if self.parent is not None:
            clauses.append(by_index(alerts.c.parent == self.parent))
        if self.review is not None:
            stages = {"pending": IS_PENDING, "done": ~IS_PENDING}
            clauses.append(stages.get(self.review, alerts.c.verdict == self.review))
        if self.node is not None:
            clauses.append(_is_about([self.node]))
        return sa.and_(*clauses)


QUEUE = Filter(priority="high", review="pending")


def _is_about(names: Sequence[str]) -> sa.ColumnElement[bool]:
    """One of these nodes is an end of the alert, or a member of its group."""
    members = sa.type_coerce(alerts.c.partners, sa.Text)
    is_member = sa.or_(*(sa.func.replace(members, json.dumps(n), "") != members for n in names))
    is_end = alerts.c.source.in_(names) | alerts.c.target.in_(names)
    return by_index(is_end | (is_member & alerts.c.signal.in_(signals_about("group"))))


def by_index(rare: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
    """Make SQLite use this condition's index. It would otherwise scan the network's alerts."""
    return alerts.c.seq.in_(sa.select(alerts.c.seq).where(rare).correlate(None))


def select(network: Network) -> sa.Select[Any]:
    """Selects the fields of an `Alert`."""
    name = sa.literal(network.name)
    return sa.select(*(name if f == "network" else alerts.c[f] for f in Alert._fields)).where(
        alerts.c.network_id == network.id
    )


def listing(
    connection: sa.Connection, network: Network, which: Filter, limit: int | None = None
) -> Iterator[Alert]:
    """Newest first and, within a snapshot, by priority and score."""
    query = select(network).where(which.clause(network)).order_by(alerts.c.seq.desc())
    query = query.limit(limit).execution_options(yield_per=10_000)
    return (Alert._make(row) for row in connection.execute(query))


def of_pair(connection: sa.Connection, network: Network, first: str, second: str) -> list[Alert]:
    """Newest first, the baseline included."""
    from dynacd_stream.core.keys import pack_pair  # Listings start quickly without NumPy.

    ids = sorted(nodes.ids_of(connection, network.id, [first, second]).values())
    if len(ids) < 2:
        return []
    query = select(network).where(alerts.c.pair == pack_pair(*ids))
    return list(map(Alert._make, connection.execute(query.order_by(alerts.c.seq.desc()))))


def earlier_on_same_nodes(
    connection: sa.Connection, network: Network, alert: Alert, limit: int
) -> list[Alert]:
    """Those with a verdict first, then by priority, then the newest."""
    has_members = alert.source is None or alert.signal in signals_about("group")
    members = alert.partners[:_MEMBERS_COMPARED] if has_members else ()
    if not (names := [name for name in (alert.source, alert.target, *members) if name]):
        return []
    own = sa.select(alerts.c.seq).where(alerts.c.id == alert.id).correlate(None).scalar_subquery()
    query = select(network).where(
        _is_about(names),
        alerts.c.seq < own,
        alerts.c.state != "baseline",
        alerts.c.parent.is_(None) | alerts.c.verdict.is_not(None),
    )
    order = alerts.c.verdict.is_(None), alerts.c.priority != "high", alerts.c.seq.desc()
    return list(map(Alert._make, connection.execute(query.order_by(*order).limit(limit))))


def marked(connection: sa.Connection, network: Network) -> list[Alert]:
    """Those with a verdict, newest first, but for those about the feed."""
    query = select(network).where(by_index(alerts.c.verdict.is_not(None)), alerts.c.kind != "feed")
    return list(map(Alert._make, connection.execute(query.order_by(alerts.c.seq.desc()))))


def high_by_snapshot(connection: sa.Connection, network: Network) -> dict[str, int]:
    query = sa.select(alerts.c.snapshot, sa.func.count()).group_by(alerts.c.snapshot)
    rows = connection.execute(query.where(Filter(priority="high").clause(network)))
    return {label: count for label, count in rows}  # noqa: C416


def next_in_queue(connection: sa.Connection, network: Network, alert_id: str) -> Alert | None:
    """The next older one; after the oldest, the newest."""
    own = connection.scalar(sa.select(alerts.c.seq).where(alerts.c.id == alert_id)) or 0
    others = select(network).where(QUEUE.clause(network), alerts.c.seq != own)
    row = connection.execute(others.order_by(alerts.c.seq > own, alerts.c.seq.desc()).limit(1))
    return next(map(Alert._make, row.all()), None)


def count(connection: sa.Connection, network: Network, which: Filter) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(which.clause(network))) or 0


def tally(connection: sa.Connection, network: Network) -> list[tuple[str, str, int]]:
    """How many alerts there are, by snapshot and state."""
    groups = alerts.c.snapshot, alerts.c.state
    query = sa.select(*groups, sa.func.count()).where(alerts.c.network_id == network.id)
    return [(label, state, n) for label, state, n in connection.execute(query.group_by(*groups))]


def get(connection: sa.Connection, network: Network, alert_id: str) -> Alert:
    """By its id, or by enough of the id's beginning."""
    begins = alerts.c.id.startswith(alert_id, autoescape=True)
    for match in (alerts.c.id == alert_id, begins) if alert_id.isalnum() else ():
        rows = connection.execute(select(network).where(match).limit(2)).all()
        if len(rows) > 1:
            raise InputError(f"several alerts have an id that begins with {alert_id!r}")
        if rows:
            return Alert._make(rows[0])
    raise NotFoundError(f"network {network.name!r} has no alert {alert_id!r}")


def add(
    connection: sa.Connection, network: Network, raised: Sequence[tuple[Alert, int | None]]
) -> list[Alert]:
    """Store alerts with their pair keys. Returns those that were not raised before.

    One that was raised early gets its final figures.
    """
    known: dict[str, bool] = {}
    for batch in batches([alert.id for alert, _ in raised]):
        query = sa.select(alerts.c.id, alerts.c.unconfirmed).where(alerts.c.id.in_(batch))
        known.update(connection.execute(query).all())
    for alert, pair in raised:
        if alert.id in known and _latches(alert, pair):
            again = sa.update(alerts).where(alerts.c.id == alert.id)
            connection.execute(again.values(latched=True, pair=pair))
    fresh = [(alert, pair) for alert, pair in raised if alert.id not in known]
    final = [(a, pair) for a, pair in raised if known.get(a.id) and not a.early]
    final = [(a, pair) for a, pair in final if a.state != "baseline"]
    rows = [
        alert._asdict()
        | {"network_id": network.id, "pair": pair, "latched": _latches(alert, pair)}
        | {"id": _stand_in(alert) if alert.id in known else alert.id, "unconfirmed": alert.early}
        for alert, pair in sorted([*fresh, *final], key=lambda each: each[0].urgency)
    ]
    if rows:
        connection.execute(sa.insert(alerts), rows)
    for alert, _ in final:
        _confirm(connection, alert)
    return [alert for alert, _ in fresh]


def _stand_in(alert: Alert) -> str:
    return f"{alert.id}-final"


def _confirm(connection: sa.Connection, alert: Alert) -> None:
    """Move the final figures and `seq` from their temporary row to the early alert's row."""
    stand_in = sa.delete(alerts).where(alerts.c.id == _stand_in(alert)).returning(alerts)
    final = connection.execute(stand_in).one()._asdict()
    figures = {name: final[name] for name in final.keys() - _KEPT_FROM_EARLY}
    # It was withdrawn if its snapshot was held for a while.
    state = sa.case((alerts.c.state == "resolved", alert.state), else_=alerts.c.state)
    connection.execute(
        sa.update(alerts).where(alerts.c.id == alert.id).values(**figures, state=state)
    )


def withdraw(connection: sa.Connection, seq: int, absorbed_by: str | None) -> None:
    """Say why an early alert is about to be resolved."""
    why = (
        f"it is now part of alert {absorbed_by}"
        if absorbed_by
        else "its snapshot did not bear it out"
    )
    reason = alerts.c.reason + f" This early alert was withdrawn, as {why}."
    connection.execute(sa.update(alerts).where(alerts.c.seq == seq).values(reason=reason))


def raised_early(connection: sa.Connection, network: Network, label: str) -> list[Alert]:
    query = select(network).where(alerts.c.snapshot == label, alerts.c.early)
    return list(map(Alert._make, connection.execute(query)))


def _latches(alert: Alert, pair: int | None) -> bool:
    return pair is not None and alert.kind in PAIR_KINDS


def latched_pairs(connection: sa.Connection, network: Network) -> list[int]:
    query = sa.select(alerts.c.pair).where(alerts.c.network_id == network.id)
    return sorted(set(connection.scalars(query.where(alerts.c.latched == sa.true()))))


def rearm(connection: sa.Connection, network: Network, pairs: Sequence[int]) -> None:
    own = sa.update(alerts).where(alerts.c.network_id == network.id)
    change_where_in(connection, own.values(latched=False), alerts.c.pair, pairs)


class Unresolved(NamedTuple):
    seq: int
    id: str
    pair: int | None
    snapshot: str
    source: str | None
    unconfirmed: bool


def unresolved(connection: sa.Connection, network: Network, *kinds: str) -> list[Unresolved]:
    query = sa.select(*(alerts.c[name] for name in Unresolved._fields)).where(
        alerts.c.network_id == network.id, alerts.c.resolved_at.is_(None), alerts.c.kind.in_(kinds)
    )
    return list(map(Unresolved._make, connection.execute(query)))


def resolve(connection: sa.Connection, seqs: Sequence[int], now: datetime) -> None:
    """An alert that is acknowledged or silenced keeps that state, and only gets the time."""
    state = sa.case((alerts.c.state == "firing", "resolved"), else_=alerts.c.state)
    resolved = sa.update(alerts).values(resolved_at=now, state=state)
    change_where_in(connection, resolved, alerts.c.seq, seqs)


def acknowledge(
    connection: sa.Connection, network: Network, ids: Sequence[str] | None
) -> list[str]:
    """These alerts and those inside them, or with None all that fire. Returns those it changed."""
    update = sa.update(alerts).where(alerts.c.network_id == network.id).values(state="acknowledged")
    if ids is None:
        firing = update.where(alerts.c.state == "firing")
        return list(connection.scalars(firing.returning(alerts.c.id)))
    chosen, changed = [get(connection, network, given) for given in ids], list[str]()
    for alert in chosen:
        if alert.state == "baseline":
            raise InputError(f"alert {alert.id} belongs to the baseline, and never fired")
        own = update.where(alerts.c.id == alert.id, alerts.c.state != "acknowledged")
        changed += connection.scalars(own.returning(alerts.c.id))
    for alert in chosen:
        connection.execute(update.where(alerts.c.parent == alert.id, IS_PENDING))
    return changed


def reopen(connection: sa.Connection, network: Network, alert: Alert) -> bool:
    """Withdraw its verdict and its acknowledgement. Returns whether it had either."""
    state = sa.case((alerts.c.resolved_at.is_(None), "firing"), else_="resolved")
    inside = (alerts.c.parent == alert.id) & alerts.c.verdict.is_(None)
    own = sa.update(alerts).where(alerts.c.network_id == network.id)
    acknowledged = own.where(alerts.c.state == "acknowledged")
    if alert.state == "acknowledged":
        connection.execute(
            acknowledged.where((alerts.c.id == alert.id) | inside).values(state=state)
        )
    connection.execute(own.where(alerts.c.id == alert.id).values(verdict=None))
    return alert.state == "acknowledged" or alert.verdict is not None


def set_aside(connection: sa.Connection, alert_id: str) -> None:
    """Mark a resolved alert and its children as silenced, so that they leave the queue."""
    own = (alerts.c.id == alert_id) | (alerts.c.parent == alert_id)
    over = sa.update(alerts).where(own, alerts.c.state == "resolved")
    connection.execute(over.values(state="silenced"))


def forget_context(connection: sa.Connection, network: Network, labels: Sequence[str]) -> None:
    """Take the context out of these snapshots' alerts, but for those with a verdict."""
    unmarked = select(network).where(alerts.c.verdict.is_(None), alerts.c.links.is_not(None))
    for batch in batches(labels):
        for row in connection.execute(unmarked.where(alerts.c.snapshot.in_(batch))).all():
            if (alert := (whole := Alert._make(row)).without_context()) != whole:
                own = sa.update(alerts).where(alerts.c.id == alert.id)
                connection.execute(own.values(links=alert.links, reason=alert.reason))


def prune(connection: sa.Connection, network: Network, labels: Sequence[str]) -> int:
    """Delete these snapshots' alerts, once they are over, delivered, and their pairs re-armed.

    Those with a verdict stay, as evidence.
    """
    over = sa.delete(alerts).where(
        alerts.c.network_id == network.id,
        ~alerts.c.latched,
        alerts.c.verdict.is_(None),
        alerts.c.resolved_at.is_not(None),
        ~deliveries.owed(),
    )
    return change_where_in(connection, over, alerts.c.snapshot, labels)
