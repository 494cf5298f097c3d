"""Resolutions and verdicts, for the hooks that ask for them.

Each hook looks for those that it has not had. So whoever resolves or marks an alert need not know
the hooks' settings, and a hook that does not ask costs nothing.
"""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, get_args

import sqlalchemy as sa

from dynacd_stream.core.alert import AlertVerdict
from dynacd_stream.store.deliveries import KEPT_FOR, new_row, of_hook
from dynacd_stream.store.hook_queue import HookQueue
from dynacd_stream.store.schema import alerts, deliveries, reviews
from dynacd_stream.store.sql import insert

# Bounds one transaction. The rest follow in the next round.
_AT_ONCE = 1000


# The keys that an update adds to its alert's. It has its own id, as receivers drop repeats by id.
Update = dict[str, Any]


def unqueued(
    connection: sa.Connection,
    queue: HookQueue,
    kinds: Collection[str],
    now: datetime,
    *,
    high_only: bool,
) -> list[Update]:
    queries = {"resolved": _resolutions(queue), "verdict": _verdicts(queue, now, high_only)}
    return [row._asdict() for kind in kinds for row in connection.execute(queries[kind])]


def enqueue(connection: sa.Connection, queue: HookQueue, found: Sequence[Update]) -> None:
    rows = [
        new_row(queue.network.id, queue.hook, each["id"], at)
        | {"alert_id": each["alert_id"], "alone": True}
        | {"summary": each | {"updated_at": at.isoformat(timespec="seconds")}}
        for each in found
        for at in [each["updated_at"]]
    ]
    connection.execute(insert(connection, deliveries).on_conflict_do_nothing(), rows)
    queue.ended(connection, [each["alert_id"] for each in found if each["update"] == "resolved"])


def _resolutions(queue: HookQueue) -> sa.Select[*tuple[Any, ...]]:
    """Of the alerts that the hook was sent one by one."""
    query = _select("resolved", alerts.c.id + "-resolved", alerts.c.resolved_at)
    return query.where(
        of_hook(queue.network.id, queue.hook),
        deliveries.c.standing == sa.true(),
        deliveries.c.id == alerts.c.id,
        alerts.c.resolved_at.is_not(None),
    )


def _verdicts(queue: HookQueue, now: datetime, high_only: bool) -> sa.Select[*tuple[Any, ...]]:
    """Only recent ones: once the outbox has forgotten a verdict, it would be sent again."""
    identifier = reviews.c.alert_id + "-" + sa.cast(reviews.c.id, sa.Text)
    query = _select("verdict", identifier, reviews.c.made_at).order_by(reviews.c.id)
    query = query.add_columns(
        reviews.c.action.label("verdict"), reviews.c.author, reviews.c.comment
    )
    return query.where(
        alerts.c.network_id == queue.network.id,
        reviews.c.alert_id == alerts.c.id,
        reviews.c.action.in_(get_args(AlertVerdict)),
        reviews.c.made_at > now - KEPT_FOR,
        ~sa.exists().where(deliveries.c.hook == queue.hook, deliveries.c.id == identifier),
        alerts.c.priority == "high" if high_only else sa.true(),
    )


def _select(kind: str, identifier: Any, at: Any) -> sa.Select[*tuple[Any, ...]]:
    keys = {"id": identifier, "alert_id": alerts.c.id, "update": sa.literal(kind), "updated_at": at}
    return sa.select(*(column.label(key) for key, column in keys.items())).limit(_AT_ONCE)
