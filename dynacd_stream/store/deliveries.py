"""The outbox as a whole: what enters it, what operators see of it, and what leaves it."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa

from dynacd_stream.store.schema import alerts, daemon_hooks, deliveries
from dynacd_stream.store.sql import batches, insert

STATES = ("pending", "failed", "delivered", "summarised")
_UNFINISHED = ("pending", "failed")
KEPT_FOR = timedelta(days=30)
_AFRESH = {"state": "pending", "attempts": 0, "failing_since": None, "not_before": None}


class Undelivered(NamedTuple):
    name: str
    pending: int
    failed: int
    error: str | None


def new_row(network_id: int, hook: str, id: str, now: datetime) -> dict[str, Any]:
    key = {"network_id": network_id, "hook": hook, "id": id}
    return key | _AFRESH | {"alone": False, "standing": False, "changed_at": now}


def register(connection: sa.Connection, network_id: int, hooks: Iterable[str]) -> None:
    """From now on these are the hooks of the network's daemon."""
    connection.execute(sa.delete(daemon_hooks).where(daemon_hooks.c.network_id == network_id))
    if rows := [{"network_id": network_id, "hook": hook} for hook in hooks]:
        connection.execute(insert(connection, daemon_hooks).on_conflict_do_nothing(), rows)


def recipients(connection: sa.Connection, network_id: int, hooks: Iterable[str]) -> list[str]:
    """These hooks, and those that the network's daemon has registered."""
    query = sa.select(daemon_hooks.c.hook).where(daemon_hooks.c.network_id == network_id)
    return sorted({*hooks, *connection.scalars(query)})


def enqueue(
    connection: sa.Connection,
    network_id: int,
    hooks: Iterable[str],
    ids: Sequence[str],
    now: datetime,
) -> None:
    """Queue alerts for these hooks and the daemon's, unless they have been queued before.

    An alert that has a parent is sent as part of the parent's message, so it is not queued.
    """
    inside: set[str] = set()
    for batch in batches(ids):
        query = sa.select(alerts.c.id).where(alerts.c.id.in_(batch), alerts.c.parent.is_not(None))
        inside.update(connection.scalars(query))
    ids = [each for each in ids if each not in inside]
    for hook in recipients(connection, network_id, hooks) if ids else ():
        rows = [new_row(network_id, hook, each, now) | {"alert_id": each} for each in ids]
        connection.execute(insert(connection, deliveries).on_conflict_do_nothing(), rows)


def revive(connection: sa.Connection, ids: Sequence[str]) -> None:
    """These alerts fire again, so resend them to any receiver that was told they had ended."""
    carrier = sa.func.coalesce(deliveries.c.covered_by, deliveries.c.id)
    for batch in batches(ids):
        query = sa.select(carrier).where(deliveries.c.id.in_(batch)).distinct()
        sent = sa.update(deliveries).where(deliveries.c.id.in_(connection.scalars(query).all()))
        connection.execute(sent.where(deliveries.c.state == "delivered").values(standing=True))


def send_again(
    connection: sa.Connection, network_id: int, hook: str, alert_id: str, now: datetime
) -> None:
    """Queue one alert, whatever became of it before."""
    row = new_row(network_id, hook, alert_id, now)
    row |= {"alert_id": alert_id, "alone": True, "covered_by": None}
    statement = insert(connection, deliveries).values(row)
    connection.execute(
        statement.on_conflict_do_update(index_elements=deliveries.primary_key, set_=row)
    )


def retry_failed(connection: sa.Connection, network_id: int, hook: str, now: datetime) -> int:
    failed = sa.update(deliveries).where(of_hook(network_id, hook), deliveries.c.state == "failed")
    return connection.execute(failed.values(**_AFRESH, changed_at=now)).rowcount


