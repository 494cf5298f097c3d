"""One hook's part of the outbox. Only the thread that holds the hook's lock sends from it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.alert import SIGNAL_KINDS, Alert
from dynacd_stream.store import alerts as stored_alerts
from dynacd_stream.store.advisory import Lock
from dynacd_stream.store.database import Database
from dynacd_stream.store.deliveries import covers, new_row, of_hook
from dynacd_stream.store.networks import Network
from dynacd_stream.store.schema import alerts, deliveries
from dynacd_stream.store.sql import batches, change_where_in, insert

_PENDING = deliveries.c.state == "pending"
_STANDING = (deliveries.c.standing == sa.true()) & (deliveries.c.state == "delivered")
_IS_FEED = sa.func.coalesce(alerts.c.kind, "") == "feed"
_IS_LOW = sa.func.coalesce(alerts.c.priority, "") == "low"
_MOST_INSIDE = 100
_WITH_ALERTS = deliveries.outerjoin(alerts, alerts.c.id == deliveries.c.alert_id)


class Item(NamedTuple):
    """An alert, summary or update as JSON. A summary fires while any alert that it covers does."""

    content: dict[str, Any]
    firing: bool


class Backlog(NamedTuple):
    pending: int
    paused_until: datetime | None


@dataclass(frozen=True)
class HookQueue:
    network: Network
    hook: str

    @contextmanager
    def claim(self, database: Database) -> Iterator[bool]:
        """Whether this thread may send. Never waits; the claim ends with the process at once."""
        lock, holder = Lock(f"hook {self.hook}", self.network.id), object()
        try:
            yield database.locks.acquire(lock, holder)
        finally:
            database.locks.release(lock, holder)

    def backlog(self, connection: sa.Connection, *, feed_only: bool = False) -> Backlog:
        figures = sa.func.count(), sa.func.max(deliveries.c.not_before)
        return Backlog(*connection.execute(self._pending(feed_only, *figures)).one())

    def due(self, connection: sa.Connection, *, feed_only: bool) -> list[Item]:
        """What has failed goes last, so that one bad message cannot block the others."""
        query = self._pending(feed_only).order_by(
            deliveries.c.attempts,
            deliveries.c.summary.is_not(None),
            ~_IS_FEED,
            _IS_LOW,
            alerts.c.score.desc(),
            alerts.c.seq,
            deliveries.c.changed_at,
        )
        return self._items(connection, query)

    def beyond(self, connection: sa.Connection, cap: int, *, feed: bool) -> list[str]:
        """The pending feed alerts, or the others, that are not among the top `cap`."""
        query = self._pending(False, alerts.c.id).where(
            alerts.c.kind == "feed" if feed else alerts.c.kind != "feed", ~deliveries.c.alone
        )
        order = _IS_LOW, alerts.c.state != "firing", alerts.c.score.desc(), alerts.c.seq.desc()
        return list(connection.scalars(query.order_by(*order).offset(cap)))

    def low(self, connection: sa.Connection) -> list[str]:
        """The pending alerts of low priority that nobody has asked for by their ids."""
        query = self._pending(False, alerts.c.id).where(_IS_LOW, ~deliveries.c.alone)
        return list(connection.scalars(query))

    def drop(self, connection: sa.Connection, ids: Sequence[str]) -> None:
        change_where_in(connection, sa.delete(deliveries).where(self._own), deliveries.c.id, ids)

    def awaiting_summary(self, connection: sa.Connection, ids: Sequence[str]) -> list[Alert]:
        """These alerts, and those that a pending summary covers, oldest first."""
        covered = sa.select(deliveries.c.id).where(self._in_pending_summary(connection))
        query = stored_alerts.select(self.network).add_columns(alerts.c.seq)
        found = {
            row.seq: Alert._make(row[:-1])
            for batch in batches([*connection.scalars(covered), *ids])
            for row in connection.execute(query.where(alerts.c.id.in_(batch)))
        }
        return [found[seq] for seq in sorted(found)]

    def summarise(
        self, connection: sa.Connection, ids: Sequence[str], summary: dict[str, Any], now: datetime
    ) -> None:
        """Let one summary stand in for these alerts, and for any summary that is still pending."""
        cover = sa.update(deliveries).values(state="summarised", covered_by=summary["id"])
        connection.execute(cover.where(self._in_pending_summary(connection)))
        covering = cover.where(self._own, ~deliveries.c.alone).values(changed_at=now)
        change_where_in(connection, covering, deliveries.c.id, ids)
        replaced = self._own, _PENDING, deliveries.c.alert_id.is_(None)
        connection.execute(sa.delete(deliveries).where(*replaced))
        row = new_row(self.network.id, self.hook, summary["id"], now) | {"summary": summary}
        connection.execute(insert(connection, deliveries).values(row).on_conflict_do_nothing())

    def delivered(self, connection: sa.Connection, id: str, now: datetime, standing: bool) -> None:
        attempt = self._attempt(id, now)
        connection.execute(attempt.values(state="delivered", error=None, standing=standing))

    def refused(self, connection: sa.Connection, id: str, now: datetime, error: str) -> None:
        connection.execute(self._attempt(id, now).values(state="failed", error=error))

    def missed(
        self, connection: sa.Connection, id: str, now: datetime, error: str, pause: datetime | None
    ) -> None:
        """Record a failure that may be retried. Every pending message now counts as failing."""
        connection.execute(self._attempt(id, now).values(error=error, not_before=pause))
        waiting = self._own, _PENDING, deliveries.c.failing_since.is_(None)
        connection.execute(
            sa.update(deliveries).where(*waiting).values(failing_since=now, error=error)
        )

    def give_up(self, connection: sa.Connection, failing_since: datetime) -> int:
        hopeless = self._own, _PENDING, deliveries.c.failing_since <= failing_since
        update = sa.update(deliveries).where(*hopeless).values(state="failed")
        return connection.execute(update).rowcount

    def standing(self, connection: sa.Connection) -> list[Item]:
        """What the receiver holds as firing, with `first_sent_at` unless an operator ended it."""
        query = sa.select().select_from(_WITH_ALERTS).where(self._own, _STANDING)
        sent = query.add_columns(deliveries.c.id, deliveries.c.changed_at)
        rows = connection.execute(sent.where(_in_state("firing", "resolved")))
        times = {row.id: row.changed_at for row in rows}
        return [
            Item(content | {"first_sent_at": times.get(content["id"])}, firing)
            for content, firing in self._items(connection, query)
        ]

    def any_standing(self, connection: sa.Connection, *, over_only: bool) -> bool:
        query = sa.select(deliveries.c.id).select_from(_WITH_ALERTS).where(self._own, _STANDING)
        query = query.where(~_in_state("firing")) if over_only else query
        return connection.scalar(query.limit(1)) is not None

    def ended(self, connection: sa.Connection, ids: Sequence[str]) -> None:
        told = sa.update(deliveries).where(self._own).values(standing=False)
        change_where_in(connection, told, deliveries.c.id, ids)

    @property
    def _own(self) -> sa.ColumnElement[bool]:
        return of_hook(self.network.id, self.hook)

    def _pending(self, feed_only: bool, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
        query = sa.select(*columns).select_from(_WITH_ALERTS).where(self._own, _PENDING)
        return query.where(_IS_FEED | deliveries.c.alone) if feed_only else query

    def _in_pending_summary(self, connection: sa.Connection) -> sa.ColumnElement[bool]:
        query = sa.select(deliveries.c.id).where(
            self._own, _PENDING, deliveries.c.alert_id.is_(None)
        )
        return self._own & deliveries.c.covered_by.in_(connection.scalars(query).all())

    def _attempt(self, id: str, now: datetime) -> sa.Update:
        update = sa.update(deliveries).where(self._own, deliveries.c.id == id, _PENDING)
        return update.values(attempts=deliveries.c.attempts + 1, changed_at=now)

    def _items(self, connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[Item]:
        fields, firing = stored_alerts.select(self.network).selected_columns, _in_state("firing")
        rows = connection.execute(query.add_columns(deliveries.c.summary, firing, *fields))
        items = []
        for own, is_firing, *values in rows.all():
            alert = Alert._make(values)
            content = self._content(connection, alert) if alert.id else {}
            items.append(Item(content | (own or {}), bool(is_firing)))
        return items

    def _content(self, connection: sa.Connection, alert: Alert) -> dict[str, Any]:
        inside: list[Alert] = []
        if alert.kind in SIGNAL_KINDS:
            query = stored_alerts.select(self.network).where(
                alerts.c.parent == alert.id, alerts.c.state != "silenced"
            )
            query = query.order_by(alerts.c.score.desc(), alerts.c.seq).limit(_MOST_INSIDE)
            inside += map(Alert._make, connection.execute(query))
        return alert.to_dict() | {"pairs": [each.to_dict() for each in inside]}


def _in_state(*states: str) -> sa.ColumnElement[bool]:
    """Holds for the delivery of such an alert, or of a summary that covers one."""
    covered, alert = deliveries.alias(), alerts.alias()
    any_covered = sa.exists().where(
        covers(deliveries, covered), alert.c.id == covered.c.alert_id, alert.c.state.in_(states)
    )
    return sa.case((deliveries.c.alert_id.is_(None), any_covered), else_=alerts.c.state.in_(states))
