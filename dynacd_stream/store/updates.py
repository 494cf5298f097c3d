"""Resolutions and verdicts, for the hooks that ask for them.

Each hook looks for those that it has not had. So whoever resolves or marks an alert need not know
the hooks' settings, and a hook that does not ask costs nothing.
"""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple, get_args

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert, AlertVerdict
from dynacd_stream.store import alerts as stored_alerts
from dynacd_stream.store.deliveries import KEPT_FOR, new_row, of_hook
from dynacd_stream.store.hook_queue import HookQueue
from dynacd_stream.store.schema import alerts, deliveries, reviews
from dynacd_stream.store.sql import insert

# Bounds one transaction. The rest follow in the next round.
_AT_ONCE = 1000


class Update(NamedTuple):
    id: str
    kind: str
    alert: Alert
    at: datetime
    author: str | None = None
    comment: str | None = None

    def message(self) -> dict[str, Any]:
        """The alert's keys under an id of its own, as receivers drop repeats by id."""
        return self.alert.to_dict() | {
            "id": self.id,
            "alert_id": self.alert.id,
            "update": self.kind,
            "updated_at": self.at.isoformat(timespec="seconds"),
            "author": self.author,
            "comment": self.comment,
        }


def unqueued(
    connection: sa.Connection,
    queue: HookQueue,
    kinds: Collection[str],
    now: datetime,
    *,
    high_only: bool,
) -> list[Update]:
    found = list(_resolutions(connection, queue)) if "resolved" in kinds else []
    if "verdict" in kinds:
        found += _verdicts(connection, queue, now, high_only)
    return found


def enqueue(connection: sa.Connection, queue: HookQueue, found: Sequence[Update]) -> None:
    rows = [
        new_row(queue.network.id, queue.hook, each.id, each.at)
        | {"alert_id": each.alert.id, "summary": each.message(), "alone": True}
        for each in found
    ]
    connection.execute(insert(connection, deliveries).on_conflict_do_nothing(), rows)
    queue.ended(connection, [each.alert.id for each in found if each.kind == "resolved"])


def _resolutions(connection: sa.Connection, queue: HookQueue) -> Iterator[Update]:
    """Of the alerts that the hook was sent one by one."""
    query = stored_alerts.select(queue.network).where(
        of_hook(queue.network.id, queue.hook),
        deliveries.c.standing == sa.true(),
        deliveries.c.id == alerts.c.id,
        alerts.c.resolved_at.is_not(None),
    )
    for row in connection.execute(query.limit(_AT_ONCE)):
        yield Update(f"{row.id}-resolved", "resolved", Alert._make(row), row.resolved_at)


def _verdicts(
    connection: sa.Connection, queue: HookQueue, now: datetime, high_only: bool
) -> Iterator[Update]:
    """No older than the outbox remembers, or they would be sent again."""
    identifier = reviews.c.alert_id + "-" + sa.cast(reviews.c.id, sa.Text)
    facts = identifier, reviews.c.action, reviews.c.made_at, reviews.c.author, reviews.c.comment
    query = stored_alerts.select(queue.network).add_columns(*facts)
    query = query.where(
        reviews.c.alert_id == alerts.c.id,
        reviews.c.action.in_(get_args(AlertVerdict)),
        reviews.c.made_at > now - KEPT_FOR,
        ~sa.exists().where(deliveries.c.hook == queue.hook, deliveries.c.id == identifier),
        alerts.c.priority == "high" if high_only else sa.true(),
    )
    for row in connection.execute(query.order_by(reviews.c.id).limit(_AT_ONCE)):
        *fields, id, verdict, at, author, comment = row
        alert = Alert._make(fields)._replace(verdict=verdict)
        yield Update(id, "verdict", alert, at, author, comment)