def discard(connection: sa.Connection, network_id: int, hook: str) -> int:
    """Unregister a hook and delete its unsent messages. Returns how many were deleted."""
    listed = (daemon_hooks.c.network_id == network_id) & (daemon_hooks.c.hook == hook)
    connection.execute(sa.delete(daemon_hooks).where(listed))
    own = sa.delete(deliveries).where(of_hook(network_id, hook))
    connection.execute(own.where(_summary_unfinished()))
    return connection.execute(own.where(deliveries.c.state.in_(_UNFINISHED))).rowcount


def tidy(connection: sa.Connection, network_id: int, now: datetime) -> None:
    """Forget old deliveries that are finished, and whose alerts are over."""
    old = sa.delete(deliveries).where(
        deliveries.c.network_id == network_id,
        deliveries.c.state.not_in(_UNFINISHED),
        deliveries.c.changed_at < now - KEPT_FOR,
    )
    over = sa.exists().where(
        alerts.c.id == deliveries.c.alert_id, alerts.c.resolved_at.is_not(None)
    )
    connection.execute(old.where(over, ~_summary_unfinished()))
    covered = deliveries.alias()
    in_use = sa.exists().where(covers(deliveries, covered))
    connection.execute(old.where(deliveries.c.alert_id.is_(None), ~in_use))


def tally(connection: sa.Connection, network_id: int) -> dict[str, dict[str, int]]:
    """How many deliveries there are, by hook and state."""
    groups = deliveries.c.hook, deliveries.c.state
    query = sa.select(*groups, sa.func.count()).where(deliveries.c.network_id == network_id)
    counts: dict[str, dict[str, int]] = {}
    for hook, state, count in connection.execute(query.group_by(*groups).order_by(*groups)):
        counts.setdefault(hook, dict.fromkeys(STATES, 0))[state] = count
    return counts


def undelivered(connection: sa.Connection, network_id: int) -> list[Undelivered]:
    """For each hook that has pending or failed messages."""
    return [
        Undelivered(hook, n["pending"], n["failed"], last_error(connection, network_id, hook))
        for hook, n in tally(connection, network_id).items()
        if n["pending"] or n["failed"]
    ]


def last_error(connection: sa.Connection, network_id: int, hook: str) -> str | None:
    """The newest reason why something has not reached this hook."""
    query = sa.select(deliveries.c.error).where(
        of_hook(network_id, hook),
        deliveries.c.state.in_(_UNFINISHED),
        deliveries.c.error.is_not(None),
    )
    error: str | None = connection.scalar(query.order_by(deliveries.c.changed_at.desc()).limit(1))
    return error


def of_alert(connection: sa.Connection, alert_id: str) -> list[dict[str, Any]]:
    """For each hook, what became of the alert, or of the summary that stands in for it."""
    carrier, own = deliveries.alias(), deliveries.c
    carries = sa.and_(
        carrier.c.hook == own.hook,
        carrier.c.id == sa.func.coalesce(own.covered_by, own.id),
    )
    facts = (carrier.c[name] for name in ("state", "attempts", "changed_at", "error"))
    query = sa.select(own.hook, *facts, own.covered_by.label("summary"))
    query = query.join_from(deliveries, carrier, carries)
    query = query.where(own.alert_id == alert_id, own.summary.is_(None))
    return [row._asdict() for row in connection.execute(query.order_by(own.hook))]


def owed() -> sa.ColumnElement[bool]:
    """True for a row of `alerts` that has not yet reached every hook."""
    unfinished = deliveries.c.state.in_(_UNFINISHED) | _summary_unfinished()
    return sa.exists().where(deliveries.c.alert_id == alerts.c.id, unfinished)


def of_hook(network_id: int, hook: str) -> sa.ColumnElement[bool]:
    return (deliveries.c.network_id == network_id) & (deliveries.c.hook == hook)


def covers(summary: sa.FromClause, covered: sa.FromClause) -> sa.ColumnElement[bool]:
    return (summary.c.id == covered.c.covered_by) & (summary.c.hook == covered.c.hook)


def _summary_unfinished() -> sa.ColumnElement[bool]:
    summary = deliveries.alias()
    return sa.exists().where(covers(summary, deliveries), summary.c.state.in_(_UNFINISHED))
